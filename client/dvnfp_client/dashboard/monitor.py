"""What the constellation is doing, from its status once a second and from a watch of its decisions."""

import threading
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import fmean

from dvnfp.results.availability import Availability
from dvnfp.results.percentiles import percentile_ms
from dvnfp.traffic.reports import Report
from dvnfp_client.dashboard.accounts import Accounts, News
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.status import Status, assemble
from dvnfp_proto.v1.client_pb2 import GetStatusResponse

Json = dict[str, object]

_SAMPLES_KEPT = 120
_EVENTS_KEPT = 40
_PERIOD_S = 1
_ROUTINE = "routine"


@dataclass
class _Interval:
    """What has been decided since the last sample."""

    began_s: float = field(default_factory=time.monotonic)
    counts: Counter[str] = field(default_factory=Counter)
    network_delays_ms: list[float] = field(default_factory=list)
    latencies_us: list[int] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    status: Status | None  # None: no daemon answers
    now_us: int
    faults_enabled: frozenset[str]
    placements: list[tuple[Report, bool]]  # that are not over, each with whether it is down
    totals: dict[str, int]
    availability: Availability
    samples: list[Json]
    events: list[Json]


class Monitor:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._status: Status | None = None
        self._clock_ahead_us = 0  # how far the daemons' clock is ahead of ours
        self._faults_enabled: set[str] = set()
        self._seen_up: set[str] = set()
        self._interval = _Interval()
        self._totals: Counter[str] = Counter()
        self._accounts = Accounts(client.scenario)
        self._samples: deque[Json] = deque(maxlen=_SAMPLES_KEPT)
        self._events: deque[Json] = deque(maxlen=_EVENTS_KEPT)

    def snapshot(self) -> Snapshot:
        with self._lock:
            return Snapshot(
                status=self._status,
                now_us=self._now_us(),
                faults_enabled=frozenset(self._faults_enabled),
                placements=list(self._accounts.living()),
                totals=dict(self._totals),
                availability=self._accounts.availability,
                samples=list(self._samples),
                events=list(self._events),
            )

    def sample(self) -> None:
        scenario, status, answers = self._client.scenario, None, dict[str, GetStatusResponse]()
        with suppress(ClusterError):  # the page says so, and they may be back
            connections, timeout_s = self._client._connections, scenario.protocol.suspect_after_s
            answers, failures = connections.poll(timeout_s=timeout_s)
            status = assemble(scenario, answers, failures, connections.cloud_answers(timeout_s))
        with self._lock:
            returned = _up(status) - _up(self._status)
            if answers:
                self._clock_ahead_us = max(a.now_us for a in answers.values()) - time.time_ns() // 1000
            self._faults_enabled = self._faults_enabled - answers.keys() | {
                s for s, a in answers.items() if a.faults_enabled
            }
            self._note_changes(status)
            self._status = status
            for news in self._accounts.see(answers, self._now_us()):
                self._tell(news)
            self._close_interval()
        if returned:
            self._catch_up()

    def keep_sampling(self, stopping: threading.Event) -> None:
        while not stopping.wait(max(0, self._interval.began_s + _PERIOD_S - time.monotonic())):
            self.sample()

    def keep_watching(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                with self._client.watch() as reports:
                    self._catch_up()
                    for report in reports:
                        self.hear(report)
            except ClusterError:
                stopping.wait(_PERIOD_S)

    def hear(self, report: Report) -> None:
        with self._lock:
            for news in self._accounts.hear(report, self._now_us()):
                self._tell(news)

    def _catch_up(self) -> None:
        """Look up what happened while a satellite was not watched."""
        try:
            reports = self._client.look_up()
        except ClusterError:
            return
        with self._lock:
            for report in reports:
                for news in self._accounts.hear(report, self._now_us()):
                    if news.what != "decided":  # that may have been at any time
                        self._tell(news)

    def _tell(self, news: News) -> None:
        """Put news into the feed and the totals at once, so that the two agree."""
        decision, counts = news.report.decision, self._interval.counts
        key, last = (news.report.run, decision.id), decision.spans[-1:]
        counts["conflicts"] += last[0].conflicts if news.what == "moved" else 0
        if news.what == "decided":
            self._count_decision(news.report)
        elif news.what == "down":
            self._note("bad", f"{decision.id} is down, and waits to be placed again", key)
        elif news.what == "up":
            self._note("good", f"{decision.id} runs again where it was", key)
        elif news.what == "lost":
            counts["lost"] += 1
            self._note("bad", f"{decision.id} is lost; {decision.detail}", key)
        elif last[0].handover:
            counts["handovers"] += 1
            way = f"{last[0].placement.ingress} → {last[0].placement.egress}"
            self._note(_ROUTINE, f"{decision.id} was handed over to {way}", key)
        else:
            counts["healed"] += 1
            self._note("good", f"{decision.id} has healed", key)

    def _count_decision(self, report: Report) -> None:
        request, decision, interval = report.request, report.decision, self._interval
        interval.counts.update({str(decision.outcome): 1, "conflicts": decision.conflicts})
        for span in decision.spans:
            interval.network_delays_ms.append((span.delay_us - request.total.compute_us) / 1000)
            interval.latencies_us.append(span.start_us - request.arrival_us)

    def _close_interval(self) -> None:
        interval, self._interval = self._interval, _Interval()
        length_s = max(_PERIOD_S, self._interval.began_s - interval.began_s)
        used_mbps = [link.used_mbps or 0 for link in self._status.links] if self._status else []
        latencies_us = Counter(interval.latencies_us)
        self._totals += interval.counts
        self._samples.append(
            {
                "at_s": self._now_us() / 1e6,
                **{
                    name: interval.counts[name] / length_s for name in ("edge", "cloud", "local", "conflicts")
                },
                "bandwidth_cost_mbps": fmean(used_mbps) if used_mbps else None,
                "network_delay_ms": fmean(interval.network_delays_ms) if latencies_us else None,
                "latency_p50_ms": percentile_ms(latencies_us, 50),
                "latency_p99_ms": percentile_ms(latencies_us, 99),
            }
        )

    def _note_changes(self, status: Status | None) -> None:
        if not (status and self._status):
            return
        before, now = _up(self._status), _up(status)
        # One that has not been seen before is only starting.
        self._seen_up |= before
        for satellite in sorted((before ^ now) & self._seen_up):
            self._note(
                *(("good", f"{satellite} is back") if satellite in now else ("bad", f"{satellite} is down"))
            )

    def _note(self, tone: str, text: str, key: tuple[str, str] | None = None) -> None:
        if len(self._events) == _EVENTS_KEPT:  # handovers are many, and must not push the faults out
            self._events.remove(next((e for e in self._events if e["tone"] == _ROUTINE), self._events[0]))
        self._events.append({"at_s": self._now_us() / 1e6, "tone": tone, "text": text, "key": key})

    def _now_us(self) -> int:
        return time.time_ns() // 1000 + self._clock_ahead_us


def _up(status: Status | None) -> set[str]:
    return {satellite for satellite, each in status.satellites.items() if each.up} if status else set()

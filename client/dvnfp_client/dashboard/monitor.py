"""What the constellation is doing, from its status once a second and from a watch of its decisions."""

import threading
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import fmean

from dvnfp.model.decision import Decision, Ending
from dvnfp.model.units import s_to_us
from dvnfp.results.downtime import Availability, Tally
from dvnfp.results.metrics import percentile_ms
from dvnfp.traffic.reports import Report, believed
from dvnfp_client.dashboard.accounts import Accounts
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
    placements: list[Report]  # those that run, or are being placed again
    totals: dict[str, int]
    availability: Availability
    samples: list[Json]
    events: list[Json]


class Monitor:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._status: Status | None = None
        self._clock_ahead_us = 0  # of the daemons', from ours
        self._faults_enabled: set[str] = set()
        self._seen_us: dict[str, int] = {}  # when each satellite last answered
        self._placements: dict[tuple[str, str], Report] = {}
        self._interval = _Interval()
        self._totals: Counter[str] = Counter()
        self._accounts = Accounts(client.scenario)
        self._availability = Tally().figures()
        self._samples: deque[Json] = deque(maxlen=_SAMPLES_KEPT)
        self._events: deque[Json] = deque(maxlen=_EVENTS_KEPT)

    def snapshot(self) -> Snapshot:
        with self._lock:
            return Snapshot(
                status=self._status,
                now_us=self._now_us(),
                faults_enabled=frozenset(self._faults_enabled),
                placements=list(self._placements.values()),
                totals=dict(self._totals),
                availability=self._availability,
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
            self._accounts.see(answers, self._now_us())
            self._availability = self._accounts.figures(self._now_us())
            self._close_interval()
            self._forget_the_unreported()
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
        key, decision = (report.run, report.request.id), report.decision
        with self._lock:
            holder = self._placements.get(key)
            if holder and not holder.is_of_same_request(report) and believed([holder, report]) is holder:
                return
            self._accounts.hear(report, self._now_us())
            known = self._placements.pop(key, None)
            if not decision.over:
                self._placements[key] = report
            if decision.ended is Ending.LAPSED:
                self._note("bad", f"{decision.id} is down, and waits to be placed again", key)
            elif decision.ended is Ending.LOST:
                self._interval.counts["lost"] += 1
                self._note("bad", f"{decision.id} is lost; {decision.detail}", key)
            elif decision.running and decision.moves:
                self._count_move(decision, key)
            elif not (decision.ended or known):
                self._count_decision(report)

    def _catch_up(self) -> None:
        """On what happened while a satellite was not watched."""
        try:
            reports = self._client.look_up()
        except ClusterError:
            return
        with self._lock:
            for report in reports:
                key = report.run, report.request.id
                self._accounts.hear(report, self._now_us())
                if report.decision.over:
                    self._placements.pop(key, None)
                elif (
                    report.decision.latest_start_us
                    > self._placements.setdefault(key, report).decision.latest_start_us
                ):
                    self._placements[key] = report

    def _forget_the_unreported(self) -> None:
        """A dead keeper reports nothing. If it returns in time, it heals or loses what it kept."""
        now_us, settings = self._now_us(), self._client.scenario.protocol
        self._seen_us |= dict.fromkeys(_up(self._status), now_us)
        too_long_ago_us = now_us - s_to_us(settings.lease_s + settings.reply_timeout_s)
        for key, report in list(self._placements.items()):
            keeper = report.decision.spans[-1].placement.ingress
            if (report.request.end_us or now_us) < now_us:
                del self._placements[key]
            elif report.decision.running and self._seen_us.setdefault(keeper, now_us) < too_long_ago_us:
                del self._placements[key]
                self._note("bad", f"{key[1]} has stopped, since {keeper}, where it enters, is down", key)

    def _count_decision(self, report: Report) -> None:
        request, decision, interval = report.request, report.decision, self._interval
        interval.counts.update({str(decision.outcome): 1, "conflicts": decision.conflicts})
        for span in decision.spans:
            interval.network_delays_ms.append((span.delay_us - request.total.compute_us) / 1000)
            interval.latencies_us.append(span.start_us - request.arrival_us)

    def _count_move(self, decision: Decision, key: tuple[str, str]) -> None:
        move = decision.moves[-1]
        self._interval.counts.update(
            {"handovers" if move.handover else "healed": 1, "conflicts": move.conflicts}
        )
        if move.handover:
            way = f"{move.placement.ingress} → {move.placement.egress}"
            self._note(_ROUTINE, f"{decision.id} was handed over to {way}", key)
        else:
            self._note("good", f"{decision.id} has healed", key)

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
        for satellite in sorted(before ^ now):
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

"""A summary's figures, worked out again, and compared with those that were written."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import accumulate, pairwise
from typing import Any

from dvnfp.model.request import Request
from dvnfp.model.resources import CPU, MEMORY
from dvnfp.scenario import Scenario
from dvnfp.verify.claims import Claimed
from dvnfp.verify.constraints import Span, Violation
from dvnfp.verify.links import Thing
from dvnfp.verify.over_time import SpanEvents


class Recount:
    """Works out a summary's figures from the claimed decisions. Requests are added in order of arrival."""

    def __init__(self, scenario: Scenario, last_arrival_us: int) -> None:
        self._topology = scenario.topology
        self._slot_us = slot_us = round(scenario.traffic.slot_s * 1e6)
        self._from_us: int | None = None
        self.warm_us = scenario.traffic.warm_up_slots * slot_us
        self._until_us = (max(last_arrival_us, self.warm_us) // slot_us + 1) * slot_us
        self._arrival_us = 0
        self._sums = Counter[str]()
        self._reasons = Counter[str | None]()
        self._attempts = Counter[int]()
        self._latencies_ms = Counter[float]()
        self._link_changes: list[tuple[int, int]] = []  # when the bandwidth in use changes, and by how much
        self._link_kbps = 0
        self._events = SpanEvents()
        self._use, self._peaks, self._areas = Counter[Thing](), Counter[Thing](), Counter[Thing]()

    def add(self, request: Request, claimed: Claimed | None, spans: Sequence[Span]) -> None:
        if self._from_us is None:
            self._from_us = max(self.warm_us, request.arrival_us // self._slot_us * self._slot_us)
        elif request.arrival_us // self._slot_us > self._arrival_us // self._slot_us:
            self._sample()
        self._arrival_us = request.arrival_us
        self._follow_peaks(request.arrival_us)
        self._hold(request, spans)
        if request.arrival_us < self.warm_us:
            return
        self._sums["requests"] += 1
        if claimed:
            self._count_claim(claimed)
        if spans:
            self._count_spans(request, spans)

    def metrics(self) -> dict[str, Any]:
        """The figures under their keys in summary.json. Call it once all requests are added."""
        if self._from_us is not None:
            self._sample()
        self._follow_peaks(math.inf)
        sums, window_us = self._sums, self._until_us - (self._from_us or 0)
        link_samples = sums["slots"] * (len(self._topology.links) or 1)
        attempts = sum(number * count for number, count in self._attempts.items())
        nodes = (sums["cpu_millicores"] / 1000 + sums["memory_mb"] / 1000) / 2
        revenue, cost = nodes + sums["asked_kbps"] / 1000, nodes + sums["carried_kbps"] / 1000

        def use(satellite: str) -> dict[str, Any]:
            things = {name: ("host", satellite, name) for name in self._topology.hosting[satellite]}
            each = {
                name: {"mean": self._areas[thing] / window_us / 1000, "peak": self._peaks[thing] / 1000}
                for name, thing in things.items()
            }
            flat = {f"{name}_{which}": n for name in (CPU, MEMORY) for which, n in each.pop(name).items()}
            return flat | ({"resources": each} if each else {})

        return {
            **{key: sums[key] for key in ("requests", "edge", "cloud", "local")},
            "reasons": dict(self._reasons),
            **{key: sums[key] for key in ("moves", "handovers", "vnf_moves")},
            "interrupted_s": sums["interrupted_us"] / 1e6,
            "lost": sums["lost"],
            "share_allocated": _ratio(sums["placed"], sums["requests"]),
            "bandwidth_cost_mbps": _ratio(sums["link_kbps"] / 1000, link_samples),
            "delay_ms": _ratio(sums["delay_us"] / 1000, sums["placed"]),
            "network_delay_ms": _ratio((sums["delay_us"] - sums["compute_us"]) / 1000, sums["placed"]),
            "share_on_board": _ratio(sums["edge"], sums["requests"]),
            "revenue": revenue,
            "embedding_cost": cost,
            "revenue_to_cost": _ratio(revenue, cost),
            "conflicts": sums["conflicts"],
            "attempts_mean": _ratio(attempts, self._attempts.total()),
            "attempts_max": max(self._attempts, default=0),
            "latency_p50_ms": self._latency_ms(0.5),
            "latency_p99_ms": self._latency_ms(0.99),
            "satellites": {satellite: use(satellite) for satellite in self._topology.ids},
        }

    def metrics_of_a_class(self) -> dict[str, Any]:
        """The figures that a summary has for a class, where only that class's requests were added.

        Bandwidth is sampled at all requests' arrivals, and so is left out.
        """
        others = ("bandwidth_cost_mbps", "revenue", "embedding_cost", "revenue_to_cost", "satellites")
        return {key: value for key, value in self.metrics().items() if key not in others}

    def _count_claim(self, claimed: Claimed) -> None:
        self._sums[claimed.outcome] += 1
        self._sums["lost"] += claimed.ended == "lost"
        self._sums["conflicts"] += claimed.conflicts or 0
        self._attempts[1 if claimed.attempts is None else claimed.attempts] += 1
        if claimed.outcome == "local":
            self._reasons[claimed.reason] += 1
        if claimed.latency_ms is not None:
            self._latencies_ms[claimed.latency_ms] += 1

    def _count_spans(self, request: Request, spans: Sequence[Span]) -> None:
        sums = self._sums
        sums["placed"] += 1
        sums["delay_us"] += spans[0].delay_us
        sums["asked_kbps"] += sum(request.bandwidth_kbps)
        sums["carried_kbps"] += sum([kbps for thing, kbps in spans[0].takes.items() if "link" in thing[0]])
        for vnf in request.vnfs:
            sums["compute_us"] += vnf.compute_us
            sums["cpu_millicores"] += vnf.cpu_millicores
            sums["memory_mb"] += vnf.memory_mb
        for old, new in pairwise(spans):
            sums["moves"] += 1
            sums["handovers"] += new.claimed.handover
            sums["vnf_moves"] += sum(a != b for a, b in zip(old.places, new.places, strict=True))
            sums["interrupted_us"] += new.start_us - (old.end_us or 0)

    def _hold(self, request: Request, spans: Sequence[Span]) -> None:
        for span in spans:
            until_us = self._until_us if span.end_us is None else min(self._until_us, span.end_us)
            held_us, kbps = max(0, until_us - max(span.start_us, self.warm_us)), 0
            for thing, amount in span.takes.items():
                if thing[0] == "link":
                    kbps += amount
                else:
                    self._areas[thing] += amount * held_us
            heappush(self._link_changes, (span.start_us if span.is_move else request.arrival_us, kbps))
            if span.end_us is not None:
                heappush(self._link_changes, (span.end_us, -kbps))
            if span.claimed.hosts and span.end_us != span.start_us:
                self._events.add(span, span.end_us)

    def _sample(self) -> None:
        """At a slot's last arrival, count the bandwidth of the requests that have arrived and not ended."""
        while self._link_changes and self._link_changes[0][0] <= self._arrival_us:
            self._link_kbps += heappop(self._link_changes)[1]
        if self._arrival_us >= self.warm_us:
            self._sums["link_kbps"] += self._link_kbps
            self._sums["slots"] += 1

    def _follow_peaks(self, until_us: float) -> None:
        use, peaks = self._use, self._peaks
        for _, starts, span in self._events.before(until_us):
            for thing, amount in span.takes.items():
                use[thing] += amount if starts else -amount
                if starts and use[thing] > peaks[thing]:
                    peaks[thing] = use[thing]

    def _latency_ms(self, share: float) -> float | None:
        ascending = sorted(self._latencies_ms)
        rank = math.ceil(round(self._latencies_ms.total() * share, 6))
        so_far = accumulate(map(self._latencies_ms.__getitem__, ascending))
        return next((ms for ms, count in zip(ascending, so_far, strict=True) if count >= rank), None)


def differences(written: Any, counted: Any, place: str = "metrics") -> Iterator[Violation]:
    """A violation for each figure that was written otherwise than it is counted.

    Only what both have is compared: another program may write fewer figures, or more.
    """
    if isinstance(written, Mapping) and isinstance(counted, Mapping) and not place.endswith(".reasons"):
        for key in counted:
            if key in written:
                yield from differences(written[key], counted[key], f"{place}.{key}")
        return
    numbers = all(isinstance(value, int | float) and abs(value) < 1e100 for value in (written, counted))
    if not (math.isclose(written, counted, rel_tol=1e-6, abs_tol=1e-9) if numbers else written == counted):
        yield Violation(
            None, "summary", f"{place} is {written!r:.60}, but the decisions give {counted!r:.60}"
        )


def _ratio(total: float, count: float) -> float | None:
    return total / count if count else None

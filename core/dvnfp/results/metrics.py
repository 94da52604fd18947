"""The figures of a run, computed from what became of its requests, whichever engine decided them."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import pairwise
from operator import ne

from dvnfp.limits import MAX_EARLY_S
from dvnfp.model import units
from dvnfp.model.decision import Decision, Ending, Span
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.results.availability import Tally
from dvnfp.results.experience import Experience
from dvnfp.results.lives import Life
from dvnfp.results.percentiles import percentile_ms
from dvnfp.results.slots import Sums
from dvnfp.scenario import Scenario

_EARLY_US = units.s_to_us(MAX_EARLY_S)  # no span starts more than this before its request arrives


@dataclass(frozen=True)
class SatelliteUse:
    """Of what placements held: means over the slots after the warm-up, and peaks over the whole run."""

    cpu_mean: float
    cpu_peak: float
    memory_gb_mean: float
    memory_gb_peak: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A mean over nothing is None."""

    requests: int
    edge: int
    cloud: int
    local: int
    reasons: dict[str, int]
    moves: int
    handovers: int  # those of the moves that motion called for
    vnf_moves: int  # how often a VNF had another host or site after a move
    interrupted_s: float  # the gaps between a placement's spans, summed
    lost: int
    availability: float | None = None  # these nine are those of `Availability`
    down_s: float = 0
    down_by_faults_s: float = 0
    down_by_motion_s: float = 0
    unknown_s: float = 0
    hit: int = 0
    ended_down: int = 0
    heal_p50_s: float | None = None
    heal_max_s: float | None = None
    share_allocated: float | None
    bandwidth_cost_mbps: float | None
    delay_ms: float | None  # these two are of the placements as first made
    network_delay_ms: float | None
    network_delay_over_time_ms: float | None = None  # these three are over the time for which chains were up
    network_delay_over_time_p99_ms: float | None = None
    share_past_deadline: float | None = None
    share_on_board: float | None = None
    revenue: float = 0
    embedding_cost: float = 0
    revenue_to_cost: float | None = None  # each request counts once
    revenue_to_cost_over_time: float | None = None  # each counts for as long as it was up
    conflicts: int
    attempts_mean: float | None
    attempts_max: int
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    satellites: dict[str, SatelliteUse]


class Totals:
    """What a summary needs besides the slots. Requests are added in order of arrival."""

    def __init__(self, scenario: Scenario, link_changes: Iterable[Terms]) -> None:
        self.latencies_us = Counter[int]()
        self.experience = Experience(scenario, link_changes)
        self._warm_us = scenario.traffic.warm_us
        self._scenario = scenario
        self._reasons = Counter[str]()
        self._counts = dict.fromkeys(("moves", "handovers", "vnf_moves", "lost", "conflicts"), 0)
        self._attempts = Counter[int]()
        self._interrupted_us = 0
        self._downtime = Tally()
        self._hosting = _Hosting(scenario)

    def add(self, request: Request, decision: Decision, life: Life) -> None:
        counts, spans = self._counts, decision.spans
        self._hosting.add(request, spans)
        if request.arrival_us < self._warm_us:
            return
        counts["conflicts"] += decision.conflicts
        counts["lost"] += decision.ended is Ending.LOST
        self._attempts[decision.attempts] += 1
        if decision.reason:
            self._reasons[str(decision.reason)] += 1
        if decision.latency_us is not None:
            self.latencies_us[decision.latency_us] += 1
        for earlier, later in pairwise(spans):
            counts["moves"] += 1
            counts["handovers"] += later.handover
            counts["vnf_moves"] += _vnfs_moved(request, earlier.placement, later.placement)
            self._interrupted_us += later.start_us - (earlier.end_us or 0)
        self._downtime.add(life)
        self.experience.add(request, life)

    def summary(self, sums: Sums) -> Summary:
        """Once all are added."""
        requests, attempts = self._attempts.total(), sum(n * count for n, count in self._attempts.items())
        return Summary(
            requests=requests,
            edge=sums.edge,
            cloud=sums.cloud,
            local=sums.local,
            reasons=dict(sorted(self._reasons.items())),
            interrupted_s=units.us_to_s(self._interrupted_us),
            attempts_mean=attempts / requests if requests else None,
            attempts_max=max(self._attempts, default=0),
            latency_p50_ms=percentile_ms(self.latencies_us, 50),
            latency_p99_ms=percentile_ms(self.latencies_us, 99),
            satellites=self._hosting.use(),
            **self._counts,
            **self._downtime.figures()._asdict(),
            **self.experience.figures()._asdict(),
            **sums.costs(self._scenario.topology)._asdict(),
        )


@dataclass(slots=True)
class _Level:
    """Of one resource, as time goes on."""

    used: int = 0
    peak: int = 0
    moment: int = 0  # each change times its time

    def change(self, by: int, at_us: int) -> None:
        self.used += by
        self.moment += by * at_us
        self.peak = max(self.peak, self.used)

    def area(self, until_us: int) -> int:
        return self.used * until_us - self.moment


class _Hosting:
    """Each satellite's CPU and memory. A change waits until no earlier one can come."""

    def __init__(self, scenario: Scenario) -> None:
        self._slot_us = units.s_to_us(scenario.traffic.slot_s)
        self._levels = {satellite: (_Level(), _Level()) for satellite in scenario.topology.ids}
        self._changes: list[tuple[int, int, int, str]] = []  # a heap; at one instant, what ends is first
        self._warm_us = scenario.traffic.warm_us
        self._first_arrival_us: int | None = None
        self._last_arrival_us = 0

    def add(self, request: Request, spans: tuple[Span, ...]) -> None:
        if self._first_arrival_us is None:
            self._first_arrival_us = request.arrival_us
        self._last_arrival_us = request.arrival_us
        self._apply(request.arrival_us - _EARLY_US)
        for span in spans:
            for host, vnf in zip(span.placement.hosts, request.vnfs, strict=False):
                heappush(self._changes, (span.start_us, vnf.cpu_millicores, vnf.memory_mb, host))
                if span.end_us is not None:
                    heappush(self._changes, (span.end_us, -vnf.cpu_millicores, -vnf.memory_mb, host))

    def use(self) -> dict[str, SatelliteUse]:
        from_us = max(self._warm_us, (self._first_arrival_us or 0) // self._slot_us * self._slot_us)
        until_us = (max(from_us, self._last_arrival_us) // self._slot_us + 1) * self._slot_us
        self._apply(until_us)
        means = {
            satellite: [level.area(until_us) / (until_us - from_us) / 1000 for level in levels]
            for satellite, levels in self._levels.items()
        }
        self._apply(math.inf)
        return {
            satellite: SatelliteUse(
                means[satellite][0], cpu.peak / 1000, means[satellite][1], memory.peak / 1000
            )
            for satellite, (cpu, memory) in self._levels.items()
        }

    def _apply(self, before_us: float) -> None:
        while self._changes and self._changes[0][0] < before_us:
            at_us, cpu_millicores, memory_mb, host = heappop(self._changes)
            cpu, memory = self._levels[host]
            cpu.change(cpu_millicores, max(at_us, self._warm_us))
            memory.change(memory_mb, max(at_us, self._warm_us))


def _vnfs_moved(request: Request, old: Placement, new: Placement) -> int:
    return len(request.vnfs) if old.site != new.site else sum(map(ne, old.hosts, new.hosts))

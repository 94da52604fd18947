"""The figures of a run, computed from what became of its requests, whichever engine decided them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from operator import ne
from typing import Any

from dvnfp.model import units
from dvnfp.model.decision import Decision, Ending, Outcome
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.results.availability import Tally
from dvnfp.results.experience import Experience
from dvnfp.results.hosting import Hosting, SatelliteUse
from dvnfp.results.lives import Life
from dvnfp.results.percentiles import percentile_ms
from dvnfp.results.slots import Sums
from dvnfp.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The figures of a run, as under `metrics` in summary.json.

    Requests that arrived in the warm-up are left out. A mean, share or percentile over nothing is None.

    Attributes:
        requests: How many requests there were.
        edge: How many were placed on satellites.
        cloud: How many were placed in the cloud.
        local: How many were not placed.
        reasons: How many went local, by reason.
        moves: How often a chain was placed again.
        handovers: Those of the moves that motion called for.
        vnf_moves: How often a VNF had another host or site after a move.
        interrupted_s: The gaps between a placement's spans, summed.
        lost: How many chains could not be placed again.
        availability: The share of time up, of that for which chains were wanted and their state is known.
        down_s: The time for which chains were wanted and could not carry data, summed.
        down_by_faults_s: The part of `down_s` that faults caused.
        down_by_motion_s: The part of `down_s` that motion caused.
        unknown_s: The time for which nobody observed chains, summed.
        hit: How many chains a fault took down.
        ended_down: Those of them that a fault had down at their end.
        heal_p50_s: The median time from a fault's taking a chain down until it was up again.
        heal_max_s: The longest such time.
        share_allocated: The share of requests that were placed, on satellites or in the cloud.
        bandwidth_cost_mbps: The bandwidth in use, in the mean over links and slots: equation (25).
        delay_ms: The mean end-to-end delay of the placements as first made: equation (26).
        network_delay_ms: The same, less computing time.
        network_delay_over_time_ms: The mean network delay over the time for which chains were up.
        network_delay_over_time_p99_ms: The 99th percentile over that time.
        share_past_deadline: The share of that time for which a chain's delay was beyond its deadline.
        share_on_board: The share of requests that were placed on satellites.
        revenue: For each placed request, the mean of its CPUs and its GB plus its edges' Mbps, summed.
        embedding_cost: The same, but with an edge's Mbps counted for every link that it crosses.
        revenue_to_cost: Their ratio, in which each request counts once.
        revenue_to_cost_over_time: Their ratio, in which each counts for as long as it was up.
        conflicts: How many attempts at a first placement an owner refused.
        attempts_mean: The mean number of attempts that a request's first decision took.
        attempts_max: The most that any took.
        latency_p50_ms: The median time from a request's arrival to its answer.
        latency_p99_ms: The 99th percentile of that time.
        satellites: The mean and peak use of each satellite, by id, whenever its VNFs' requests arrived.
        battery_drawn_wh: The energy drawn from all batteries. None where there is none, as are the next two.
        battery_drawn_by_vnfs_wh: The part of it beyond what the base loads alone would have drawn.
        deepest_discharge: The most that any battery lacked, as a share of a full charge.
        classes: By a class's name, the figures that are about requests, for those of that class alone.
        planner_counts: What the planners counted, by name, over the whole run, warm-up included.
    """

    requests: int
    edge: int
    cloud: int
    local: int
    reasons: dict[str, int]
    moves: int
    handovers: int
    vnf_moves: int
    interrupted_s: float
    lost: int
    availability: float | None = None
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
    delay_ms: float | None
    network_delay_ms: float | None
    network_delay_over_time_ms: float | None = None
    network_delay_over_time_p99_ms: float | None = None
    share_past_deadline: float | None = None
    share_on_board: float | None = None
    revenue: float = 0
    embedding_cost: float = 0
    revenue_to_cost: float | None = None
    revenue_to_cost_over_time: float | None = None
    conflicts: int
    attempts_mean: float | None
    attempts_max: int
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    satellites: dict[str, SatelliteUse]
    battery_drawn_wh: float | None = None
    battery_drawn_by_vnfs_wh: float | None = None
    deepest_discharge: float | None = None
    classes: dict[str, dict[str, Any]] = field(default_factory=dict)
    planner_counts: dict[str, float] = field(default_factory=dict)


class Totals:
    """What a summary needs besides the slots. Requests are added in order of arrival."""

    def __init__(self, scenario: Scenario, link_changes: Iterable[Terms]) -> None:
        self._scenario, self._warm_us = scenario, scenario.traffic.warm_us
        self._new_group = partial(_Group, scenario, list(link_changes))
        self.all = self._new_group()
        self._classes = {name: self._new_group() for name in scenario.class_names}
        self._hosting = Hosting(scenario)

    def add(self, request: Request, decision: Decision, life: Life) -> None:
        self._hosting.add(request, decision.spans)
        if request.arrival_us >= self._warm_us:
            self.all.add(request, decision, life)
            if name := request.traffic_class:
                if name not in self._classes:
                    self._classes[name] = self._new_group()
                self._classes[name].add(request, decision, life)

    def summary(
        self, sums: Sums, link_kbps: Mapping[str, int], planner_counts: Mapping[str, float]
    ) -> Summary:
        """The run's summary, once all requests are added.

        `sums` is over all the slots, and `link_kbps` has each class's part of the sum of their samples.
        """
        (satellites, energy), costs = self._hosting.figures(), sums.costs(self._scenario.topology)
        samples = 1000 * sums.slots * max(1, len(self._scenario.topology.links))
        return Summary(
            **self.all.figures() | costs._asdict(),
            satellites=satellites,
            **energy._asdict(),
            classes={
                name: group.figures() | {"bandwidth_cost_mbps": _ratio(link_kbps.get(name, 0), samples)}
                for name, group in self._classes.items()
            },
            planner_counts=dict(planner_counts),
        )


class _Group:
    """Adds up the figures of all requests, or of those of one class."""

    def __init__(self, scenario: Scenario, link_changes: Iterable[Terms]) -> None:
        self.latencies_us = Counter[int]()
        self.experience = Experience(scenario, link_changes)
        self._reasons = Counter[str]()
        self._counts = dict.fromkeys(
            (*map(str, Outcome), "moves", "handovers", "vnf_moves", "lost", "conflicts"), 0
        )
        self._attempts = Counter[int]()
        self._interrupted_us = self._delay_us = self._compute_us = 0
        self._downtime = Tally()

    def add(self, request: Request, decision: Decision, life: Life) -> None:
        counts = self._counts
        counts[decision.outcome] += 1
        counts["conflicts"] += decision.conflicts
        counts["lost"] += decision.ended is Ending.LOST
        self._attempts[decision.attempts] += 1
        if decision.placement:
            self._delay_us += decision.delay_us or 0
            self._compute_us += request.total.compute_us
        if decision.reason:
            self._reasons[str(decision.reason)] += 1
        if decision.latency_us is not None:
            self.latencies_us[decision.latency_us] += 1
        for earlier, later in pairwise(decision.spans) if decision.moves else ():
            counts["moves"] += 1
            counts["handovers"] += later.handover
            counts["vnf_moves"] += _vnfs_moved(request, earlier.placement, later.placement)
            self._interrupted_us += later.start_us - (earlier.end_us or 0)
        self._downtime.add(life)
        self.experience.add(request, life)

    def figures(self) -> dict[str, Any]:
        requests, attempts = self._attempts.total(), sum(n * count for n, count in self._attempts.items())
        placed = requests - self._counts[Outcome.LOCAL]
        return {
            "requests": requests,
            **self._counts,
            "reasons": dict(sorted(self._reasons.items())),
            "share_allocated": _ratio(placed, requests),
            "share_on_board": _ratio(self._counts[Outcome.EDGE], requests),
            "delay_ms": _ratio(self._delay_us, 1000 * placed),
            "network_delay_ms": _ratio(self._delay_us - self._compute_us, 1000 * placed),
            "interrupted_s": units.us_to_s(self._interrupted_us),
            "attempts_mean": _ratio(attempts, requests),
            "attempts_max": max(self._attempts, default=0),
            "latency_p50_ms": percentile_ms(self.latencies_us, 50),
            "latency_p99_ms": percentile_ms(self.latencies_us, 99),
            **self._downtime.figures()._asdict(),
            **self.experience.figures()._asdict(),
        }


def _ratio(total: int, count: int) -> float | None:
    return total / count if count else None


def _vnfs_moved(request: Request, old: Placement, new: Placement) -> int:
    return len(request.vnfs) if old.site != new.site else sum(map(ne, old.hosts, new.hosts))

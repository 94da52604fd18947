"""The figures of a run, computed from what became of its requests, whichever engine decided them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from operator import ne
from statistics import fmean
from typing import NamedTuple

from dvnfp.model import units
from dvnfp.model.decision import Decision, Ending
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Kind, Resource, add, subtract
from dvnfp.model.topology import Topology
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.results.downtime import Availability
from dvnfp.scenario import Scenario

Fate = tuple[Request, Plan | NoPlan, int | None]  # and when its placement ends
Move = tuple[int, int | None, Amounts]  # its start, end and usage


@dataclass(slots=True)
class Slot:
    """The requests that arrived in one slot, and what was in use once they were decided."""

    start_us: int
    edge: int = 0
    cloud: int = 0
    local: int = 0
    delay_us: int = 0  # summed over those that were placed
    compute_us: int = 0
    failure: str = ""  # the first thing that the planner did wrong
    use: Amounts = field(default_factory=dict)


class Costs(NamedTuple):
    """A mean over nothing is None."""

    bandwidth_cost_mbps: float | None  # equation (25)
    delay_ms: float | None  # equation (26)
    network_delay_ms: float | None  # the same, less computing time
    share_allocated: float | None


@dataclass(frozen=True)
class SatelliteUse:
    """Of what placements held: means from the first slot's start to the last one's end, and peaks."""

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
    availability: float | None = None  # these six are those of `Availability`
    down_s: float = 0
    hit: int = 0
    ended_down: int = 0
    heal_p50_s: float | None = None
    heal_max_s: float | None = None
    share_allocated: float | None
    bandwidth_cost_mbps: float | None
    delay_ms: float | None
    network_delay_ms: float | None
    conflicts: int
    attempts_mean: float | None
    attempts_max: int
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    satellites: dict[str, SatelliteUse]


def sample_slots(scenario: Scenario, fates: Iterable[Fate], moves: Iterable[Move] = ()) -> list[Slot]:
    """Every slot that has arrivals. `fates` are in order of arrival.

    A sample counts what has arrived and not ended at the slot's last arrival. It does not ask when
    each decision came, so a slow engine cannot look cheaper by deciding after others have ended.
    A move counts from its own start, and the delays are those of the placements as first made.
    """
    slot_us = units.s_to_us(scenario.traffic.slot_s)
    use = dict.fromkeys(scenario.topology.capacity, 0)
    ending: dict[int | None, list[Amounts]] = {}
    slots: list[Slot] = []
    last_arrival_us = 0
    coming = sorted(moves, key=lambda move: -move[0])

    def take_sample() -> None:
        while coming and coming[-1][0] <= last_arrival_us:
            _, until_us, moved = coming.pop()
            add(use, moved)
            ending.setdefault(until_us, []).append(moved)
        for end_us in [end_us for end_us in ending if end_us is not None and end_us <= last_arrival_us]:
            for usage in ending.pop(end_us):
                subtract(use, usage)
        slots[-1].use = dict(use)

    for request, plan, end_us in fates:
        if not slots or request.arrival_us >= slots[-1].start_us + slot_us:
            if slots:
                take_sample()
            slots.append(Slot(request.arrival_us - request.arrival_us % slot_us))
        slot, last_arrival_us = slots[-1], request.arrival_us
        if isinstance(plan, NoPlan):
            slot.local += 1
            slot.failure = slot.failure or plan.detail
            continue
        if plan.placement.site is None:
            slot.edge += 1
        else:
            slot.cloud += 1
        slot.delay_us += plan.delay_us
        slot.compute_us += request.total.compute_us
        add(use, plan.usage)
        ending.setdefault(end_us, []).append(plan.usage)
    if slots:
        take_sample()
    return slots


def costs(topology: Topology, slots: Sequence[Slot]) -> Costs:
    """Of a whole run, or of any of its slots."""
    placed = sum(slot.edge + slot.cloud for slot in slots)
    arrived = placed + sum(slot.local for slot in slots)
    delay_us, compute_us = sum(slot.delay_us for slot in slots), sum(slot.compute_us for slot in slots)
    link_kbps = sum(
        used for slot in slots for resource, used in slot.use.items() if resource.kind is Kind.LINK
    )
    return Costs(
        bandwidth_cost_mbps=link_kbps / (1000 * max(1, len(topology.links)) * len(slots)) if slots else None,
        delay_ms=delay_us / (1000 * placed) if placed else None,
        network_delay_ms=(delay_us - compute_us) / (1000 * placed) if placed else None,
        share_allocated=placed / arrived if arrived else None,
    )


def summarize(
    scenario: Scenario,
    requests: Sequence[Request],
    decisions: Sequence[Decision],
    slots: Sequence[Slot],
    availability: Availability,
) -> Summary:
    reasons = Counter(str(decision.reason) for decision in decisions if decision.reason)
    latencies_us = sorted(d.latency_us for d in decisions if d.latency_us is not None)
    until_us = (slots[-1].start_us if slots else 0) + units.s_to_us(scenario.traffic.slot_s)
    window_us = (slots[0].start_us if slots else 0), until_us
    moves = [
        (r, *pair) for r, d in zip(requests, decisions, strict=True) if d.moves for pair in pairwise(d.spans)
    ]
    return Summary(
        requests=len(decisions),
        edge=sum(slot.edge for slot in slots),
        cloud=sum(slot.cloud for slot in slots),
        local=sum(slot.local for slot in slots),
        reasons=dict(sorted(reasons.items())),
        moves=len(moves),
        handovers=sum(later.handover for _, _, later in moves),
        vnf_moves=sum(
            _vnfs_moved(request, earlier.placement, later.placement) for request, earlier, later in moves
        ),
        interrupted_s=units.us_to_s(
            sum(later.start_us - (earlier.end_us or 0) for _, earlier, later in moves)
        ),
        lost=sum(decision.ended is Ending.LOST for decision in decisions),
        **availability._asdict(),
        **costs(scenario.topology, slots)._asdict(),
        conflicts=sum(decision.conflicts for decision in decisions),
        attempts_mean=fmean([decision.attempts for decision in decisions]) if decisions else None,
        attempts_max=max((decision.attempts for decision in decisions), default=0),
        latency_p50_ms=percentile_ms(latencies_us, 50),
        latency_p99_ms=percentile_ms(latencies_us, 99),
        satellites=_satellite_use(scenario.topology, requests, decisions, window_us),
    )


def _vnfs_moved(request: Request, old: Placement, new: Placement) -> int:
    return len(request.vnfs) if old.site != new.site else sum(map(ne, old.hosts, new.hosts))


def _satellite_use(
    topology: Topology, requests: Sequence[Request], decisions: Sequence[Decision], window_us: tuple[int, int]
) -> dict[str, SatelliteUse]:
    changes: dict[Resource, Counter[int]] = {resource: Counter() for resource in topology.capacity}
    for request, decision in zip(requests, decisions, strict=True):
        for span in decision.spans:
            for host, vnf in zip(span.placement.hosts, request.vnfs, strict=False):
                for resource, amount in (
                    (topology.cpu[host], vnf.cpu_millicores),
                    (topology.memory[host], vnf.memory_mb),
                ):
                    changes[resource][span.start_us] += amount
                    if span.end_us is not None:
                        changes[resource][span.end_us] -= amount

    def mean_and_peak(resource: Resource) -> tuple[float, float]:
        by_time, (from_us, until_us) = sorted(changes[resource].items()), window_us
        area = sum(change * max(0, until_us - at_us) for at_us, change in by_time)
        return area / (until_us - from_us) / 1000, max(
            accumulate(change for _, change in by_time), default=0
        ) / 1000

    return {
        s: SatelliteUse(*mean_and_peak(topology.cpu[s]), *mean_and_peak(topology.memory[s]))
        for s in topology.ids
    }


def percentile_ms(ascending_us: Sequence[int], percent: int) -> float | None:
    """By nearest rank, so it is always a latency that some request had."""
    return ascending_us[math.ceil(len(ascending_us) * percent / 100) - 1] / 1000 if ascending_us else None

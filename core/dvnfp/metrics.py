"""The figures of a run, computed from its requests and decisions alone, whichever engine made them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean

from dvnfp.model import units
from dvnfp.model.decision import Decision, Ending, Outcome
from dvnfp.model.placement import footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Kind, Resource, add, subtract
from dvnfp.model.topology import Topology
from dvnfp.scenario import Scenario

Decided = tuple[Request, Decision]


@dataclass(frozen=True)
class Slot:
    """The requests that arrived in one slot, and what was in use once they were decided."""

    start_us: int
    decided: list[Decided]
    use: Amounts


@dataclass(frozen=True)
class SatelliteUse:
    """Means over the slots' samples, and peaks over all time."""

    cpu_mean: float
    cpu_peak: float
    memory_gb_mean: float
    memory_gb_peak: float


@dataclass(frozen=True)
class Summary:
    """A mean over nothing is None."""

    requests: int
    edge: int
    cloud: int
    local: int
    reasons: dict[str, int]
    lost: int
    share_allocated: float | None
    bandwidth_cost_mbps: float | None  # equation (25)
    delay_ms: float | None  # equation (26)
    network_delay_ms: float | None  # the same, less computing time
    conflicts: int
    attempts_mean: float | None
    attempts_max: int
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    satellites: dict[str, SatelliteUse]


def sample_slots(
    scenario: Scenario, requests: Iterable[Request], decisions: Iterable[Decision]
) -> list[Slot]:
    """Every slot that has arrivals.

    A sample counts what has arrived and not ended at the slot's last arrival. It does not ask when
    each decision came, so a slow engine cannot look cheaper by deciding after others have ended.
    """
    topology, slot_us = scenario.topology, units.s_to_us(scenario.traffic.slot_s)
    by_id = {decision.id: decision for decision in decisions}
    in_order = [(request, by_id[request.id]) for request in sorted(requests, key=lambda r: r.arrival_us)]
    use = dict.fromkeys(topology.capacity, 0)
    ending: dict[int, list[Amounts]] = {}
    slots = []
    for index, group in groupby(in_order, key=lambda decided: decided[0].arrival_us // slot_us):
        decided = list(group)
        for request, decision in decided:
            if decision.placement is not None:
                usage = footprint(topology, request, decision.placement).usage
                add(use, usage)
                if decision.end_us is not None:
                    ending.setdefault(decision.end_us, []).append(usage)
        last_arrival_us = decided[-1][0].arrival_us
        for end_us in [end_us for end_us in ending if end_us <= last_arrival_us]:
            for usage in ending.pop(end_us):
                subtract(use, usage)
        slots.append(Slot(index * slot_us, decided, dict(use)))
    return slots


def summarize(topology: Topology, slots: Sequence[Slot]) -> Summary:
    """The figures of a whole run, or of any of its slots."""
    decided = [pair for slot in slots for pair in slot.decided]
    decisions = [decision for _, decision in decided]
    outcomes = Counter(decision.outcome for decision in decisions)
    reasons = Counter(str(decision.reason) for decision in decisions if decision.reason)
    delays_us = [(d.delay_us, request.total.compute_us) for request, d in decided if d.delay_us is not None]
    latencies_us = sorted(d.latency_us for d in decisions if d.latency_us is not None)
    return Summary(
        requests=len(decisions),
        edge=outcomes[Outcome.EDGE],
        cloud=outcomes[Outcome.CLOUD],
        local=outcomes[Outcome.LOCAL],
        reasons=dict(sorted(reasons.items())),
        lost=sum(decision.ended is Ending.LOST for decision in decisions),
        share_allocated=len(delays_us) / len(decisions) if decisions else None,
        bandwidth_cost_mbps=_mean([_bandwidth_cost_mbps(topology, slot.use) for slot in slots]),
        delay_ms=_mean([delay_us / 1000 for delay_us, _ in delays_us]),
        network_delay_ms=_mean([(delay_us - compute_us) / 1000 for delay_us, compute_us in delays_us]),
        conflicts=sum(decision.conflicts for decision in decisions),
        attempts_mean=_mean([decision.attempts for decision in decisions]),
        attempts_max=max((decision.attempts for decision in decisions), default=0),
        latency_p50_ms=_percentile_ms(latencies_us, 50),
        latency_p99_ms=_percentile_ms(latencies_us, 99),
        satellites=_satellite_use(topology, slots, decided),
    )


def _bandwidth_cost_mbps(topology: Topology, use: Amounts) -> float:
    """Equation (25): the mean use of an inter-satellite link."""
    total_kbps = sum(amount for resource, amount in use.items() if resource.kind is Kind.LINK)
    return total_kbps / 1000 / len(topology.links) if topology.links else 0.0


def _satellite_use(
    topology: Topology, slots: Sequence[Slot], decided: Iterable[Decided]
) -> dict[str, SatelliteUse]:
    changes = []
    for request, decision in decided:
        if decision.placement and decision.start_us is not None:
            for host, vnf in zip(decision.placement.hosts, request.vnfs, strict=False):
                for resource, amount in (
                    (topology.cpu[host], vnf.cpu_millicores),
                    (topology.memory[host], vnf.memory_mb),
                ):
                    changes.append((decision.start_us, amount, resource))
                    if decision.end_us is not None:
                        changes.append((decision.end_us, -amount, resource))
    use, peak = Counter[Resource](), Counter[Resource]()
    for _, amount, resource in sorted(changes):  # at one instant, what ends comes first
        use[resource] += amount
        peak[resource] = max(peak[resource], use[resource])

    def figures(resource: Resource) -> tuple[float, float]:
        return _mean([slot.use[resource] / 1000 for slot in slots]) or 0.0, peak[resource] / 1000

    return {s: SatelliteUse(*figures(topology.cpu[s]), *figures(topology.memory[s])) for s in topology.ids}


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None


def _percentile_ms(ascending_us: Sequence[int], percent: int) -> float | None:
    """By nearest rank, so it is always a latency that some request had."""
    return ascending_us[math.ceil(len(ascending_us) * percent / 100) - 1] / 1000 if ascending_us else None

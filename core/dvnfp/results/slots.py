"""A run slot by slot, and the paper's costs, which are means over the slots."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from dvnfp.model import units
from dvnfp.model.decision import Decision, Reason
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Kind, add, subtract
from dvnfp.model.topology import Topology
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.scenario import Scenario

Move = tuple[int, int | None, Amounts]  # its start, end and usage
# A request, its first plan, when that placement ended, and its moves.
RequestHistory = tuple[Request, Plan | NoPlan, int | None, Sequence[Move]]


@dataclass(slots=True)
class Slot:
    """The requests that arrived in one slot, and what was in use once they were decided."""

    start_us: int
    edge: int = 0
    cloud: int = 0
    local: int = 0
    delay_us: int = 0  # summed over those that were placed
    compute_us: int = 0
    hosted: int = 0  # their millicores and MB, together
    asked_kbps: int = 0  # on the edges of their chains
    carried_kbps: int = 0  # on every link that they cross, those to the cloud too
    use: Amounts = field(default_factory=dict)
    link_kbps_by_class: Mapping[str, int] = field(default_factory=dict)  # of `use`, between satellites


class Costs(NamedTuple):
    """The paper's costs and the figures of revenue, over some slots. A mean over nothing is None."""

    bandwidth_cost_mbps: float | None  # equation (25)
    delay_ms: float | None  # equation (26)
    network_delay_ms: float | None  # the same, less computing time
    share_allocated: float | None
    share_on_board: float | None
    # As Virne counts them, in CPUs, GB and Mbps. docs/model.md has the definitions.
    revenue: float
    embedding_cost: float
    revenue_to_cost: float | None


@dataclass(frozen=True, slots=True)
class Sums:
    """The counts and amounts of any number of slots, added up."""

    slots: int = 0
    edge: int = 0
    cloud: int = 0
    local: int = 0
    delay_us: int = 0
    compute_us: int = 0
    hosted: int = 0
    asked_kbps: int = 0
    carried_kbps: int = 0
    link_kbps: int = 0

    @classmethod
    def of(cls, slot: Slot) -> "Sums":
        counts = {name: getattr(slot, name) for name in cls.__slots__ if name in Slot.__slots__}
        return cls(slots=1, link_kbps=_link_kbps(slot.use), **counts)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*[getattr(self, name) + getattr(other, name) for name in self.__slots__])

    def costs(self, topology: Topology) -> Costs:
        placed, samples = self.edge + self.cloud, max(1, len(topology.links)) * self.slots
        revenue, cost = ((self.hosted / 2 + kbps) / 1000 for kbps in (self.asked_kbps, self.carried_kbps))
        return Costs(
            bandwidth_cost_mbps=self.link_kbps / (1000 * samples) if samples else None,
            delay_ms=self.delay_us / (1000 * placed) if placed else None,
            network_delay_ms=(self.delay_us - self.compute_us) / (1000 * placed) if placed else None,
            share_allocated=placed / (placed + self.local) if placed + self.local else None,
            share_on_board=self.edge / (placed + self.local) if placed + self.local else None,
            revenue=revenue,
            embedding_cost=cost,
            revenue_to_cost=revenue / cost if cost else None,
        )


def _link_kbps(use: Amounts) -> int:
    return sum([used for resource, used in use.items() if resource.kind is Kind.LINK])


def costs(topology: Topology, slots: Iterable[Slot]) -> Costs:
    return sum(map(Sums.of, slots), Sums()).costs(topology)


def history_of(topology: Topology, request: Request, decision: Decision) -> RequestHistory:
    def usage(placement: Placement) -> Amounts:
        return footprint(topology, request, placement, timed=False).usage

    if decision.placement is None:
        return request, NoPlan(decision.reason or Reason.NO_ROOM, decision.detail), None, ()
    plan = Plan(decision.placement, usage(decision.placement), decision.delay_us or 0)
    moves = [(move.start_us, move.end_us, usage(move.placement)) for move in decision.moves]
    return request, plan, decision.end_us, moves


def sample_slots(scenario: Scenario, histories: Iterable[RequestHistory]) -> Iterator[Slot]:
    """Every slot after the warm-up that has arrivals. `histories` are in order of arrival.

    A sample counts what has arrived and not ended at the slot's last arrival. It does not ask when
    each decision came, so a slow engine cannot look cheaper by deciding after others have ended.
    A move counts from its own start, and the delays are those of the placements as first made.
    """
    slot_us, warm_us = units.s_to_us(scenario.traffic.slot_s), scenario.traffic.warm_us
    use = dict.fromkeys(scenario.topology.capacity, 0)
    by_class = Counter[str]()
    ending: dict[int, list[tuple[Amounts, str]]] = {}
    coming: list[tuple[int, int, int | None, Amounts, str]] = []  # moves, as a heap
    slot, last_arrival_us, order = None, 0, count()

    def take(usage: Amounts, until_us: int | None, traffic_class: str) -> None:
        add(use, usage)
        if traffic_class:
            by_class[traffic_class] += _link_kbps(usage)
        if until_us is not None:
            ending.setdefault(until_us, []).append((usage, traffic_class))

    def sampled(slot: Slot) -> Slot:
        while coming and coming[0][0] <= last_arrival_us:
            _, _, until_us, usage, traffic_class = heappop(coming)
            take(usage, until_us, traffic_class)
        for end_us in [end_us for end_us in ending if end_us <= last_arrival_us]:
            for usage, traffic_class in ending.pop(end_us):
                subtract(use, usage)
                if traffic_class:
                    by_class[traffic_class] -= _link_kbps(usage)
        slot.use, slot.link_kbps_by_class = dict(use), dict(by_class)
        return slot

    for request, plan, end_us, moves in histories:
        if slot is None or request.arrival_us >= slot.start_us + slot_us:
            if slot and sampled(slot).start_us >= warm_us:
                yield slot
            slot = Slot(request.arrival_us - request.arrival_us % slot_us)
        last_arrival_us = request.arrival_us
        if isinstance(plan, NoPlan):
            slot.local += 1
            continue
        hosted = request.total.cpu_millicores + request.total.memory_mb
        slot.hosted += hosted
        slot.asked_kbps += sum(request.bandwidth_kbps)
        slot.carried_kbps += sum(plan.usage.values())
        if plan.placement.site is None:
            slot.edge += 1
            slot.carried_kbps -= hosted + sum(request.total.resources.values())
        else:
            slot.cloud += 1
        slot.delay_us += plan.delay_us
        slot.compute_us += request.total.compute_us
        take(plan.usage, end_us, request.traffic_class)
        for start_us, until_us, usage in moves:
            heappush(coming, (start_us, next(order), until_us, usage, request.traffic_class))
    if slot and slot.start_us >= warm_us:
        yield sampled(slot)

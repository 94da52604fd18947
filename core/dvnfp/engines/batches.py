"""The paper's own experiments: Algorithm 1 as printed, and the central baselines.

Both decide a batch in no time, on exact state, and differ only in when a plan is made. Where the satellites
move, both hand over in no time too, and write what came of that into the logbook.
"""

import heapq
import random
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from dvnfp.engines.conditions import Conditions
from dvnfp.engines.flights import Flights
from dvnfp.model.decision import Decision, Ending
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, add, shortfall, subtract
from dvnfp.planners.attempt import NoPlan, Plan, attempt, conclude
from dvnfp.planners.handover import delay_at_us
from dvnfp.planners.interface import Context, Planner, uses_prices
from dvnfp.planners.outlook import Move
from dvnfp.planners.prices.board import Board
from dvnfp.planners.prices.layered import Tariff
from dvnfp.planners.prices.market import Market
from dvnfp.protocol.timing import Timing
from dvnfp.results.logbook import Logbook
from dvnfp.routing.paths import shared_finder
from dvnfp.scenario import Scenario, timeline_of

Settled = tuple[Request, Plan | NoPlan, int]  # and how many races it lost first


def rounds(
    scenario: Scenario, requests: Iterable[Request], planner: Planner, logbook: Logbook
) -> Iterator[Settled]:
    """All plan on one snapshot, then reserve in turn; those that lose plan again in the next round."""
    constellation = Constellation(scenario, planner, logbook)
    for waiting in constellation.batches(requests):
        conflicts = 0
        # This ends, because the first plan of each round always fits.
        while waiting:
            plans = [(request, constellation.plan(request)) for request in waiting]
            waiting = []
            for request, plan in plans:
                if isinstance(plan, Plan) and shortfall(plan.usage, constellation.free):
                    waiting.append(request)
                else:
                    yield constellation.settle(request, plan, conflicts)
            conflicts += 1


def central(
    scenario: Scenario, requests: Iterable[Request], planner: Planner, logbook: Logbook
) -> Iterator[Settled]:
    """One controller plans and reserves for one request at a time."""
    constellation = Constellation(scenario, planner, logbook)
    for batch in constellation.batches(requests):
        for request in batch:
            yield constellation.settle(request, constellation.plan(request), conflicts=0)


def may_move(scenario: Scenario) -> bool:
    return scenario.topology.orbiting or bool(scenario.faults)


def foreseen_ending(scenario: Scenario, request: Request) -> Ending | None:
    """Where nothing can move a placement, its whole story is known when it is made."""
    return None if request.duration_us is None or may_move(scenario) else Ending.COMPLETED


def concluder(scenario: Scenario) -> Callable[[Settled], Decision]:
    """Each decision is made at its arrival, and in the name of a covering satellite."""
    rng, timeline = random.Random(scenario.traffic.seed), timeline_of(scenario)

    def concluded(settled: Settled) -> Decision:
        request, plan, conflicts = settled
        covering = timeline.located(request, request.arrival_us).source
        return conclude(
            request,
            plan,
            agent=rng.choice(covering) if covering else None,
            attempts=conflicts + 1,
            conflicts=conflicts,
            start_us=request.arrival_us,
            ended=foreseen_ending(scenario, request),
        )

    return concluded


class Constellation:
    """Every resource in one table, as no satellite ever sees them."""

    def __init__(
        self,
        scenario: Scenario,
        planner: Planner,
        logbook: Logbook,
        conditions: Conditions | None = None,
    ) -> None:
        self._conditions = conditions = conditions or Conditions.without_faults(scenario)
        self.free = dict(scenario.topology.capacity)
        self._topology = topology = scenario.topology
        self._timeline = conditions.timeline
        self._path_count = scenario.planner.paths
        self._now_us = -1  # so that time zero is still to come
        self._context = Context(
            shared_finder(self._timeline.topology(0), self._path_count), self.free, self._tariff
        )
        self._flights = None
        if may_move(scenario):
            self._flights = Flights(conditions, Timing(scenario.protocol), self.free, self.plan, logbook)
        self._markets = {s: Market(s, topology) for s in topology.ids} if uses_prices(planner) else {}
        self._board = Board(topology)
        self._unposted: dict[str, None] = {}  # owners whose prices have changed, in a repeatable order
        self._planner = planner
        self._ending: dict[int, list[tuple[str, Amounts]]] = {}
        self._ends_us: list[int] = []  # the keys of `_ending`, as a heap

    @property
    def last_end_us(self) -> int:
        return max(self._ends_us, default=self._now_us)

    @property
    def is_healing(self) -> bool:
        return bool(self._flights and self._flights.is_healing)

    def placements(self) -> Iterable[Placement]:
        """Those that it follows, since they may have to move."""
        return self._flights.placements() if self._flights else ()

    def batches(self, requests: Iterable[Request]) -> Iterator[list[Request]]:
        """Those that arrive together, of requests in order of arrival."""
        for arrival_us, together in groupby(requests, key=attrgetter("arrival_us")):
            self.open(batch := list(together), arrival_us)
            yield batch
        self.finish()

    def open(self, batch: list[Request], now_us: int) -> None:
        """Before its requests are planned. What has ended by then is free for them (section III-C)."""
        self._advance_to(now_us)
        if self._markets:
            self._open_markets(batch, now_us)

    def look(self, now_us: int) -> None:
        """Move whatever has to."""
        if not self._advance_to(now_us) and self._flights:
            self._flights.look(now_us)

    def next_look_us(self, now_us: int) -> int | None:
        return self._flights.next_look_us(now_us) if self._flights else None

    def finish(self) -> None:
        """Follow each placement to the end of its lifetime."""
        if self._flights:
            self._advance_to(self.last_end_us)

    def plan(
        self, request: Request, move: Move | None = None, planner: Planner | None = None
    ) -> Plan | NoPlan:
        planner = self._planner if planner is None else planner
        if not self._flights:
            return attempt(planner, request, self._context)
        plan = self._conditions.outlook(self._now_us).plan(planner, request, self.free, self._tariff, move)
        if isinstance(plan, Plan) and self._topology.orbiting:
            return plan._replace(
                delay_us=delay_at_us(self._timeline, request, plan.placement, self._now_us) or 0
            )
        return plan

    def settle(self, request: Request, plan: Plan | NoPlan, conflicts: int) -> Settled:
        if isinstance(plan, Plan):
            self.take(plan.usage)
            usage = self._flights.begin(request, plan) if self._flights else plan.usage
            if (end_us := request.end_us) is not None:
                if end_us not in self._ending:
                    heapq.heappush(self._ends_us, end_us)
                self._ending.setdefault(end_us, []).append((request.id, usage))
        return request, plan, conflicts

    def take(self, usage: Amounts) -> None:
        subtract(self.free, usage)
        self._reprice(usage)

    def give_back(self, usage: Amounts) -> None:
        add(self.free, usage)
        self._reprice(usage)

    def _reprice(self, usage: Amounts) -> None:
        if self._markets:
            self._unposted |= {resource.owner: None for resource in usage if resource.peer}

    def _advance_to(self, until_us: int) -> bool:
        """Returns whether a look was due at that very time."""
        has_looked = False
        while self._now_us < until_us:
            step_us = self.next_look_us(self._now_us)
            self._now_us = until_us if step_us is None else min(until_us, step_us)
            while self._ends_us and self._ends_us[0] <= self._now_us:
                for request_id, usage in self._ending.pop(heapq.heappop(self._ends_us)):
                    add(self.free, usage)
                    if self._flights:
                        self._flights.end(request_id)
            if (has_looked := self._now_us == step_us) and self._flights:
                self._flights.look(self._now_us)
        return has_looked

    def _open_markets(self, batch: list[Request], now_us: int) -> None:
        """Here no one agent is asked, so the satellites that cover a source share its requests."""
        distances = shared_finder(self._timeline.topology(now_us), self._path_count).distances
        for request in (self._timeline.located(request, now_us) for request in batch):
            for satellite in request.source:
                self._markets[satellite].observe(request, distances, now_us, 1 / len(request.source))
        for market in self._markets.values():
            market.tend(now_us, self._board.mean_link_price)
        self._unposted = dict.fromkeys(self._markets)

    def _tariff(self, request: Request) -> Tariff:
        while self._unposted:
            owner, _ = self._unposted.popitem()
            self._board.post(owner, self._markets[owner].prices(self.free, self._topology.capacity))
        return self._board.tariff(request, self._markets[request.source[0]])

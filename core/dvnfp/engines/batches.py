"""The paper's own experiments: Algorithm 1 as printed, and the central baselines.

Both decide a batch in no time, on exact state, and differ only in when a plan is made.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from dvnfp.errors import InputError
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, add, shortfall, subtract
from dvnfp.planners.attempt import NoPlan, Plan, attempt
from dvnfp.planners.board import Board
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.layered import Tariff
from dvnfp.planners.market import Market
from dvnfp.planners.paths import shared_finder
from dvnfp.planners.priced import Priced
from dvnfp.scenario import Scenario

Settled = tuple[Request, Plan | NoPlan, int]  # and how many races it lost first

_arrival = attrgetter("arrival_us")


def rounds(scenario: Scenario, requests: Iterable[Request], planner: Planner) -> Iterator[Settled]:
    """All plan on one snapshot, then reserve in turn; those that lose plan again in the next round."""
    constellation = _Constellation(scenario, planner)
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


def central(scenario: Scenario, requests: Iterable[Request], planner: Planner) -> Iterator[Settled]:
    """One controller plans and reserves for one request at a time."""
    constellation = _Constellation(scenario, planner)
    for batch in constellation.batches(requests):
        for request in batch:
            yield constellation.settle(request, constellation.plan(request), conflicts=0)


Engine = Callable[[Scenario, Iterable[Request], Planner], Iterator[Settled]]
ENGINES: dict[str, Engine] = {"rounds": rounds, "central": central}


class _Constellation:
    """Every resource in one table, as no satellite ever sees them."""

    def __init__(self, scenario: Scenario, planner: Planner) -> None:
        if scenario.faults:
            raise InputError("the scenario schedules faults, which only the live and sim engines carry out")
        self.free = dict(scenario.topology.capacity)
        self._topology = topology = scenario.topology
        self._finder = shared_finder(topology, scenario.planner.paths)
        self._context = Context(self._finder, self.free, self._tariff)
        self._markets = {s: Market(s, topology) for s in topology.ids} if isinstance(planner, Priced) else {}
        self._board = Board(topology)
        self._unposted: dict[str, None] = {}  # owners whose prices have changed, in a repeatable order
        self._planner = planner
        self._ending: dict[int, list[Amounts]] = {}
        self._ends_us: list[int] = []  # the keys of `_ending`, as a heap

    def batches(self, requests: Iterable[Request]) -> Iterator[list[Request]]:
        """Requests that arrive together. What has ended by then is free for them (section III-C)."""
        for arrival_us, batch in groupby(sorted(requests, key=_arrival), key=_arrival):
            while self._ends_us and self._ends_us[0] <= arrival_us:
                for usage in self._ending.pop(heapq.heappop(self._ends_us)):
                    add(self.free, usage)
            requests = list(batch)
            if self._markets:
                self._open_markets(requests, arrival_us)
            yield requests

    def plan(self, request: Request) -> Plan | NoPlan:
        return attempt(self._planner, request, self._context)

    def settle(self, request: Request, plan: Plan | NoPlan, conflicts: int) -> Settled:
        if isinstance(plan, Plan):
            subtract(self.free, plan.usage)
            if self._markets:
                self._unposted |= {resource.owner: None for resource in plan.usage if resource.peer}
            if (end_us := request.end_us) is not None:
                if end_us not in self._ending:
                    heapq.heappush(self._ends_us, end_us)
                self._ending.setdefault(end_us, []).append(plan.usage)
        return request, plan, conflicts

    def _open_markets(self, batch: list[Request], now_us: int) -> None:
        """Here no one agent is asked, so the satellites that cover a source share its requests."""
        for request in batch:
            for satellite in request.source:
                self._markets[satellite].observe(
                    request, self._finder.distances, now_us, 1 / len(request.source)
                )
        for market in self._markets.values():
            market.tend(now_us, self._board.mean_link_price)
        self._unposted = dict.fromkeys(self._markets)

    def _tariff(self, request: Request) -> Tariff:
        while self._unposted:
            owner, _ = self._unposted.popitem()
            self._board.post(owner, self._markets[owner].prices(self.free, self._topology.capacity))
        return self._board.tariff(request, self._markets[request.source[0]])

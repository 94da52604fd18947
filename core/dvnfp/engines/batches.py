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
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.paths import shared_finder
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
        self._context = Context(shared_finder(scenario.topology, scenario.planner.paths), self.free)
        self._planner = planner
        self._ending: dict[int, list[Amounts]] = {}
        self._ends_us: list[int] = []  # the keys of `_ending`, as a heap

    def batches(self, requests: Iterable[Request]) -> Iterator[list[Request]]:
        """Requests that arrive together. What has ended by then is free for them (section III-C)."""
        for arrival_us, batch in groupby(sorted(requests, key=_arrival), key=_arrival):
            while self._ends_us and self._ends_us[0] <= arrival_us:
                for usage in self._ending.pop(heapq.heappop(self._ends_us)):
                    add(self.free, usage)
            yield list(batch)

    def plan(self, request: Request) -> Plan | NoPlan:
        return attempt(self._planner, request, self._context)

    def settle(self, request: Request, plan: Plan | NoPlan, conflicts: int) -> Settled:
        if isinstance(plan, Plan):
            subtract(self.free, plan.usage)
            if (end_us := request.end_us) is not None:
                if end_us not in self._ending:
                    heapq.heappush(self._ends_us, end_us)
                self._ending.setdefault(end_us, []).append(plan.usage)
        return request, plan, conflicts

"""One try at a plan, on the room that an agent's view shows or on that which is certain."""

from collections.abc import Callable
from functools import partial

from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Free, Kind, OnDemand, Resource
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.planners.interface import Planner
from dvnfp.planners.outlook import Move
from dvnfp.planners.prices.market import Market
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.view import View


class Overrun(NoPlan):
    """The plan was stopped at its time limit. Another try would only cost that time again."""


class PlanTimer:
    """What bounds the time that plans take. This one is for virtual time, in which they take none."""

    def run(self, plan: Callable[[], Plan | NoPlan]) -> Plan | NoPlan:
        return plan()

    def rest_us(self) -> int:
        """For how long no plan should begin, so that the satellite's other work gets done."""
        return 0


class Planning:
    def __init__(
        self, satellite: str, planner: Planner, market: Market | None, view: View, timer: PlanTimer
    ) -> None:
        self.timer = timer
        self._satellite = satellite
        self._planner = planner
        self._market = market
        self._tariff = partial(view.board.tariff, market=market) if market else None
        self._view = view

    def expect(self, request: Request, now: Instant) -> None:
        """A new request is demand, which prices follow."""
        if self._market:
            located = self._view.timeline.located(request, now.common_us)
            self._market.observe(located, self._view.finder.distances, now.common_us)

    def viewed(self, credit: Amounts, now: Instant) -> Free:
        """What a race counts on: all that the view shows, and the `credit` that a move holds already."""
        room, capacity = self._view.free(now), self._view.topology.capacity
        if not credit:
            return room
        return lambda r: min(capacity[r], room(r) + credit[r]) if r in credit else room(r)

    def certain(self, credit: Amounts, proposed: Amounts, now: Instant) -> Free:
        """What a safe attempt counts on, beside what this agent's other safe attempts have `proposed`."""
        viewed, agents = self.viewed(credit, now), len(self._view.near)

        def free(resource: Resource) -> int:
            if resource.owner == self._satellite:
                return max(0, viewed(resource) - proposed[resource])
            if resource.kind in (Kind.CPU, Kind.MEMORY):
                return credit.get(resource, 0)
            # The agents around have lost the same races, and are turning to the same links.
            return max(0, viewed(resource) - agents * proposed[resource])

        return free

    def plan(self, request: Request, free: Free, move: Move | None) -> tuple[Plan | NoPlan, list[str]]:
        """Also returns the owners whose news could change it."""
        consulted = dict[str, None]()  # a set in a repeatable order

        def noted(resource: Resource) -> int:
            consulted[resource.owner] = None
            return free(resource)

        amounts = OnDemand(self._view.topology.capacity, noted)
        plan = partial(self._view.outlook.plan, self._planner, request, amounts, self._tariff, move)
        return self.timer.run(plan), list(consulted)

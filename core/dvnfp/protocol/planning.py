"""One try at a plan, on an agent's view and for as far ahead as the satellites' motion allows."""

from functools import partial

from dvnfp.model.decision import Reason
from dvnfp.model.request import Request, narrowed_to
from dvnfp.model.resources import Amounts, Free, Kind, OnDemand, Resource
from dvnfp.planners.attempt import NoPlan, Plan, attempt
from dvnfp.planners.handover import approaches
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.market import Market
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Entry
from dvnfp.protocol.view import View


class Planning:
    def __init__(self, satellite: str, planner: Planner, market: Market | None, view: View) -> None:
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

    def plan(
        self, request: Request, free: Free, moving: Entry | None, now: Instant
    ) -> tuple[Plan | NoPlan, list[str]]:
        """Also returns the owners whose news could change it."""
        view, consulted = self._view, dict[str, None]()  # a set in a repeatable order

        def noted(resource: Resource) -> int:
            consulted[resource.owner] = None
            return free(resource)

        amounts = OnDemand(view.topology.capacity, noted)
        plan: Plan | NoPlan = NoPlan(Reason.NO_ROUTE)
        least_us, old = now.common_us, None
        if moving and moving.ends_by_motion(view.timeline):
            least_us, old = max(least_us, moving.lease_until_us), moving.placement
        for planner, until_us in approaches(
            self._planner, view.timeline, request, now.common_us, least_us, old
        ):
            located = view.timeline.located(request, now.common_us, until_us)
            narrowed, finder = narrowed_to(located, view.reachable), view.finder_until(until_us)
            if (located.source and not narrowed.source) or (located.destination and not narrowed.destination):
                plan = NoPlan(Reason.NO_ROUTE)
            elif isinstance(plan := attempt(planner, narrowed, Context(finder, amounts, self._tariff)), Plan):
                break
        return plan, list(consulted)

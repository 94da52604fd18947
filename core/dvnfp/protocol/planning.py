"""One try at a plan, on an agent's view and for as far ahead as the satellites' motion allows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dvnfp.model.decision import Reason
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.planners.attempt import NoPlan, Plan, attempt
from dvnfp.planners.handover import approaches
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.market import Market
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Entry
from dvnfp.protocol.room import Derived
from dvnfp.protocol.view import View

_CONTESTED_SHARE = 0.5


class Tried(NamedTuple):
    plan: Plan | NoPlan
    consulted: tuple[str, ...]  # the owners in reach whose news could change it


class Planning:
    def __init__(self, planner: Planner, market: Market | None, view: View) -> None:
        self._planner = planner
        self._tariff = partial(view.board.tariff, market=market) if market else None
        self._view = view

    def plan(
        self, request: Request, credit: Amounts, setting: Entry | None, now: Instant, *, wary: bool
    ) -> Tried:
        """`credit` counts as free. `setting` is what motion is ending. A wary plan avoids races if it can."""
        view, room = self._view, self._view.free(now)
        capacity = view.topology.capacity
        consulted: dict[str, None] = {}  # a set in a repeatable order

        def credited(resource: Resource) -> int:
            if resource in credit:
                return min(capacity[resource], room[resource] + credit[resource])
            return room[resource]

        def noted(resource: Resource) -> int:
            consulted[resource.owner] = None
            return credited(resource)

        def uncontested(resource: Resource) -> int:
            """Without its last half, which others are likely to be racing for."""
            return max(0, credited(resource) - int(capacity[resource] * _CONTESTED_SHARE))

        free = Derived(room, noted)
        plan: Plan | NoPlan = NoPlan(Reason.NO_ROUTE)
        least_us = max(now.common_us, setting.lease_until_us if setting else now.common_us)
        old = setting.placement if setting else None
        for planner, until_us in approaches(
            self._planner, view.timeline, request, now.common_us, least_us, old
        ):
            located = view.timeline.located(request, now.common_us, until_us)
            narrowed, finder = self._narrowed(located), view.finder_until(until_us)
            if (located.source and not narrowed.source) or (located.destination and not narrowed.destination):
                plan = NoPlan(Reason.NO_ROUTE)
                continue
            for amounts in (Derived(room, uncontested), free) if wary else (free,):
                if isinstance(
                    plan := attempt(planner, narrowed, Context(finder, amounts, self._tariff)), Plan
                ):
                    return Tried(plan, ())
        return Tried(plan, tuple(owner for owner in consulted if owner in view.reachable))

    def _narrowed(self, request: Request) -> Request:
        """To the covering satellites that are in reach."""
        reachable = self._view.reachable

        def kept(covering: tuple[str, ...], delays_us: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(
                [us for satellite, us in zip(covering, delays_us, strict=False) if satellite in reachable]
            )

        if all(satellite in reachable for satellite in request.source + request.destination):
            return request
        return replace(
            request,
            source=tuple(filter(reachable.__contains__, request.source)),
            destination=tuple(filter(reachable.__contains__, request.destination)),
            uplinks_us=kept(request.source, request.uplinks_us),
            downlinks_us=kept(request.destination, request.downlinks_us),
        )

"""How long a placement lasts as the satellites move, and how to carry it on with its VNFs where they are."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from dvnfp.errors import InvalidPlacement
from dvnfp.model.placement import Placement, Walk, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Resource
from dvnfp.model.timeline import Timeline
from dvnfp.planners.interface import Context
from dvnfp.routing.distances import with_delays


def delay_at_us(timeline: Timeline, request: Request, placement: Placement, at_us: int) -> int | None:
    """The placement's end-to-end delay at that time.

    None if it lacks its ingress, its egress, a gateway or a link then, or misses its deadline.
    """
    try:
        return footprint(timeline.topology(at_us), timeline.located(request, at_us), placement).delay_us
    except InvalidPlacement:
        return None


def lasts_until_us(
    timeline: Timeline, request: Request, placement: Placement, from_us: int, until_us: int
) -> int:
    """The first time from `from_us` at which motion has ended the placement, or else `until_us`."""
    at_us = from_us if timeline.frame.orbiting else until_us
    while at_us < until_us and delay_at_us(timeline, request, placement, at_us) is not None:
        at_us = timeline.next_step_us(at_us) or until_us
    return min(at_us, until_us)


@dataclass(frozen=True)
class Staying:
    """A planner that keeps the old placement, if all of it works again."""

    old: Placement

    def plan(self, request: Request, context: Context) -> Placement | None:
        return self.old if context.fits(request, self.old) else None


@dataclass(frozen=True)
class Rerouting:
    """A planner that keeps the old hosts or site, and joins them by the quickest routes that have room."""

    old: Placement

    def plan(self, request: Request, context: Context) -> Placement | None:
        if self.old.site is not None:
            return context.cloud_placement(request, [self.old.site])
        stops = [{host: 0} for host in self.old.hosts]
        sources = with_delays(request.source, request.uplinks_us)
        destinations = with_delays(request.destination, request.downlinks_us)
        routes: list[Walk] = []
        taken = Counter[Resource]()

        def has_room(kbps: int, link: Resource) -> bool:
            return context.free[link] - taken[link] >= kbps

        for origins, targets, kbps in zip(
            [sources, *stops], [*stops, destinations], request.bandwidth_kbps, strict=True
        ):
            if (route := context.route(origins, targets, partial(has_room, kbps))) is None:
                return None
            routes.append(route)
            for a, b in pairwise(route):
                taken[context.topology.hops[a][b].resource] += kbps
        placement = Placement(self.old.hosts, tuple(routes))
        return placement if context.fits(request, placement) else None


@dataclass(frozen=True)
class Replanning:
    """A planner that asks `replan`. If that keeps the old placement, the VNFs stay but routes may change."""

    replan: Callable[[Request, Placement, Context], Placement | None]
    old: Placement

    def plan(self, request: Request, context: Context) -> Placement | None:
        if (chosen := self.replan(request, self.old, context)) != self.old:
            return chosen
        return Staying(self.old).plan(request, context) or Rerouting(self.old).plan(request, context)


@dataclass(frozen=True)
class Chosen:
    """A planner that returns a placement chosen already, so that `attempt` can check it."""

    placement: Placement

    def plan(self, request: Request, context: Context) -> Placement | None:
        return self.placement

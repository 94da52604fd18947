"""Planning round what is broken, drained or about to set, for an agent and a controller alike.

A drained satellite runs no new VNF, and carries a new placement only where there is no other way. What
must move may use it as a last resort, since a drain is never to cost a placement.
"""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import partial
from itertools import chain, product
from typing import NamedTuple

from dvnfp.model.decision import Cause, Reason
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request, narrowed_to
from dvnfp.model.resources import Amounts, Kind, OnDemand, Resource
from dvnfp.model.timeline import Timeline
from dvnfp.planners.attempt import NoPlan, Plan, attempt
from dvnfp.planners.handover import Rerouting, Staying
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.prices.layered import Tariff
from dvnfp.routing.damage import Damage
from dvnfp.routing.paths import PathFinder

_NONE = frozenset[str]()


class Move(NamedTuple):
    cause: Cause
    old: Placement
    ends_us: int  # for a handover, the time through which the new placement must last


@dataclass(frozen=True, slots=True)
class Outlook:
    """What whoever plans knows of the constellation at one moment."""

    timeline: Timeline
    now_us: int
    damage: Damage
    drained: frozenset[str]
    reachable: Set[str]
    finder: Callable[[int, frozenset[str]], PathFinder]  # for what lasts until then, without those satellites

    def trouble(self, request: Request, placement: Placement) -> Cause | None:
        """Why a running placement should move now, if it should."""
        if self.damage.breaks(placement):
            return Cause.BROKEN
        if placement.ingress not in self.reachable or placement.egress not in self.reachable:
            return Cause.OUT_OF_REACH
        return Cause.DRAINING if self._burdens(request, placement) else None

    def plan(
        self,
        planner: Planner,
        request: Request,
        free: Amounts,
        tariff: Callable[[Request], Tariff] | None,
        move: Move | None = None,
    ) -> Plan | NoPlan:
        """At a handover the VNFs stay where they are, unless that costs more delay than the margin."""
        first = partial(self._first_that_fits, request, free, tariff, move)
        if move and move.cause not in (Cause.SETTING, Cause.BROKEN):
            return first([Staying(move.old), planner])
        if not (move and move.cause is Cause.SETTING and request.vnfs):
            return first([planner])
        plan, margin_us = first([Rerouting(move.old), planner]), self.timeline.handover_margin_us
        if margin_us is None or isinstance(plan, NoPlan) or _places(plan.placement) != _places(move.old):
            return plan
        afresh = first([planner])
        return afresh if isinstance(afresh, Plan) and plan.delay_us - afresh.delay_us > margin_us else plan

    def _first_that_fits(
        self,
        request: Request,
        free: Amounts,
        tariff: Callable[[Request], Tariff] | None,
        move: Move | None,
        planners: Sequence[Planner],
    ) -> Plan | NoPlan:
        plan: Plan | NoPlan = NoPlan(Reason.NO_ROUTE)
        for (shunned, closed), each, until_us in product(
            self._detours(request, move), planners, self._horizons_us(request, move)
        ):
            located = self.timeline.located(request, self.now_us, until_us)
            narrowed = narrowed_to(located, self.reachable - shunned if shunned else self.reachable)
            if (located.source and not narrowed.source) or (located.destination and not narrowed.destination):
                plan = NoPlan(Reason.NO_ROUTE)
                continue
            room = OnDemand(free, partial(_unless_closed, free, closed)) if closed else free
            plan = attempt(each, narrowed, Context(self.finder(until_us, shunned), room, tariff))
            if isinstance(plan, Plan):
                # A VNF that needs nothing fits even on a drained satellite, and would be moved for ever.
                is_draining = move and move.cause is Cause.DRAINING
                is_no_better = is_draining and not self.drained.isdisjoint(plan.placement.hosts)
                return NoPlan(Reason.NO_ROOM) if is_no_better else plan
        return plan

    def _detours(
        self, request: Request, move: Move | None
    ) -> Iterator[tuple[frozenset[str], frozenset[str]]]:
        """In turn: the satellites not to touch, and those to run no VNF on."""
        yield self._shunned(request), self.drained
        if not self.drained:
            return
        if move and move.cause is not Cause.DRAINING:
            yield _NONE, _NONE
        elif not (move and self.drained.isdisjoint(move.old.hosts)):
            yield _NONE, self.drained

    def _horizons_us(self, request: Request, move: Move | None) -> tuple[int, ...]:
        """In turn, the times through which a plan must last. One that lasts a while is preferred."""
        least_us = max(self.now_us, move.ends_us) if move and move.cause is Cause.SETTING else self.now_us
        wanted_us = self.now_us + self.timeline.stay_us
        if request.end_us is not None:
            wanted_us = min(wanted_us, request.end_us - 1)
        is_later = wanted_us >= (self.timeline.next_step_us(least_us) or wanted_us + 1)
        return (wanted_us, least_us) if is_later else (least_us,)

    def _shunned(self, request: Request) -> frozenset[str]:
        """The drained satellites, but for those that alone cover one of its ends."""
        if not self.drained:
            return _NONE
        here = narrowed_to(self.timeline.located(request, self.now_us), self.reachable)
        return self.drained.difference(*filter(self.drained.issuperset, (here.source, here.destination)))

    def _burdens(self, request: Request, placement: Placement) -> bool:
        return bool(self.drained) and not (
            self.drained.isdisjoint(placement.hosts)
            and self._shunned(request).isdisjoint(chain(*placement.routes))
        )


def _places(placement: Placement) -> tuple[tuple[str, ...], str | None]:
    return placement.hosts, placement.site


def _unless_closed(free: Amounts, closed: frozenset[str], resource: Resource) -> int:
    return 0 if resource.owner in closed and resource.kind in (Kind.CPU, Kind.MEMORY) else free[resource]

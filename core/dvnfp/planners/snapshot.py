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
from dvnfp.model.resources import Amounts, OnDemand, Resource
from dvnfp.model.timeline import Timeline
from dvnfp.model.topology import in_order
from dvnfp.planners.attempt import NoPlan, Plan, attempt, guarded
from dvnfp.planners.handover import Chosen, Replanning, Rerouting, Staying
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.participant import PlanTimer
from dvnfp.planners.shortage import passed_over
from dvnfp.planners.situation import Situation
from dvnfp.routing.damage import Damage
from dvnfp.routing.paths import PathFinder

_Detour = tuple[frozenset[str], frozenset[str]]  # the satellites not to touch, and those to run no VNF on

_NONE = frozenset[str]()
_UNTIMED = PlanTimer()


class Move(NamedTuple):
    cause: Cause
    old: Placement
    ends_us: int  # for a handover, the time through which the new placement must last


@dataclass(frozen=True, slots=True)
class Snapshot:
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

    def why_it_moves(self, request: Request, move: Move) -> list[str]:
        """At most one sentence for people, which names the satellite or link that causes the move."""
        old, met = move.old, dict.fromkeys(chain(*move.old.routes))
        if move.cause is Cause.DRAINING:
            left = self.drained.intersection(old.hosts) or self._shunned(request)
            return [f"{satellite} was drained." for satellite in met if satellite in left][:1]
        if move.cause is Cause.REPLANNED:
            return []
        faults = [
            *(f"{satellite} was dead or cut off." for satellite in met if satellite not in self.reachable),
            *(
                f"The link {a} - {b} was down."
                for a, b in old.crossings
                if in_order(a, b) in self.damage.links
            ),
            *(
                f"{a} could not reach {b}."
                for a, b in old.cloud_crossings
                if (a, b) in self.damage.cloud_links
            ),
        ]
        return faults[:1]

    def why_not_quicker(self, request: Request, free: Amounts, situation: Situation, plan: Plan) -> list[str]:
        """Sentences for people, about the ways that a new request's plan does not take."""
        until_us = self._horizons_us(request, None)[0]
        asked = self._asking(request, free, situation, None, (_NONE, _NONE), until_us)
        if not (asked and asked[0].source and asked[0].destination):
            return []
        return passed_over(*asked, self.drained, plan.placement, plan.delay_us)

    def plan(
        self,
        planner: Planner,
        request: Request,
        free: Amounts,
        situation: Situation,
        move: Move | None = None,
        timer: PlanTimer = _UNTIMED,
    ) -> Plan | NoPlan:
        """Plan a new request, or the `move` of a running one, round what is broken, drained or setting.

        A move is for the planner's `replan` to choose, if it has one and that finds something in time.
        """
        first = partial(self._first_that_fits, request, free, situation, move)
        if move and (replan := getattr(planner, "replan", None)):
            is_free_choice = move.cause is Cause.REPLANNED
            chosen = timer.run(
                partial(self._free_choice, replan, request, free, situation, move)
                if is_free_choice
                else partial(first, [Replanning(replan, move.old)])
            )
            if isinstance(chosen, NoPlan) and chosen.reason is Reason.PLANNER_FAILED:
                situation.count_failure("replan", chosen.detail)
            if is_free_choice or isinstance(chosen, Plan):
                return chosen
        plan = timer.run(partial(self._usual_choice, first, planner, request, move))
        if isinstance(plan, NoPlan) and plan.reason is Reason.NO_ROOM and plan.detail and self.drained:
            return plan._replace(detail=f"{plan.detail}, not counting those that are drained")
        return plan

    def _usual_choice(
        self,
        first: Callable[[Sequence[Planner]], Plan | NoPlan],
        planner: Planner,
        request: Request,
        move: Move | None,
    ) -> Plan | NoPlan:
        """Plan without the planner's `replan`.

        At a handover the VNFs stay where they are, unless that costs more delay than the margin.
        """
        if move and move.cause not in (Cause.SETTING, Cause.BROKEN):
            return first([Staying(move.old), planner])
        if not (move and move.cause is Cause.SETTING and request.vnfs):
            return first([planner])
        plan, margin_us = first([Rerouting(move.old), planner]), self.timeline.handover_margin_us
        if margin_us is None or isinstance(plan, NoPlan) or _places(plan.placement) != _places(move.old):
            return plan
        afresh = first([planner])
        return afresh if isinstance(afresh, Plan) and plan.delay_us - afresh.delay_us > margin_us else plan

    def _free_choice(
        self,
        replan: Callable[[Request, Placement, Context], Placement | None],
        request: Request,
        free: Amounts,
        situation: Situation,
        move: Move,
    ) -> Plan | NoPlan:
        """Ask `replan` whether it would rather move a placement that is in no trouble.

        Since nothing is wrong, it is asked once, and only about what will last a while.
        """
        until_us, detour = self._horizons_us(request, move)[0], (self._shunned(request), self.drained)
        asked = self._asking(request, free, situation, move, detour, until_us)
        if not (asked and asked[0].source and asked[0].destination):
            return NoPlan(Reason.NO_ROUTE)
        chosen = guarded(replan, asked[0], move.old, asked[1])
        if chosen is None or (isinstance(chosen, Placement) and chosen == move.old):
            return NoPlan(Reason.NO_ROOM)
        return chosen if isinstance(chosen, NoPlan) else attempt(Chosen(chosen), *asked)

    def _first_that_fits(
        self,
        request: Request,
        free: Amounts,
        situation: Situation,
        move: Move | None,
        planners: Sequence[Planner],
    ) -> Plan | NoPlan:
        plan: Plan | NoPlan = NoPlan(Reason.NO_ROUTE)
        for detour, each, until_us in product(
            self._detours(request, move), planners, self._horizons_us(request, move)
        ):
            asked = self._asking(request, free, situation, move, detour, until_us)
            plan = attempt(each, *asked) if asked else NoPlan(Reason.NO_ROUTE)
            if isinstance(plan, Plan):
                # A VNF that needs nothing fits even on a drained satellite, and would be moved for ever.
                is_draining = move and move.cause is Cause.DRAINING
                is_no_better = is_draining and not self.drained.isdisjoint(plan.placement.hosts)
                return NoPlan(Reason.NO_ROOM) if is_no_better else plan
        return plan

    def _asking(
        self,
        request: Request,
        free: Amounts,
        situation: Situation,
        move: Move | None,
        detour: _Detour,
        until_us: int,
    ) -> tuple[Request, Context] | None:
        """The request and the context to give a planner. None if an end has no covering satellite left."""
        (shunned, closed), located = detour, self.timeline.located(request, self.now_us, until_us)
        narrowed = narrowed_to(located, self.reachable - shunned if shunned else self.reachable)
        if (located.source and not narrowed.source) or (located.destination and not narrowed.destination):
            return None
        room = OnDemand(free, partial(_unless_closed, free, closed)) if closed else free
        return narrowed, Context(
            self.finder(until_us, shunned), room, None, situation, move.cause if move else None
        )

    def _detours(self, request: Request, move: Move | None) -> Iterator[_Detour]:
        """The ways of avoiding drained satellites, in the order in which they are tried: strictest first."""
        yield self._shunned(request), self.drained
        if not self.drained:
            return
        if move and move.cause is not Cause.DRAINING:
            yield _NONE, _NONE
        elif not (move and self.drained.isdisjoint(move.old.hosts)):
            yield _NONE, self.drained

    def _horizons_us(self, request: Request, move: Move | None) -> tuple[int, ...]:
        """The times through which a plan must last, to be tried in turn. The later one is preferred."""
        least_us = max(self.now_us, move.ends_us) if move and move.cause is Cause.SETTING else self.now_us
        wanted_us = self.now_us + self.timeline.stay_us
        if request.end_us is not None:
            wanted_us = min(wanted_us, request.end_us - 1)
        is_later = wanted_us >= (self.timeline.next_step_us(least_us) or wanted_us + 1)
        return (wanted_us, least_us) if is_later else (least_us,)

    def _shunned(self, request: Request) -> frozenset[str]:
        """The drained satellites, except those that alone cover one of the request's ends."""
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
    return 0 if resource.owner in closed and resource.name else free[resource]

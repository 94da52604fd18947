"""A chain's life: its state at each moment for which it was wanted. Every figure over time is a sum over it.

It is made from what the satellites reported: a chain's numbered spans, and the outages of links and
satellites. What they did not report is unknown, and is counted neither for nor against the chain.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from dvnfp.model.decision import Decision, Ending, Span
from dvnfp.model.outage import Outage, Part
from dvnfp.model.request import Request
from dvnfp.planners.handover import delay_at_us
from dvnfp.protocol.clock import NEVER_US, soonest
from dvnfp.results.observed import Observed
from dvnfp.scenario import Scenario, timeline_of


class State(Enum):
    UP = auto()
    DOWN_BY_FAULT = auto()
    DOWN_BY_MOTION = auto()
    UNKNOWN = auto()


class Stretch(NamedTuple):
    from_us: int
    until_us: int
    state: State
    span: Span  # the latest that had begun

    @property
    def may_carry(self) -> bool:
        """Whether the chain had its span's placement in this stretch, and is not known to have been down."""
        is_placed = self.span.end_us is None or self.from_us < self.span.end_us
        return self.state is State.UP or (self.state is State.UNKNOWN and is_placed)


Life = list[Stretch]  # in order, with no gaps, from its first placement on
Lived = tuple[Request, Decision, Life]


class Lives:
    def __init__(self, scenario: Scenario, outages: Iterable[Outage], until_us: int) -> None:
        """Prepare to work out lives, all of which end by `until_us`.

        Each part's `outages` must be in order, and must not overlap.
        """
        self._timeline = timeline_of(scenario)
        self._until_us = until_us
        self._outages: dict[Part, list[Outage]] = {}
        for outage in outages:
            self._outages.setdefault(outage.part, []).append(outage)

    def of(self, request: Request, decision: Decision) -> Life:
        life, spans = Life(), decision.spans
        for span, later in zip(spans, (*spans[1:], None), strict=False):
            end_us = self._within_us(span.end_us)
            life += self._with_outages(Stretch(span.start_us, end_us, State.UP, span))
            next_us = self._within_us(later.start_us if later else _wanted_until_us(request, decision, span))
            gap = Stretch(end_us, next_us, State.UNKNOWN, span)
            if later is None and decision.is_unheard:
                life += self._with_outages(gap)
            elif gap.from_us < gap.until_us:
                has_missed_moves = later and later.number > span.number + 1
                life.append(
                    gap if has_missed_moves else gap._replace(state=self._why_it_ended(request, span))
                )
        return life

    def _within_us(self, at_us: int | None) -> int:
        return self._until_us if at_us is None else min(at_us, self._until_us)

    def _why_it_ended(self, request: Request, span: Span) -> State:
        timeline, end_us = self._timeline, span.end_us or 0
        has_set = timeline.frame.orbiting and delay_at_us(timeline, request, span.placement, end_us) is None
        return State.DOWN_BY_MOTION if has_set else State.DOWN_BY_FAULT

    def _with_outages(self, whole: Stretch) -> Iterator[Stretch]:
        """A stretch cut into pieces, wherever a part of its placement was out of use or silent."""
        from_us, until_us, _, span = whole
        outages = list(self._outages_during(whole)) if self._outages else ()
        turns_us = {at_us for o in outages for at_us in (o.from_us, _end_us(o)) if from_us < at_us < until_us}
        for start_us, end_us in pairwise((from_us, *sorted(turns_us), until_us)):
            present = [outage for outage in outages if outage.overlaps(start_us, start_us)]
            state = State.UNKNOWN if present else whole.state
            if not all(outage.is_silence for outage in present):
                state = State.DOWN_BY_FAULT
            if start_us < end_us:
                yield Stretch(start_us, end_us, state, span)

    def _outages_during(self, stretch: Stretch) -> Iterator[Outage]:
        for part in stretch.span.placement.parts & self._outages.keys():
            outages = self._outages[part]
            first = bisect_right(outages, stretch.from_us, key=_end_us)
            yield from outages[first : bisect_right(outages, stretch.until_us, key=lambda o: o.from_us)]


def lived(
    scenario: Scenario,
    observed: Observed | None,
    last_end_us: int,
    entries: Iterable[tuple[Request, Decision]],
) -> Iterator[Lived]:
    """Each request with its decision and its life. The decision's times down and unknown are filled in.

    Whole lifetimes count on every engine, however soon it stopped. Under motion a run lasts that long anyway.
    """
    stopped_us = observed.stopped_us if observed else last_end_us
    until_us = stopped_us if scenario.sky else max(stopped_us, last_end_us)
    lives = Lives(scenario, observed.outages if observed else (), until_us)
    for request, decision in entries:
        life = lives.of(request, decision)
        if observed and not observed.is_steady:
            life = _unknown_from(stopped_us, life)
        if (
            len(life) > 1
            or decision.down_us
            or decision.unknown_us
            or (life and life[0].state is not State.UP)
        ):
            decision = replace(
                decision,
                down_us=time_us(life, State.DOWN_BY_FAULT, State.DOWN_BY_MOTION),
                down_by_motion_us=time_us(life, State.DOWN_BY_MOTION),
                unknown_us=time_us(life, State.UNKNOWN),
            )
        yield request, decision, life


def _unknown_from(at_us: int, life: Life) -> Life:
    before = [each._replace(until_us=min(at_us, each.until_us)) for each in life if each.from_us < at_us]
    after = [each._replace(from_us=max(at_us, each.from_us)) for each in life if at_us < each.until_us]
    return before + [stretch._replace(state=State.UNKNOWN) for stretch in after]


def time_us(life: Sequence[Stretch], *states: State) -> int:
    return sum([stretch.until_us - stretch.from_us for stretch in life if stretch.state in states])


def _wanted_until_us(request: Request, decision: Decision, last: Span) -> int | None:
    if decision.ended in (Ending.LAPSED, Ending.LOST):
        return request.end_us
    return last.end_us if decision.released_us is None else soonest(decision.released_us, request.end_us)


def _end_us(outage: Outage) -> int:
    return NEVER_US if outage.until_us is None else outage.until_us

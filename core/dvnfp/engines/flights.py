"""Handover on the engines that decide in no time: at each step, what motion has ended is placed again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dvnfp.model.decision import Decision, Ending, Span
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Resource, add, subtract
from dvnfp.model.timeline import Timeline
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.planners.handover import OF_THE_MOMENT, delay_at_us


@dataclass(slots=True)
class Sequel:
    """What came after a request's first placement."""

    cuts_us: list[int] = field(default_factory=list)  # when each span was ended
    moves: list[Span] = field(default_factory=list)
    why: str = ""  # the last one has no successor

    def told_of(self, first: Decision) -> Decision:
        spans = [*first.spans, *self.moves]
        spans[: len(self.cuts_us)] = map(Span.cut_at, spans, self.cuts_us)
        if len(self.cuts_us) < len(spans):
            return first.with_spans(spans, first.ended)
        return replace(
            first.with_spans(spans, Ending.LOST), detail=f"it could not be placed again: {self.why}"
        )


Sequels = dict[str, Sequel]


@dataclass(slots=True)
class _Flight:
    request: Request
    placement: Placement
    usage: dict[Resource, int]  # empty while it waits


class Flights:
    def __init__(
        self,
        timeline: Timeline,
        free: dict[Resource, int],
        plan: Callable[[Request, Placement], Plan | NoPlan],
        sequels: Sequels | None,
    ) -> None:
        self._timeline = timeline
        self._free = free
        self._plan = plan
        self._sequels = Sequels() if sequels is None else sequels
        self._flights: list[_Flight] = []

    @property
    def any(self) -> bool:
        return bool(self._flights)

    def begin(self, request: Request, plan: Plan) -> dict[Resource, int]:
        """Returns its usage, which is kept up to date."""
        self._flights.append(flight := _Flight(request, plan.placement, dict(plan.usage)))
        return flight.usage

    def hand_over(self, now_us: int) -> None:
        living = [f for f in self._flights if f.request.end_us is None or f.request.end_us > now_us]
        self._flights = [flight for flight in living if self._carry_on(flight, now_us)]

    def _carry_on(self, flight: _Flight, now_us: int) -> bool:
        request, sequel = flight.request, self._sequels.get(flight.request.id) or Sequel()
        if len(sequel.cuts_us) == len(sequel.moves):
            if delay_at_us(self._timeline, request, flight.placement, now_us) is not None:
                return True
            self._sequels[request.id] = sequel
            sequel.cuts_us.append(now_us)
            add(self._free, flight.usage)
            flight.usage.clear()
        if isinstance(plan := self._plan(request, flight.placement), NoPlan):
            sequel.why = plan.detail or plan.reason
            return (
                plan.reason in OF_THE_MOMENT and now_us < sequel.cuts_us[-1] + self._timeline.longest_gap_us
            )
        subtract(self._free, plan.usage)
        flight.placement = plan.placement
        flight.usage.update(plan.usage)
        sequel.moves.append(
            Span(
                agent=plan.placement.ingress,
                attempts=1,
                conflicts=0,
                placement=plan.placement,
                delay_us=plan.delay_us,
                start_us=now_us,
                end_us=request.end_us,
                handover=True,
            )
        )
        return True

"""A controller on the ground, timed as `sim` times the agents: links take their delays, and thinking none.

It sits at the scenario's first cloud site and is the only one to reserve, so its state is exact and it never
loses a race. A request reaches a covering satellite, which relays it down. The controller plans, and sends to
that satellite and to every owner at once. The owners confirm straight to that satellite. As on board, the
placement is usable when the client's satellite knows that every owner holds its share. It heals what
faults break, for as long as it can be reached.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import heappop, heappush

from dvnfp.engines.batches import Constellation, foreseen_ending
from dvnfp.engines.ground_conditions import GroundConditions
from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.request import Request
from dvnfp.planners.attempt import NoPlan, Plan, conclude
from dvnfp.planners.interface import Planner
from dvnfp.protocol.clock import NEVER_US
from dvnfp.protocol.timing import Timing
from dvnfp.results.logbook import Logbook
from dvnfp.results.observed import Observed
from dvnfp.scenario import Scenario


def ground(scenario: Scenario, logbook: Logbook, planner: Planner) -> None:
    _Controller(scenario, logbook, planner).play()


class _Controller:
    def __init__(self, scenario: Scenario, logbook: Logbook, planner: Planner) -> None:
        self._scenario = scenario
        self._logbook = logbook
        self._conditions = GroundConditions(scenario)
        self._timing = Timing(scenario.protocol)
        self._constellation = Constellation(scenario, planner, logbook, self._conditions)
        self._relayed: dict[str, tuple[str, int]] = {}  # by whom each is, and when the controller hears

    def play(self) -> None:
        logbook, conditions, now_us = self._logbook, self._conditions, 0
        heard = self._as_heard(logbook.begin(self._scenario, "ground"))
        try:
            for batch in self._constellation.batches(heard, lambda request: self._relayed[request.id][1]):
                if conditions.link_changes:
                    logbook.note_link_changes(conditions.link_changes)
                for request in batch:
                    relay, now_us = self._relayed.pop(request.id)
                    logbook.enter(self._decide(request, relay, now_us))
            if self._scenario.faults:
                now_us = max(now_us, max(self._played_out_us()))
        finally:
            if self._scenario.faults:
                logbook.observed = Observed(
                    run_id="ground",
                    stopped_us=now_us,
                    link_changes=conditions.link_changes,
                    outages=conditions.outages,
                )

    def _as_heard(self, trace: Iterable[Request]) -> Iterator[Request]:
        """In the order in which they reach the controller. Those that never do go local."""
        conditions, rng = self._conditions, random.Random(self._scenario.traffic.seed)
        on_the_way: list[tuple[int, int, Request]] = []
        for number, request in enumerate(trace):
            while on_the_way and on_the_way[0][0] <= request.arrival_us:
                yield heappop(on_the_way)[-1]
            covering = conditions.timeline.located(request, request.arrival_us).source
            alive = [s for s in covering if not conditions.is_dead(s, request.arrival_us)]
            if heard_us := _first_heard_us(request, alive, conditions, self._timing):
                relay = rng.choice(list(heard_us))
                self._relayed[request.id] = relay, heard_us[relay]
                heappush(on_the_way, (heard_us[relay], number, request))
            else:
                reason = Reason.NO_AGENT if covering else Reason.UNCOVERED
                detail = "the controller was out of reach" if alive else ""
                self._logbook.enter(Decision(id=request.id, reason=reason, detail=detail, latency_us=0))
        yield from (request for _, _, request in sorted(on_the_way))

    def _decide(self, request: Request, relay: str, now_us: int) -> Decision:
        plan, back_us = self._constellation.plan(request), self._conditions.ready_in_us((), relay, now_us)
        if isinstance(plan, Plan):
            ready_in_us = self._conditions.ready_in_us([r.owner for r in plan.usage], relay, now_us)
            if request.end_us is not None and request.end_us <= now_us + ready_in_us:
                plan = NoPlan(Reason.TIMED_OUT)
            else:
                back_us = ready_in_us
        self._constellation.settle(request, plan, conflicts=0)
        ended = foreseen_ending(self._scenario, request)
        decision = conclude(request, plan, agent=relay, attempts=1, conflicts=0, start_us=now_us, ended=ended)
        return replace(decision, latency_us=now_us + back_us - request.arrival_us)

    def _played_out_us(self) -> Iterator[int]:
        """A client on board watches until the last fault has shown, and what is down is healed or lost."""
        conditions, timing = self._conditions, self._timing
        yield conditions.turns_us[-1] + timing.suspect_us + timing.suspect_us
        standing_us = {
            outage.part: outage.from_us for outage in conditions.outages if outage.until_us is None
        }
        for request, decision in self._logbook.entries():
            for last in decision.spans[-1:]:
                down_us = [standing_us[part] for part in last.placement.parts if part in standing_us]
                down_us += [last.end_us or 0] if decision.ended is Ending.LOST else []
                end_us = request.end_us or NEVER_US
                yield min(end_us, min(down_us) + timing.down_us) if down_us else last.start_us


def _first_heard_us(
    request: Request, relays: Sequence[str], conditions: GroundConditions, timing: Timing
) -> dict[str, int]:
    """By relay. While the controller is out of reach, a request waits for as long as an agent may take."""
    limit_us = request.arrival_us + min(timing.decision_us, request.duration_us or timing.decision_us)
    for at_us in (
        request.arrival_us,
        *(us for us in conditions.turns_us if request.arrival_us < us < limit_us),
    ):
        ways_us = {relay: conditions.to_controller_us(relay, at_us) for relay in relays}
        heard_us = {relay: at_us + way_us for relay, way_us in ways_us.items() if way_us is not None}
        if heard_us := {relay: us for relay, us in heard_us.items() if relay in conditions.reachable(us)}:
            return heard_us
    return {}

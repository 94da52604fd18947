"""A controller on the ground, timed as `sim` times the agents: links take their delays, and thinking none.

It sits at the scenario's first cloud site and is the only one to reserve, so its state is exact and it never
loses a race. A request reaches a covering satellite, which relays it down. The controller plans, and sends to
that satellite and to every owner at once. The owners confirm straight to that satellite. As on board, the
placement is usable when the client's satellite knows that every owner holds its share. It heals what
faults break, for as long as it can be reached.
"""

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dvnfp.engines.batches import Constellation
from dvnfp.engines.flights import Sequels, with_sequels
from dvnfp.engines.ground_conditions import GroundConditions
from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.request import Request
from dvnfp.planners.attempt import NoPlan, Plan, conclude
from dvnfp.planners.interface import Planner
from dvnfp.protocol.clock import NEVER_US
from dvnfp.protocol.timing import Timing
from dvnfp.results.run import Observed
from dvnfp.scenario import Scenario


def ground(
    scenario: Scenario, trace: Sequence[Request], planner: Planner, sequels: Sequels
) -> tuple[list[Decision], Observed | None]:
    """The decisions and, if the scenario has faults, the record of those."""
    conditions, timing = GroundConditions(scenario), Timing(scenario.protocol)
    constellation, rng = (
        Constellation(scenario, planner, sequels, conditions),
        random.Random(scenario.traffic.seed),
    )
    decisions: list[Decision] = []
    relays: dict[str, str] = {}  # by request, as is the time at which the controller hears of it
    heard_us: dict[str, int] = {}
    for request in trace:
        covering = conditions.timeline.located(request, request.arrival_us).source
        alive = [satellite for satellite in covering if not conditions.is_dead(satellite, request.arrival_us)]
        if linked := _first_heard_us(request, alive, conditions, timing):
            relays[request.id] = relay = rng.choice(list(linked))
            heard_us[request.id] = linked[relay]
        else:
            reason = Reason.NO_AGENT if covering else Reason.UNCOVERED
            detail = "the controller was out of reach" if alive else ""
            decisions.append(Decision(id=request.id, reason=reason, detail=detail, latency_us=0))

    for batch in constellation.batches([r for r in trace if r.id in relays], lambda r: heard_us[r.id]):
        for request in batch:
            relay, now_us = relays[request.id], heard_us[request.id]
            plan, back_us = constellation.plan(request), conditions.ready_in_us((), relay, now_us)
            if isinstance(plan, Plan):
                ready_in_us = conditions.ready_in_us(
                    [resource.owner for resource in plan.usage], relay, now_us
                )
                if request.end_us is not None and request.end_us <= now_us + ready_in_us:
                    plan = NoPlan(Reason.TIMED_OUT)
                else:
                    back_us = ready_in_us
            constellation.settle(request, plan, conflicts=0)
            ended = None if request.end_us is None else Ending.COMPLETED
            decision = conclude(
                request, plan, agent=relay, attempts=1, conflicts=0, start_us=now_us, ended=ended
            )
            decisions.append(replace(decision, latency_us=now_us + back_us - request.arrival_us))
    decisions = with_sequels(decisions, sequels)
    if not scenario.faults:
        return decisions, None
    stopped_us = max([*heard_us.values(), *_played_out_us(trace, decisions, conditions, timing)])
    return decisions, Observed(
        run_id="ground",
        stopped_us=stopped_us,
        link_changes=conditions.link_changes,
        outages=conditions.outages,
    )


def _played_out_us(
    trace: Sequence[Request], decisions: Sequence[Decision], conditions: GroundConditions, timing: Timing
) -> Iterator[int]:
    """A client on board watches until the last fault has shown, and what is down has healed or is lost."""
    yield conditions.turns_us[-1] + timing.suspect_us + timing.suspect_us
    standing_us = {outage.part: outage.from_us for outage in conditions.outages if outage.until_us is None}
    ends_us = {request.id: request.end_us or NEVER_US for request in trace}
    for decision in decisions:
        for last in decision.spans[-1:]:
            down_us = [standing_us[part] for part in last.placement.parts if part in standing_us]
            down_us += [last.end_us or 0] if decision.ended is Ending.LOST else []
            yield min(ends_us[decision.id], min(down_us) + timing.down_us) if down_us else last.start_us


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

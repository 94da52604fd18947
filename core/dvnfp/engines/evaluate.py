"""A whole run on one of the engines that need no daemons."""

import random
from collections.abc import Iterable, Iterator

from dvnfp.engines.batches import ENGINES, Settled
from dvnfp.errors import InputError, suggestion
from dvnfp.metrics import Slot, sample_slots
from dvnfp.model.decision import Ending
from dvnfp.model.request import Request, checked_trace
from dvnfp.planners.attempt import conclude
from dvnfp.planners.interface import Planner
from dvnfp.planners.registry import load_planner
from dvnfp.run import Run, in_order_of
from dvnfp.scenario import Scenario


def evaluate(
    scenario: Scenario, requests: Iterable[Request], *, engine: str = "rounds", planner: Planner | None = None
) -> Run:
    """Decide every request in this process, with `planner` or else with the scenario's."""
    if planner is not None:
        scenario = scenario.with_planner(name=type(planner).__name__)
    trace, rng = checked_trace(requests, scenario.topology), random.Random(scenario.traffic.seed)
    decisions = (
        conclude(
            request,
            plan,
            agent=rng.choice(request.source) if request.source else None,
            attempts=conflicts + 1,
            conflicts=conflicts,
            start_us=request.arrival_us,
            ended=None if request.duration_us is None else Ending.COMPLETED,
        )
        for request, plan, conflicts in _settle(scenario, trace, engine, planner)
    )
    return Run(scenario=scenario, engine=engine, requests=trace, decisions=in_order_of(trace, decisions))


def sample(scenario: Scenario, trace: Iterable[Request], engine: str) -> list[Slot]:
    """What `evaluate(...).slots` would be, without a decision for each request: for studies of many runs."""
    settled = _settle(scenario, trace, engine, None)
    return sample_slots(scenario, ((request, plan, request.end_us) for request, plan, _ in settled))


def _settle(
    scenario: Scenario, trace: Iterable[Request], engine: str, planner: Planner | None
) -> Iterator[Settled]:
    if engine not in ENGINES:
        raise InputError(f"unknown engine {engine!r}{suggestion(engine, ENGINES)}")
    return ENGINES[engine](scenario, trace, load_planner(scenario.planner) if planner is None else planner)

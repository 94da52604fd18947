"""A whole run on one of the engines that need no daemons."""

from collections.abc import Iterable

from dvnfp.engines.batches import ENGINES
from dvnfp.errors import InputError, suggestion
from dvnfp.model.request import Request, checked_trace
from dvnfp.planners.registry import load_planner
from dvnfp.run import Run, in_order_of
from dvnfp.scenario import Scenario


def evaluate(scenario: Scenario, requests: Iterable[Request], *, engine: str = "rounds") -> Run:
    """Decide every request in this process, with the scenario's planner."""
    if engine not in ENGINES:
        raise InputError(f"unknown engine {engine!r}{suggestion(engine, ENGINES)}")
    trace = checked_trace(requests, scenario.topology)
    decisions = ENGINES[engine](scenario, trace, load_planner(scenario.planner))
    return Run(scenario=scenario, engine=engine, requests=trace, decisions=in_order_of(trace, decisions))

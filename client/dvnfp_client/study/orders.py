"""Why, in one batch, Algorithm 1 beats a controller that has the same planner and knows more.

It serves every first choice before any second one, so fewer requests are left to take a detour. If that is
the reason, the controller should catch up when only the order of its batch is changed, and a random change
of order should do nothing. `bench/ground.py` shows that detours are the cause where there is no batch, too.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import dvnfp
from dvnfp import Context, Outcome, Request, Run, Scenario
from dvnfp.planners.attempt import Plan, attempt
from dvnfp.planners.registry import load_planner
from dvnfp.routing.paths import shared_finder

ORDERS = (
    "D-VNFP",
    "Central, in order of arrival",
    "Central, in a random order",
    "Central, first those that fit on their quickest path",
    "Central, first those that win D-VNFP's first round",
    "Central, in the order that D-VNFP settles them",
)
FIGURES = (
    "Bandwidth cost, Mbps",
    "Network delay, ms",
    "On the edge, %",
    "Of those, on a detour, %",
    "Of those, not in their first-choice placement, %",
)


@dataclass(frozen=True)
class OrderTrial:
    scenario: Scenario  # of one batch

    def __call__(self) -> list[list[float | None]]:
        """`FIGURES` for each of `ORDERS`."""
        scenario, batch = self.scenario, dvnfp.generate_trace(self.scenario)
        in_rounds = dvnfp.evaluate(scenario, batch, engine="rounds")
        no_second_choice = replace(
            scenario.with_planner(paths=1), topology=replace(scenario.topology, cloud_links=())
        )
        first_choices = dvnfp.evaluate(no_second_choice, batch, engine="central")
        orders = (
            batch,
            random.Random(scenario.traffic.seed).sample(batch, len(batch)),
            _sorted_by(batch, [decision.placement is None for decision in first_choices.decisions]),
            _sorted_by(batch, [decision.attempts > 1 for decision in in_rounds.decisions]),
            _sorted_by(batch, [decision.attempts for decision in in_rounds.decisions]),
        )
        runs = [in_rounds, *(dvnfp.evaluate(scenario, order, engine="central") for order in orders)]
        return [_figures(run) for run in runs]


def _sorted_by(batch: Sequence[Request], ranks: Sequence[int]) -> list[Request]:
    return [request for request, _ in sorted(zip(batch, ranks, strict=True), key=lambda pair: pair[1])]


def _figures(run: Run) -> list[float | None]:
    scenario, summary = run.scenario, run.summary
    planner, topology = load_planner(scenario.planner), scenario.topology
    empty = Context(shared_finder(topology, scenario.planner.paths), topology.capacity)
    detours, compromises = [], []
    for request, decision in zip(run.requests, run.decisions, strict=True):
        if decision.outcome is Outcome.EDGE and isinstance(ideal := attempt(planner, request, empty), Plan):
            detours.append(decision.delay_us != ideal.delay_us)
            compromises.append(decision.placement != ideal.placement)
    shares = summary.edge / summary.requests, fmean(detours), fmean(compromises)
    return [summary.bandwidth_cost_mbps, summary.network_delay_ms, *(100 * share for share in shares)]

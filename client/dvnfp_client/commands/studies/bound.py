"""`dvnfp bound`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

import dvnfp
from dvnfp import InputError
from dvnfp.files.text import format_json
from dvnfp_client.commands import options as o
from dvnfp_client.terminal import display, figures


def bound(
    scenario_name: o.ScenarioName = "paper",
    trace: o.Trace = None,
    batch: o.Batch = None,
    seed: o.Seed = None,
    planner: o.PlannerName = None,
    engine: Annotated[str, Option(metavar="NAME", help="sim, rounds, central, game or ground.")] = "rounds",
    time_limit_s: Annotated[
        float,
        Option(min=0, max=1e6, metavar="N", help="For each of the exact solver's three steps. 0 skips it."),
    ] = 20,
    as_json: o.AsJson = False,
) -> None:
    """Find the least costs of one batch, or a bound on them, and a planner's gap to that.

    The planner's run says which requests are admitted.
    """
    if engine == "live":
        raise InputError("for the live engine, use: dvnfp run --batch M --bound")
    scenario = o.flown_scenario(scenario_name, planner, None)
    scenario = o.with_traffic_flags(scenario, trace, seed, batch)
    scenario = scenario if trace else scenario.with_traffic(arrivals="batch")
    run = dvnfp.evaluate(scenario, o.requests(scenario, trace, to_bound=True), engine=engine)
    with display.waiting("Solving"):
        least = dvnfp.bound_run(run, time_limit_s=time_limit_s)
    if as_json:
        costs = {cost: getattr(run.summary, cost) for cost in ("network_delay_ms", "bandwidth_cost_mbps")}
        print(format_json({"version": 1, "run": costs, "bound": least and asdict(least)}), end="")
    else:
        display.say(f"{figures.title(run.overview)}\n")
        display.show_gaps(run.overview, least)

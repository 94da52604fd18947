"""`dvnfp compare`."""

from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp.errors import check_choice
from dvnfp.planners.registry import chosen_planner, load_planner
from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.study import comparison, evaluation
from dvnfp_client.study.trials import Contender
from dvnfp_client.terminal import display


def compare(
    scenario_name: o.ScenarioName = "paper",
    planner: Annotated[
        list[str] | None, Option(metavar="NAME[@ENGINE]", help="May be repeated. The first is the baseline.")
    ] = None,
    engine: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="For planners that name none. May be repeated. Default: rounds."),
    ] = None,
    seeds: Annotated[int, Option(min=1, max=10_000, metavar="N", help="How many traces.")] = 10,
    seed: Annotated[int | None, Option(metavar="N", help="The first seed. Default: the scenario's.")] = None,
    out: o.Out = None,
    trace: o.Trace = None,
    rate: o.Rate = None,
    slots: o.Slots = None,
    continuous: o.Continuous = False,
    batch: o.Batch = None,
    link_delays: o.LinkDelays = None,
    workers: o.Workers = None,
    with_bound: o.WithBound = False,
    sites: o.Sites = None,
    time_scale: o.TimeScale = None,
) -> None:
    """Run planners and engines on the same traces, and report their paired differences.

    With neither --planner nor --engine, it compares D-VNFP with the paper's two baselines.
    """
    scenario = o.introduced_scenario(scenario_name, time_scale).with_protocol(link_delays=link_delays)
    scenario = o.with_traffic_flags(scenario, trace, seed, batch, rate, slots, continuous, sites)
    if planner or engine:
        contenders = _contenders(
            planner or [chosen_planner(scenario, None).planner.name], engine or ["rounds"]
        )
    else:
        contenders = list(evaluation.ALGORITHMS.values())
    for contender in contenders:
        check_choice("engine", contender.engine, o.ENGINE_NAMES)
        load_planner(scenario.with_planner(name=contender.planner).planner)
    if len(contenders) < 2:
        raise InputError(
            f"there is nothing to compare {contenders[0]} with; give another --planner or --engine"
        )

    requests = tuple(o.given_trace(trace, scenario)) if trace else None
    if with_bound:
        o.requests(scenario, trace, to_bound=True)
    with results_folder(out, "compare") as folder:
        all_seeds = range(scenario.traffic.seed, scenario.traffic.seed + seeds)
        with display.progress("Runs", len(contenders) * seeds) as advance:
            compared = comparison.compare(
                scenario, contenders, all_seeds, requests, workers, advance, with_bound=with_bound
            )

        from dvnfp_client.reports import comparison_report as report  # matplotlib is slow to load

        report.write_comparison(compared, folder)
    display.say(f"\n{report.introduction(compared)}\n")
    for label, rows in report.tables(compared).items():
        display.table((label, *report.HEADERS[1:]), rows)
    if with_bound:
        display.table(report.GAP_HEADERS, report.gaps(compared))
    for line in (*report.warnings(compared), f"The comparison is in {folder}"):
        display.say(line)


def _contenders(planners: list[str], engines: list[str]) -> list[Contender]:
    contenders = []
    for text in planners:
        name, at, engine = text.rpartition("@")
        # A path may have an @ too, but then its class follows.
        contenders += (
            [Contender(name, engine)] if at and ":" not in engine else [Contender(text, e) for e in engines]
        )
    return list(dict.fromkeys(contenders))

"""`reproduce`, `compare`, `bound` and `verify`: the researcher's commands."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import dvnfp
from dvnfp import InputError
from dvnfp.errors import check_choice
from dvnfp.formats.text import format_json
from dvnfp.planners.registry import chosen_planner, load_planner
from dvnfp_client import display, figures
from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.errors import RunFailed
from dvnfp_client.study import comparison, evaluation, pool
from dvnfp_client.study.journal import open_journal
from dvnfp_client.study.trials import Contender

_VIOLATIONS_SHOWN = 50


def reproduce(
    quick: Annotated[bool, Option("--quick", help="Fewer points and runs: under a minute.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Default: runs/reproduction, or runs/reproduction-quick.")
    ] = None,
    workers: o.Workers = None,
) -> None:
    """Make the paper's Figures 5, 6 and 7. Run it again to resume."""
    extent = evaluation.QUICK if quick else evaluation.FULL
    folder, jobs = (
        out or Path("runs", "reproduction-quick" if quick else "reproduction"),
        evaluation.jobs(extent),
    )
    with open_journal(folder, evaluation.fingerprint(extent)) as journal:
        left = {key: job for key, job in jobs.items() if key not in journal.done}
        if journal.done:
            display.note(f"Resuming: {len(jobs) - len(left)} of {len(jobs)} trials are done.")
        with display.progress("Trials", len(jobs), len(jobs) - len(left)) as advance:
            for key, result in pool.results(left, workers):
                journal.add(key, result)
                advance()

        from dvnfp_client.reports.evaluation_report import write_evaluation  # matplotlib is slow to load

        write_evaluation(evaluation.Results(extent, journal.done), folder)
    display.say(f"The figures are in {folder}; open {folder / 'report.html'}")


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


def bound(
    scenario_name: o.ScenarioName = "paper",
    trace: o.Trace = None,
    batch: o.Batch = None,
    seed: o.Seed = None,
    planner: o.PlannerName = None,
    engine: Annotated[str, Option(metavar="NAME", help="sim, rounds, central or ground.")] = "rounds",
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
        display.say(f"{figures.title(run)}\n")
        display.show_gaps(run, least)


def verify(folder: Annotated[Path, Argument(metavar="RUN_FOLDER")]) -> None:
    """Check every constraint of a run from its files alone, and recompute its summary."""
    verdict = dvnfp.verify_run(folder)
    if violations := verdict.violations:
        for violation in violations[:_VIOLATIONS_SHOWN]:
            display.say(str(violation))
        shown = f"; the first {_VIOLATIONS_SHOWN} are above" if len(violations) > _VIOLATIONS_SHOWN else ""
        raise RunFailed(f"{folder}: failed checks: {len(violations)}{shown}")
    wait = ("Longest wait for a start", figures.number(verdict.longest_wait_s, "s", 3))
    display.table(("", ""), [*figures.outcomes_and_costs(verdict.metrics), wait], text_columns=2)
    summary = (
        "The summary agrees." if verdict.summary_checked else "The folder has no whole summary to check."
    )
    display.say(f"All {verdict.metrics['requests']:,} decisions meet every constraint. {summary}")


def _contenders(planners: list[str], engines: list[str]) -> list[Contender]:
    contenders = []
    for text in planners:
        name, at, engine = text.rpartition("@")
        # A path may have an @ too, but then its class follows.
        contenders += (
            [Contender(name, engine)] if at and ":" not in engine else [Contender(text, e) for e in engines]
        )
    return list(dict.fromkeys(contenders))

"""`dvnfp compare`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError, Scenario
from dvnfp.errors import check_choice
from dvnfp.formats.scenarios.reader import load_changed
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.planners.registry import BUILT_IN, chosen_planner, is_weights, locate
from dvnfp.traffic.own_traces import named_function
from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.deploy.own_code import OwnCode
from dvnfp_client.study import evaluation, pool
from dvnfp_client.study.comparison import Comparison, Study, check_planners, contenders_of
from dvnfp_client.study.journal import Journal, fingerprint, open_journal
from dvnfp_client.study.sweep import Point, label, points_of, varied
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
    warm_up: o.WarmUp = None,
    continuous: o.Continuous = False,
    batch: o.Batch = None,
    link_delays: o.LinkDelays = None,
    workers: o.Workers = None,
    with_bound: o.WithBound = False,
    sites: o.Sites = None,
    time_scale: o.TimeScale = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B", help="Sweep a scenario's key, as in traffic.rate=30,90. May be repeated."),
    ] = None,
    keep_runs: Annotated[bool, Option("--keep-runs", help="Keep each run's folder, under runs/.")] = False,
) -> None:
    """Run planners and engines on the same traces, and report their paired differences.

    With neither --planner nor --engine, it compares D-VNFP with the paper's two baselines.
    """
    points, function = points_of(vary or []), named_function(trace)

    def flagged(scenario: Scenario) -> Scenario:
        scenario = scenario.with_protocol(link_delays=link_delays)
        return o.with_traffic_flags(scenario, trace, seed, batch, rate, slots, continuous, sites, warm_up)

    scenario = flagged(o.introduced_scenario(scenario_name, time_scale))
    scenarios = [scenario]
    if vary:

        def changed(point: Point) -> Scenario:
            return flagged(o.at_time_scale(load_changed(scenario_name, point), time_scale))

        scenarios = varied(points, changed, has_trace=bool(trace and not function), flag="--vary")
    if planner or engine:
        contenders = contenders_of(
            planner or [chosen_planner(scenario, None).planner.name], engine or ["rounds"]
        )
    else:
        contenders = list(evaluation.ALGORITHMS.values())
    for contender in contenders:
        check_choice("engine", contender.engine, o.ENGINE_NAMES)
    check_planners(scenarios, [contender.planner for contender in contenders])
    if len(contenders) < 2 and not vary:
        raise InputError(
            f"there is nothing to compare {contenders[0]} with; give another --planner or --engine"
        )
    requests = tuple(o.given_trace(trace, scenario)) if trace else None
    for each in scenarios if with_bound else ():
        o.requests(each, trace, to_bound=True)

    def compared(journal: Journal, folder: Path) -> list[Comparison]:
        study = Study(
            scenarios=scenarios,
            contenders=contenders,
            seeds=range(scenario.traffic.seed, scenario.traffic.seed + seeds),
            trace=function or requests,
            with_bound=with_bound,
            kept_in=folder / "runs" if keep_runs else None,
        )
        with display.progress("Runs", len(study)) as advance:
            return study.run(partial(pool.results, workers=workers), journal, advance)

    if not vary:
        with results_folder(out, "compare") as folder:
            _present_one(compared(Journal(), folder)[0], folder, with_bound=with_bound)
        return
    codes = [code for each in contenders for code in _own_code(each.planner)]
    codes += _own_code(function.name) if function else []
    study = fingerprint(requests, with_bound, keep_runs, codes)
    # The same command finds the same folder, and so goes on where it stopped.
    folder = out or Path(
        "runs", f"sweep-{fingerprint(study, scenario_name, vary, contenders, format_scenario(scenario))[:8]}"
    )
    with open_journal(folder, study) as journal:
        if journal.done:
            display.note(f"Resuming: {folder} has {len(journal.done):,} runs already.")
        _present_sweep(points, compared(journal, folder), folder)


def _own_code(planner: str) -> list[bytes]:
    """The contents of a user's code or weights, which may have changed since a sweep was interrupted."""
    if planner in BUILT_IN:
        return []
    if is_weights(planner):
        return [Path(planner).read_bytes()]
    (code := OwnCode("")).add("", locate(planner), "")
    return list(code.files.values())


def _present_one(compared: Comparison, folder: Path, *, with_bound: bool) -> None:
    from dvnfp_client.reports import comparison_report as report  # matplotlib is slow to load

    report.write_comparison(compared, folder)
    display.say(f"\n{report.introduction(compared)}\n")
    for headers, *rows in report.pair_tables(compared):
        display.table(headers, rows)
    if with_bound:
        display.table(report.GAP_HEADERS, report.gaps(compared))
    for line in (*report.warnings(compared), f"The comparison is in {folder}"):
        display.say(line)


def _present_sweep(points: list[Point], comparisons: list[Comparison], folder: Path) -> None:
    from dvnfp_client.reports import sweep_report as report

    report.write_sweep(points, comparisons, folder)
    display.say(f"\n{report.introduction(comparisons)}\n")
    for point, compared in zip(points, comparisons, strict=True):
        headers, *rows = report.headlines(compared)
        display.table((label(point), *headers[1:]), rows)
    for line in (
        *report.all_warnings(comparisons),
        f"The sweep is in {folder}; open {folder / 'report.html'}",
    ):
        display.say(line)

"""`dvnfp compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError, Scenario
from dvnfp.errors import check_choice, located
from dvnfp.formats.scenarios.reader import load_changed
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.planners.registry import BUILT_IN, chosen_planner, is_weights, load_planner, locate
from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.deploy.own_code import OwnCode
from dvnfp_client.study import comparison, evaluation
from dvnfp_client.study.comparison import Comparison
from dvnfp_client.study.journal import Journal, fingerprint, open_journal
from dvnfp_client.study.sweep import Point, label, points_of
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
) -> None:
    """Run planners and engines on the same traces, and report their paired differences.

    With neither --planner nor --engine, it compares D-VNFP with the paper's two baselines.
    """
    points = points_of(vary or [])

    def flagged(scenario: Scenario) -> Scenario:
        scenario = scenario.with_protocol(link_delays=link_delays)
        return o.with_traffic_flags(scenario, trace, seed, batch, rate, slots, continuous, sites, warm_up)

    scenario = flagged(o.introduced_scenario(scenario_name, time_scale))
    scenarios = [scenario]
    if vary:
        scenarios = _varied(scenario_name, points, lambda s: flagged(o.at_time_scale(s, time_scale)), trace)
    if planner or engine:
        contenders = _contenders(
            planner or [chosen_planner(scenario, None).planner.name], engine or ["rounds"]
        )
    else:
        contenders = list(evaluation.ALGORITHMS.values())
    for contender in contenders:
        check_choice("engine", contender.engine, o.ENGINE_NAMES)
        load_planner(scenario.with_planner(name=contender.planner).planner)
    if len(contenders) < 2 and not vary:
        raise InputError(
            f"there is nothing to compare {contenders[0]} with; give another --planner or --engine"
        )
    requests = tuple(o.given_trace(trace, scenario)) if trace else None
    for each in scenarios if with_bound else ():
        o.requests(each, trace, to_bound=True)
    all_seeds = range(scenario.traffic.seed, scenario.traffic.seed + seeds)

    def compared(journal: Journal) -> list[Comparison]:
        with display.progress("Runs", len(scenarios) * len(contenders) * seeds) as advance:
            runs = scenarios, contenders, all_seeds, requests, journal
            return comparison.compare(*runs, workers=workers, on_run=advance, with_bound=with_bound)

    if not vary:
        with results_folder(out, "compare") as folder:
            _present_one(compared(Journal())[0], folder, with_bound=with_bound)
        return
    study = fingerprint(
        requests, with_bound, [code for each in contenders for code in _own_code(each.planner)]
    )
    # The same command finds the same folder, and so goes on where it stopped.
    folder = out or Path(
        "runs", f"sweep-{fingerprint(study, scenario_name, vary, contenders, format_scenario(scenario))[:8]}"
    )
    with open_journal(folder, study) as journal:
        if journal.done:
            display.note(f"Resuming: {folder} has {len(journal.done):,} runs already.")
        _present_sweep(points, compared(journal), folder)


def _varied(
    name: str, points: list[Point], flagged: Callable[[Scenario], Scenario], trace: Path | None
) -> list[Scenario]:
    """Every point is built before anything runs, so that a bad key or value wastes no work."""
    if trace and (drawn := [key for key in points[0] if key.startswith("traffic.")]):
        raise InputError(f"--vary {drawn[0]}: --trace leaves no traffic to draw; choose one")
    implied = {"traffic.arrivals": "batch"} if "traffic.batch" in points[0] else {}
    labels: dict[Scenario, str] = {}
    for point in points:
        with located(f"--vary {label(point)}"):
            if (scenario := flagged(load_changed(name, implied | point))) in labels:
                raise InputError(f"it is the same as {labels[scenario]}; does another flag set that key?")
        labels[scenario] = label(point)
    return list(labels)


def _own_code(planner: str) -> list[bytes]:
    """What a user may have edited since a sweep was interrupted."""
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
    for heading, rows in report.tables(compared).items():
        display.table((heading, *report.HEADERS[1:]), rows)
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


def _contenders(planners: list[str], engines: list[str]) -> list[Contender]:
    contenders = []
    for text in planners:
        name, at, engine = text.rpartition("@")
        # A path may have an @ too, but then its class follows.
        contenders += (
            [Contender(name, engine)] if at and ":" not in engine else [Contender(text, e) for e in engines]
        )
    return list(dict.fromkeys(contenders))

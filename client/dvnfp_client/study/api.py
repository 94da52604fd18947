"""`dvnfp compare`, for a program or a notebook."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dvnfp import InputError, Planner, Request, Scenario
from dvnfp.engines.evaluate import ENGINE_NAMES
from dvnfp.errors import check_choice, located
from dvnfp.formats.scenarios.reader import load_changed, parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.planners.registry import chosen_planner
from dvnfp.traffic.own_traces import TraceFunction
from dvnfp_client.study import pool
from dvnfp_client.study.comparison import (
    Row,
    Study,
    check_planners,
    contenders_of,
    difference_rows,
    in_turn,
    run_rows,
)
from dvnfp_client.study.jobs import FIGURES, Metric
from dvnfp_client.study.sweep import Point, combinations, varied

_OTHER_COLUMNS = ("planner", "engine", "seed", "folder")


class Compared(NamedTuple):
    """What `compare` returns. Each list is ready for `pandas.DataFrame`.

    Attributes:
        runs: The rows of `runs.csv`: one for each run, with its figures.
        differences: The rows of `differences.csv`: for each contender and figure, the mean and the paired
            difference from the baseline, with the margins of their 95% confidence intervals.
    """

    runs: list[Row]
    differences: list[Row]


def compare(
    scenario: Scenario | str | Path = "paper",
    planners: Sequence[str] | Mapping[str, Planner | str] = (),
    engines: Sequence[str] = ("rounds",),
    *,
    seeds: int | Iterable[int] = 10,
    trace: Iterable[Request] | TraceFunction | None = None,
    vary: Mapping[str, Iterable[object]] | None = None,
    metrics: Mapping[str, Metric] | None = None,
    executor: Executor | None = None,
    keep_in: str | Path | None = None,
) -> Compared:
    """Run each planner on each engine, on the same traces. The first of them is the baseline.

    Args:
        scenario: A scenario, a preset's name or a file.
        planners: Names, as on the command line, or a mapping from labels to names or planner objects.
            Default: the scenario's planner.
        engines: For the planners that name none, as `greedy@central` does.
        seeds: The seeds, or how many to count from the scenario's.
        trace: The requests for every run, or a function that makes them from a scenario and a seed.
        vary: Values for keys of the scenario's file, such as `traffic.rate`. Every combination is run.
        metrics: Functions that are given every `Run`. Each one's number becomes a column.
        executor: Takes the runs as its jobs. Without one they take turns in this process, as live runs
            always do.
        keep_in: A new folder in which to keep each run's folder.

    Returns:
        A row for each run, and the paired differences from the baseline.

    Raises:
        InputError: An argument is at fault, which is found before anything runs; or a metric gives
            something other than a number or None.
        ClusterError: The daemons of a live run fail.
    """
    requests = None if trace is None or callable(trace) else tuple(trace)
    for name, is_right, wanted in (
        ("planners", _is_listed(planners), 'a list of names, such as ["viterbi"], or a mapping'),
        ("engines", _is_listed(engines), 'a list, such as ["sim"]'),
        ("seeds", isinstance(seeds, int) or _is_listed(seeds), "a count, or a list"),
        ("trace", all(isinstance(each, Request) for each in requests or ()), "requests, as read_trace gives"),
        ("vary", _maps_to(vary, _is_listed), "a mapping from keys to lists of values"),
        ("metrics", _maps_to(metrics, callable), "a mapping from names to functions of a run"),
        ("executor", executor is None or hasattr(executor, "submit"), "a concurrent.futures.Executor"),
    ):
        if not is_right:
            raise InputError(f"{name} should be {wanted}")
    if not (isinstance(planners, Mapping) or all(isinstance(each, str) for each in planners)):
        raise InputError('planners: an object needs a label, as in {"mine": Mine()}')
    points = combinations({key: list(values) for key, values in (vary or {}).items()})
    scenarios = varied(points, partial(_changed, scenario), has_trace=requests is not None, flag="vary")
    labelled = planners if isinstance(planners, Mapping) else {name: name for name in planners}
    if not labelled:
        labelled = {(name := chosen_planner(scenarios[0], None).planner.name): name}
    contenders = contenders_of(labelled, engines)
    own = {label: planner for label, planner in labelled.items() if label != planner}
    named = [own.get(contender.planner, contender.planner) for contender in contenders]
    for contender, planner in zip(contenders, named, strict=True):
        check_choice("engine", contender.engine, ("live", *ENGINE_NAMES))
        if contender.engine == "live" and not isinstance(planner, str):
            raise InputError(f"planner {contender.planner!r}: daemons need a name, such as FILE.py:Class")
    check_planners(scenarios, [planner for planner in named if isinstance(planner, str)])
    if taken := [name for name in metrics or () if name in (*FIGURES, *_OTHER_COLUMNS, *points[0])]:
        raise InputError(f"metrics: there is already a column {taken[0]!r}")
    first = scenarios[0].traffic.seed
    chosen = list(dict.fromkeys(range(first, first + seeds) if isinstance(seeds, int) else map(int, seeds)))
    if not (chosen and contenders):
        raise InputError("there must be at least one seed and one engine")
    study = Study(
        scenarios=scenarios,
        contenders=contenders,
        seeds=chosen,
        trace=trace if callable(trace) else requests,
        planners=own,
        metrics=dict(metrics or {}),
        kept_in=None if keep_in is None else _new_folder(Path(keep_in)),
    )
    comparisons = study.run(partial(pool.results_of, executor) if executor else in_turn)
    return Compared(run_rows(points, comparisons), difference_rows(points, comparisons))


def _is_listed(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _maps_to(value: object, is_right: Callable[[object], bool]) -> bool:
    return value is None or (isinstance(value, Mapping) and all(map(is_right, value.values())))


def _changed(scenario: Scenario | str | Path, point: Point) -> Scenario:
    if not isinstance(scenario, Scenario):
        return load_changed(scenario, point)
    return parse_scenario(format_scenario(scenario), changes=point) if point else scenario


def _new_folder(path: Path) -> Path:
    with located(path):
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError("it already exists, and a run never overwrites; name a new folder")
    return path.absolute()  # a worker may be in another

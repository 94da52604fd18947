"""Contenders on the same traces, each held against the first."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dvnfp import InputError, Planner, Request, Scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.planners.registry import load_planner, options_taken
from dvnfp.traffic.own_traces import TraceFunction
from dvnfp_client.study.estimates import Estimate, estimate, paired_difference
from dvnfp_client.study.jobs import COUNTS, Job, Metric, Result
from dvnfp_client.study.journal import Journal
from dvnfp_client.study.sweep import Point, cell
from dvnfp_client.study.trials import Contender

Row = dict[str, str | float | None]
Execute = Callable[[Mapping[str, Job]], Iterable[tuple[str, Result]]]

BOUNDED = ("network_delay_ms", "bandwidth_cost_mbps")
_NAME_CHARACTERS = 60  # of a contender, in the name of a folder


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    seeds: Sequence[int]
    runs: Mapping[Contender, Sequence[Result]]  # one for each seed; the first contender is the baseline
    is_one_trace: bool = False  # then the runs are no independent samples, and give no interval

    @property
    def baseline(self) -> Contender:
        return next(iter(self.runs))

    def values(self, contender: Contender, figure: str) -> list[float | None]:
        return [figure_of(run, figure) for run in self.runs[contender]]

    def mean(self, contender: Contender, figure: str) -> Estimate | None:
        return self._sound(estimate(self.values(contender, figure)))

    def difference(self, contender: Contender, figure: str) -> Estimate | None:
        return self._sound(
            paired_difference(self.values(contender, figure), self.values(self.baseline, figure))
        )

    def difference_percent(self, contender: Contender, figure: str) -> Estimate | None:
        """The difference over the baseline's mean."""
        difference, baseline = self.difference(contender, figure), self.mean(self.baseline, figure)
        return difference.scaled(100 / baseline.mean) if difference and baseline and baseline.mean else None

    def _sound(self, value: Estimate | None) -> Estimate | None:
        return value._replace(margin=None) if value and self.is_one_trace else value


@dataclass(frozen=True, kw_only=True)
class Study:
    """The runs of a comparison or a sweep: one for every scenario, contender and seed."""

    scenarios: Sequence[Scenario]
    contenders: Sequence[Contender]
    seeds: Sequence[int]
    trace: Sequence[Request] | TraceFunction | None = None
    planners: Mapping[str, Planner | str] = field(default_factory=dict)  # for contenders that are labels
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    with_bound: bool = False
    kept_in: Path | None = None

    def __len__(self) -> int:
        return len(self.scenarios) * len(self.contenders) * len(self.seeds)

    def run(
        self, execute: Execute, journal: Journal | None = None, on_run: Callable[[], object] = lambda: None
    ) -> list[Comparison]:
        """Do the runs that the journal lacks, and return a comparison for each scenario."""
        names = [hashlib.sha256(format_scenario(each).encode()).hexdigest()[:16] for each in self.scenarios]
        journal, jobs = journal or Journal(), dict(self._jobs(names))
        left = {key: job for key, job in jobs.items() if key not in journal.done}
        for _ in range(len(jobs) - len(left)):
            on_run()
        live = {key: left.pop(key) for key, job in list(left.items()) if job.engine == "live"}
        # Live runs go one at a time, and last: a live run's result depends on the CPU that it gets.
        for results in execute(left), in_turn(live):
            for key, result in results:
                journal.add(key, result)
                on_run()

        is_one_trace = not (self.trace is None or callable(self.trace))

        def runs(name: str, contender: Contender) -> list[Result]:
            return [Result(*journal.done[f"{name}/{contender}/{seed}"]) for seed in self.seeds]

        return [
            Comparison(scenario, self.seeds, {c: runs(name, c) for c in self.contenders}, is_one_trace)
            for name, scenario in zip(names, self.scenarios, strict=True)
        ]

    def _jobs(self, names: Sequence[str]) -> Iterator[tuple[str, Job]]:
        for seed in self.seeds:
            for point, (name, scenario) in enumerate(zip(names, self.scenarios, strict=True), 1):
                for number, contender in enumerate(self.contenders, 1):
                    plain = re.sub(r"[^\w@.-]", "_", str(contender))[-_NAME_CHARACTERS:]
                    folder = Path(f"point-{point}" * (len(names) > 1), f"{number}-{plain}", f"seed-{seed}")
                    yield f"{name}/{contender}/{seed}", self._job(scenario, contender, seed, folder)

    def _job(self, scenario: Scenario, contender: Contender, seed: int, folder: Path) -> Job:
        own = self.planners.get(contender.planner)
        if isinstance(own, str) or own is None:
            scenario, own = with_its_options(scenario, own or contender.planner), None
        else:
            scenario = scenario.with_planner(options={})  # it has been made already
        return Job(
            scenario=scenario.with_traffic(seed=seed),
            engine=contender.engine,
            planner=own,
            trace=self.trace,
            metrics=self.metrics,
            with_bound=self.with_bound,
            folder=self.kept_in / folder if self.kept_in else None,
        )


def with_its_options(scenario: Scenario, planner: str) -> Scenario:
    """The scenario with that planner, and only the options that the planner has."""
    named = scenario.with_planner(name=planner)
    return named.with_planner(options=options_taken(named.planner))


def check_planners(scenarios: Sequence[Scenario], planners: Collection[str]) -> None:
    """Raise `InputError` unless each planner can be made, and each option is for at least one of them."""
    for scenario in {each.planner: each for each in scenarios}.values():
        unused = dict(scenario.planner.options)
        for settings in (with_its_options(scenario, planner).planner for planner in planners):
            load_planner(settings)
            unused = {key: value for key, value in unused.items() if key not in settings.options}
        if unused and not planners:
            raise InputError(
                "planner.options: they are for planners that are given by name, and not as objects"
            )
        for planner in list(planners)[-1:] if unused else ():
            load_planner(
                scenario.with_planner(name=planner, options=unused).planner
            )  # which says what it has


def figure_of(run: Result, figure: str) -> float | None:
    """A figure of one run. If the run lacks it, a planner's count is 0, and any other is None."""
    return run.figures.get(figure, 0 if figure.startswith(COUNTS) else None)


def figures_of(comparisons: Iterable[Comparison]) -> list[str]:
    """The name of every figure that any run has."""
    runs = (run for comparison in comparisons for runs in comparison.runs.values() for run in runs)
    return list(dict.fromkeys(figure for run in runs for figure in run.figures))


def in_turn(jobs: Mapping[str, Job]) -> Iterator[tuple[str, Result]]:
    return ((key, job()) for key, job in jobs.items())


def contenders_of(planners: Iterable[str], engines: Sequence[str]) -> list[Contender]:
    """Each planner on each engine, unless it names its own, as in `greedy@central`."""
    contenders = []
    for text in planners:
        name, at, engine = text.rpartition("@")
        # A path may have an @ too, but then its class follows.
        contenders += (
            [Contender(name, engine)] if at and ":" not in engine else [Contender(text, e) for e in engines]
        )
    return list(dict.fromkeys(contenders))


def run_rows(points: Sequence[Point], comparisons: Sequence[Comparison]) -> list[Row]:
    """A row for each run. A key that is varied has a column."""
    figures = figures_of(comparisons)
    return [
        {
            **who,
            "seed": seed,
            **{figure: figure_of(run, figure) for figure in figures},
            **({f"bound_{figure}": run.bound[figure] for figure in BOUNDED} if run.bound else {}),
            **({"folder": run.folder} if run.folder else {}),
        }
        for who, comparison, contender in _each(points, comparisons)
        for seed, run in zip(comparison.seeds, comparison.runs[contender], strict=True)
    ]


def difference_rows(points: Sequence[Point], comparisons: Sequence[Comparison]) -> list[Row]:
    """A row for each figure that a contender has: its mean, and its paired difference from the baseline."""
    rows, figures = [], figures_of(comparisons)
    for who, comparison, contender in _each(points, comparisons):
        for figure in figures:
            row: Row = {**who, "cost": figure}
            for name, value in (
                ("mean", comparison.mean(contender, figure)),
                ("difference", comparison.difference(contender, figure)),
            ):
                row[name], row[f"{name}_ci95"] = value or (None, None)
            rows += [row] * (row["mean"] is not None)
    return rows


def _each(
    points: Sequence[Point], comparisons: Sequence[Comparison]
) -> Iterator[tuple[Row, Comparison, Contender]]:
    for point, comparison in zip(points, comparisons, strict=True):
        for contender in comparison.runs:
            yield (
                contender._asdict() | {key: cell(value) for key, value in point.items()},
                comparison,
                contender,
            )

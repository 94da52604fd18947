"""Contenders on the same traces, each held against the first."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import dvnfp
from dvnfp import Request, Run, Scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.results.slots import Costs
from dvnfp_client.local.launcher import launch
from dvnfp_client.remote.client import Client
from dvnfp_client.study import pool
from dvnfp_client.study.estimates import Estimate, estimate, paired_difference
from dvnfp_client.study.journal import Journal
from dvnfp_client.study.trials import Contender, Measured, Trial, of_run
from dvnfp_client.traffic.player import send_traffic


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    seeds: Sequence[int]
    runs: Mapping[Contender, Sequence[Measured]]  # one for each seed; the first contender is the baseline

    @property
    def baseline(self) -> Contender:
        return next(iter(self.runs))

    @property
    def figures(self) -> tuple[str, ...]:
        return (*Costs._fields, *(["availability"] if self.scenario.faults else []))

    def values(self, contender: Contender, cost: str) -> list[float | None]:
        return [run.figure(cost) for run in self.runs[contender]]

    def mean(self, contender: Contender, cost: str) -> Estimate | None:
        return estimate(self.values(contender, cost))

    def difference(self, contender: Contender, cost: str) -> Estimate | None:
        return paired_difference(self.values(contender, cost), self.values(self.baseline, cost))

    def difference_percent(self, contender: Contender, cost: str) -> Estimate | None:
        """The difference over the baseline's mean."""
        difference, baseline = self.difference(contender, cost), self.mean(self.baseline, cost)
        return difference.scaled(100 / baseline.mean) if difference and baseline and baseline.mean else None


def compare(
    scenarios: Sequence[Scenario],
    contenders: Sequence[Contender],
    seeds: Sequence[int],
    trace: Sequence[Request] | None,
    journal: Journal,
    *,
    workers: int | None,
    on_run: Callable[[], object],
    with_bound: bool = False,
) -> list[Comparison]:
    """A comparison for each scenario. What the journal has is not run again."""
    names = [hashlib.sha256(format_scenario(scenario).encode()).hexdigest()[:16] for scenario in scenarios]
    trials = {
        f"{name}/{contender}/{seed}": Trial(
            scenario.with_traffic(seed=seed), (contender,), trace=trace, with_bound=with_bound
        )
        for seed in seeds
        for name, scenario in zip(names, scenarios, strict=True)
        for contender in contenders
    }
    left = {key: trial for key, trial in trials.items() if key not in journal.done}
    for _ in range(len(trials) - len(left)):
        on_run()
    offline = {key: trial for key, trial in left.items() if trial.contenders[0].engine != "live"}
    for key, (measured,) in pool.results(offline, workers):
        journal.add(key, measured.written())
        on_run()
    # One at a time, and with the pool gone: a live run's result depends on the CPU that it gets.
    for key in [key for key in left if key not in offline]:
        run = _live(left[key].scenario.with_planner(name=left[key].contenders[0].planner), trace)
        journal.add(key, of_run(run, with_bound=with_bound).written())
        on_run()

    def runs(name: str, contender: Contender) -> list[Measured]:
        return [Measured.read(journal.done[f"{name}/{contender}/{seed}"]) for seed in seeds]

    return [
        Comparison(scenario, seeds, {contender: runs(name, contender) for contender in contenders})
        for name, scenario in zip(names, scenarios, strict=True)
    ]


def _live(scenario: Scenario, trace: Sequence[Request] | None) -> Run:
    trace = trace or dvnfp.generate_trace(scenario)
    with launch(scenario) as cluster_file, Client(cluster_file) as client:
        return send_traffic(client, trace)

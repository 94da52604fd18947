"""Contenders on the same traces, each held against the first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import dvnfp
from dvnfp import Request, Run, Scenario
from dvnfp.results.slots import Costs
from dvnfp_client.local.launcher import launch
from dvnfp_client.remote.client import Client
from dvnfp_client.study import pool
from dvnfp_client.study.estimates import Estimate, estimate, paired_difference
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
    scenario: Scenario,
    contenders: Sequence[Contender],
    seeds: Sequence[int],
    trace: Sequence[Request] | None,
    workers: int | None,
    on_run: Callable[[], object],
    *,
    with_bound: bool = False,
) -> Comparison:
    seeded = {seed: scenario.with_traffic(seed=seed) for seed in seeds}
    offline = {
        (c, seed): Trial(seeded[seed], (c,), trace=trace, with_bound=with_bound)
        for c in contenders
        if c.engine != "live"
        for seed in seeds
    }
    done: dict[tuple[Contender, int], Measured] = {}
    for key, (result,) in pool.results(offline, workers):
        done[key] = result
        on_run()
    # One at a time, and with the pool gone: a live run's result depends on the CPU that it gets.
    for seed in seeds:
        for contender in contenders:
            if contender.engine == "live":
                run = _live(seeded[seed].with_planner(name=contender.planner), trace)
                done[contender, seed] = of_run(run, with_bound=with_bound)
                on_run()
    return Comparison(scenario, seeds, {c: [done[c, seed] for seed in seeds] for c in contenders})


def _live(scenario: Scenario, trace: Sequence[Request] | None) -> Run:
    trace = trace or dvnfp.generate_trace(scenario)
    with launch(scenario) as cluster_file, Client(cluster_file) as client:
        return send_traffic(client, trace)

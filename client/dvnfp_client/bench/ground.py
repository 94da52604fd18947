"""Deciding on board against asking a controller on the ground: how soon, and at what cost."""

from collections.abc import Sequence
from statistics import mean

import numpy as np

import dvnfp
from dvnfp import Run, Scenario

SEEDS = range(2001, 2006)

paper = dvnfp.load_scenario("paper")
batch = paper.with_traffic(arrivals="batch", batch=290)
WORKLOADS = {
    "paper, 10 a slot": paper.with_traffic(rate=10),
    "paper, 90 a slot": paper,
    "paper, M = 290": batch,
    "paper, 290 a slot": paper.with_traffic(rate=290, slots=10),
    "iridium": dvnfp.load_scenario("iridium").with_traffic(slots=10),
}
CONTENDED = {
    "paper, 90 a slot": paper,
    "paper, M = 290": batch,
    "congested": dvnfp.load_scenario("congested").with_traffic(slots=10),
}


def runs(workload: Scenario, engine: str) -> list[Run]:
    scenarios = [workload.with_traffic(seed=seed) for seed in SEEDS]
    return [dvnfp.evaluate(s, dvnfp.generate_trace(s), engine=engine) for s in scenarios]


def describe(runs: Sequence[Run]) -> str:
    decisions = [decision for run in runs for decision in run.decisions]
    latencies_ms = [(d.latency_us or 0) / 1000 for d in decisions if d.placement]
    p50_ms, p99_ms = np.percentile(latencies_ms, (50, 99))
    bandwidth_mbps = mean(run.summary.bandwidth_cost_mbps or 0 for run in runs)
    delay_ms = mean(run.summary.network_delay_ms or 0 for run in runs)
    return (
        f"p50 {p50_ms:.1f} ms, p99 {p99_ms:.1f}; {len(latencies_ms) / len(decisions):.2%} placed; "
        f"bandwidth {bandwidth_mbps:.2f} Mbps, network delay {delay_ms:.2f} ms"
    )


if __name__ == "__main__":
    for name, workload in WORKLOADS.items():
        for planner in "viterbi", "priced":
            for engine in "sim", "ground":
                described = describe(runs(workload.with_planner(name=planner), engine))
                print(f"{name}, {planner}, {engine}: {described}", flush=True)
    for name, workload in CONTENDED.items():
        for engine in "central", "rounds":
            print(f"{name}, {engine}: {describe(runs(workload, engine))}", flush=True)
        for races in 1, 100:
            described = describe(runs(workload.with_protocol(races=races), "sim"))
            print(f"{name}, sim, races = {races}: {described}", flush=True)

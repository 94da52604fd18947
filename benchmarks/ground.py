"""Deciding on board against asking a controller on the ground: the time to a usable placement."""

from collections.abc import Iterable

import numpy as np

import dvnfp
from dvnfp import Run

SEEDS = range(1, 6)

paper = dvnfp.load_scenario("paper")
WORKLOADS = {
    "paper, 10 a slot": paper.with_traffic(rate=10),
    "paper, 90 a slot": paper,
    "paper, M = 290": paper.with_traffic(arrivals="batch", batch=290),
    "paper, 290 a slot": paper.with_traffic(rate=290, slots=10),
    "iridium": dvnfp.load_scenario("iridium").with_traffic(slots=10),
}


def describe(runs: Iterable[Run]) -> str:
    decisions = [decision for run in runs for decision in run.decisions]
    latencies_ms = [(d.latency_us or 0) / 1000 for d in decisions if d.placement]
    p50_ms, p99_ms = np.percentile(latencies_ms, (50, 99))
    share = len(latencies_ms) / len(decisions)
    return f"p50 {p50_ms:.0f} ms, mean {np.mean(latencies_ms):.0f}, p99 {p99_ms:.0f}; {share:.1%} placed"


if __name__ == "__main__":
    for name, workload in WORKLOADS.items():
        scenarios = [workload.with_traffic(seed=seed) for seed in SEEDS]
        for engine in "sim", "ground":
            runs = (dvnfp.evaluate(s, dvnfp.generate_trace(s), engine=engine) for s in scenarios)
            print(f"{name}, {engine}: {describe(runs)}", flush=True)

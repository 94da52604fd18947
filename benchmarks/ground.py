"""Deciding on board against asking a controller on the ground: how soon, and at what cost. All is simulated.

Its arguments are the parts to run, by default both: times and costs.
"""

import sys
from collections import Counter
from statistics import fmean

import dvnfp
from benchmarks.places import EUROPE
from dvnfp import Outcome, Run, Scenario
from dvnfp.results.percentiles import percentile_ms
from dvnfp.routing.paths import shared_finder

SEEDS = range(2101, 2106)

PAPER, IRIDIUM = dvnfp.load_scenario("paper"), dvnfp.load_scenario("iridium").with_traffic(slots=10)
BATCH = PAPER.with_traffic(arrivals="batch", batch=290)


def runs(workload: Scenario, engine: str) -> list[Run]:
    scenarios = [workload.with_traffic(seed=seed) for seed in SEEDS]
    return [dvnfp.evaluate(s, dvnfp.generate_trace(s), engine=engine) for s in scenarios]


def show_times() -> None:
    """Of the requests that were placed, in ms."""
    starlink = dvnfp.load_scenario("starlink-1").with_traffic(slots=10)
    workloads = {
        "`paper`, 10 a slot": PAPER.with_traffic(rate=10),
        "`paper`, 90 a slot": PAPER,
        "`paper`, one batch of 290": BATCH,
        "`iridium`": IRIDIUM,
        "`iridium`, users in Europe": IRIDIUM.with_traffic(sites=EUROPE),
        "`starlink-1`": starlink,
        "`starlink-1`, users in Europe": starlink.with_traffic(sites=EUROPE),
    }
    print("| Workload | On board: median | p99 | First site: median | p99 | Nearest site: median | p99 |")
    for name, workload in workloads.items():
        cells = []
        for scenario, engine in (
            (workload, "sim"),
            (workload, "ground"),
            (workload.with_ground(site="nearest"), "ground"),
        ):
            placed = (d for run in runs(scenario, engine) for d in run.decisions if d.placement)
            latencies_us = Counter(decision.latency_us or 0 for decision in placed)
            cells += [f"{percentile_ms(latencies_us, percent):.0f}" for percent in (50, 99)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def show_costs() -> None:
    """Each cell has the bandwidth cost, the network delay, and the shares in the cloud and on a detour."""
    workloads = PAPER, PAPER.with_traffic(arrivals="continuous"), BATCH
    print("| Who decides | 90 at each slot's start | 90 spread over each slot | One batch of 290 |")
    for engine, planner, races in (
        *(("central", name, 1) for name in ("viterbi", "quickest", "priced")),
        ("rounds", "viterbi", 1),
        ("sim", "viterbi", 100),
        *(("sim", name, 1) for name in ("viterbi", "quickest", "priced")),
    ):
        cells = []
        for workload in workloads:
            done = runs(workload.with_planner(name=planner).with_protocol(races=races), engine)
            mbps, ms, cloud, detours = map(fmean, zip(*map(_costs, done), strict=True))
            cells.append(f"{mbps:.1f} / {ms:.1f} / {cloud:.0%} / {detours:.0%}")
        who = f"`{planner}` on `{engine}`" + f", `races = {races}`" * (races > 1)
        print(f"| {who} | {' | '.join(cells)} |", flush=True)


def _costs(run: Run) -> tuple[float, float, float, float]:
    """A detour is a placement on board that is slower than the request's quickest path."""
    topology, summary, detours = run.scenario.topology, run.summary, 0
    context = dvnfp.Context(shared_finder(topology, 1), topology.capacity)
    for request, decision in zip(run.requests, run.decisions, strict=True):
        if decision.outcome is Outcome.EDGE:
            least_us = next(iter(context.candidates(request))).delay_us + context.access_us(request)
            detours += (decision.delay_us or 0) - request.total.compute_us > least_us
    shares = summary.cloud / summary.requests, detours / summary.requests
    return summary.bandwidth_cost_mbps or 0, summary.network_delay_ms or 0, *shares


if __name__ == "__main__":
    for part in sys.argv[1:] or ("times", "costs"):
        {"times": show_times, "costs": show_costs}[part]()

"""What `priced` gains over `viterbi`, and what its plans cost, on seeds that were not used for tuning."""

import time
from dataclasses import dataclass, replace
from functools import partial

import dvnfp
from dvnfp import Context, Placement, Planner, Request, Scenario
from dvnfp.engines.batches import rounds
from dvnfp.engines.constellation import Constellation
from dvnfp.planners.priced import Priced
from dvnfp.planners.viterbi import Viterbi
from dvnfp.results.run_log import RunLog
from dvnfp_client.study import pool
from dvnfp_client.study.comparison import Study
from dvnfp_client.study.estimates import text
from dvnfp_client.study.trials import Contender

FIRST_SEED = 1001
PAPER = dvnfp.load_scenario("paper")
CONGESTED = dvnfp.load_scenario("congested").with_traffic(slots=10)


def batch(scenario: Scenario, size: int) -> Scenario:
    return scenario.with_traffic(arrivals="batch", batch=size)


def unequal() -> Scenario:
    """A quarter, the same, and seven quarters of the paper's size, in turn: the same in all."""
    satellites = [
        replace(s, cpu_millicores=s.cpu_millicores * quarters // 4, memory_mb=s.memory_mb * quarters // 4)
        for s, quarters in zip(PAPER.topology.satellites, (1, 4, 7) * 4, strict=True)
    ]
    return replace(PAPER, topology=replace(PAPER.topology, satellites=tuple(satellites)))


def large() -> Scenario:
    """The paper's satellites and links, and about its share of gateways."""
    sizes = {"cpu": 96, "memory_gb": 112, "bandwidth_mbps": 1000}
    delays = {"in_plane_delays_ms": [7.25, 12.6], "cross_plane_delay_ms": 13.4}
    return dvnfp.build_scenario(
        grid={"planes": 6, "per_plane": 11, **sizes, **delays},
        cloud_links=[
            {"satellite": f"s{n}", "bandwidth_mbps": 10_000, "delay_ms": 13.1} for n in (27, 28, 38, 39)
        ],
    )


WORKLOADS = {
    "90 a slot": (PAPER, 30),
    "M = 290": (batch(PAPER, 290), 30),
    "congested, 10 slots": (CONGESTED, 30),
    "M = 110": (batch(PAPER, 110), 30),
    "10 a slot": (PAPER.with_traffic(rate=10), 30),
    "unequal, 90 a slot": (unequal(), 6),
    "unequal, M = 290": (batch(unequal(), 290), 6),
    "6 x 11, M = 1,595": (batch(large(), 1595), 4),
}


def show_gains(name: str) -> None:
    scenario, seeds = WORKLOADS[name]
    contenders = [Contender("viterbi", "sim"), Contender("priced", "sim")]
    study = Study(scenarios=[scenario], contenders=contenders, seeds=range(FIRST_SEED, FIRST_SEED + seeds))
    (compared,) = study.run(partial(pool.results, workers=None))
    delay, bandwidth = (
        text(compared.difference_percent(contenders[1], cost), 1, "+")
        for cost in ("network_delay_ms", "bandwidth_cost_mbps")
    )
    share = compared.difference(contenders[1], "share_allocated")
    points = text(share and share.scaled(100), 1, "+")
    print(
        f"{name}, {seeds} seeds: delay {delay}%, bandwidth {bandwidth}%, allocated {points} points",
        flush=True,
    )


@dataclass(frozen=True)
class Timed:
    uses_prices = True
    planner: Planner
    spent_s: list[float]

    def plan(self, request: Request, context: Context) -> Placement | None:
        began_s = time.perf_counter()
        placement = self.planner.plan(request, context)
        self.spent_s.append(time.perf_counter() - began_s)
        return placement


def show_planning_cost(name: str) -> None:
    """On `rounds`, each on its own run of a trace, in turn. The first trace only warms their caches."""
    timed = [Timed(planner, []) for planner in (Viterbi(), Priced(Viterbi()))]
    for seed in range(FIRST_SEED, FIRST_SEED + 6):
        scenario = WORKLOADS[name][0].with_traffic(seed=seed)
        trace = dvnfp.generate_trace(scenario)
        for each in timed:
            list(rounds(Constellation(scenario, each, RunLog()), trace))
            if seed == FIRST_SEED:
                each.spent_s.clear()
    paper_us, ours_us = (1e6 * sum(each.spent_s) / len(each.spent_s) for each in timed)
    print(
        f"{name}: a plan takes {paper_us:.0f} and {ours_us:.0f} us: {ours_us / paper_us:.1f} times",
        flush=True,
    )


if __name__ == "__main__":
    for workload in list(WORKLOADS)[:5]:
        show_planning_cost(workload)
    for workload in WORKLOADS:
        show_gains(workload)

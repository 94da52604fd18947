"""The environment's speed, and the rewards of the planners or weights that are named. It needs gymnasium."""

import random
import sys
import time
from collections.abc import Iterator
from statistics import fmean

import gymnasium
import numpy as np

import dvnfp
from dvnfp import Run, Scenario
from dvnfp.learning import default_reward
from dvnfp_client import Client, launch, send_traffic
from dvnfp_client.study.estimates import estimate, paired_difference, text

SEEDS = range(4001, 4021)  # training never draws seeds so small
SEEDS_ON_DAEMONS = 3
PAPER = dvnfp.load_scenario("paper")


def steps_a_second() -> float:
    """With actions drawn from the mask, and the resets counted in."""
    environment, steps, began_s = gymnasium.make("dvnfp/Placement-v0"), 0, time.process_time()
    for seed in SEEDS[:10]:
        (_, info), is_over = environment.reset(seed=seed), False
        while not is_over:
            _, _, is_over, _, info = environment.step(random.choice(np.flatnonzero(info["action_mask"])))
            steps += 1
    return steps / (time.process_time() - began_s)


def runs(scenario: Scenario, engine: str) -> Iterator[Run]:
    for seed in SEEDS[:SEEDS_ON_DAEMONS] if engine == "live" else SEEDS:
        trace = dvnfp.generate_trace(seeded := scenario.with_traffic(seed=seed))
        if engine == "live":
            with launch(seeded) as cluster_file, Client(cluster_file) as client:
                yield send_traffic(client, trace)
        else:
            yield dvnfp.evaluate(seeded, trace, engine=engine)


def show(planners: list[str], engine: str) -> None:
    first: list[float] = []
    for planner in planners:
        rewards, summaries = [], []
        for run in runs(PAPER.with_planner(name=planner), engine):
            rewards.append(fmean(map(default_reward, run.requests, run.decisions)))
            summaries.append(run.summary)
        first = first or rewards
        costs = (
            text(estimate(getattr(summary, name) for summary in summaries), 1)
            for name in ("bandwidth_cost_mbps", "network_delay_ms")
        )
        gain = text(paired_difference(rewards, first), 4, "+")
        print(
            f"{planner}@{engine}: reward {fmean(rewards):.4f}, {gain};",
            " Mbps, ".join(costs),
            "ms",
            flush=True,
        )


if __name__ == "__main__":
    print(f"{steps_a_second():,.0f} steps a second", flush=True)
    for each in "central", "rounds", "live":
        show(["viterbi", "priced", *sys.argv[1:]], each)

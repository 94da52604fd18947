"""Every planner, and `game`, at three loads and two lengths of run. Name more planners to add them."""

import sys
from functools import partial

import dvnfp
from dvnfp.planners.registry import BUILT_IN
from dvnfp_client.study import pool
from dvnfp_client.study.comparison import Comparison, Study
from dvnfp_client.study.trials import Contender

SEEDS = range(3001, 3006)  # nothing was tuned or trained on these
SLOTS = 10, 40
PAPER = dvnfp.load_scenario("paper")
LOADS = {
    "Light": PAPER.with_traffic(rate=10),
    "Default": PAPER,
    "Congested": dvnfp.load_scenario("congested"),
}


def figure(comparison: Comparison, contender: Contender, name: str) -> float:
    mean = comparison.mean(contender, name)
    assert mean
    return mean.mean


def cell(comparison: Comparison, contender: Contender) -> str:
    """Where all place everything, their costs tell them apart. Elsewhere the share placed does."""
    if any(figure(comparison, each, "share_allocated") < 0.99 for each in comparison.runs):
        return f"{figure(comparison, contender, 'share_allocated'):.1%}"
    costs = (figure(comparison, contender, name) for name in ("bandwidth_cost_mbps", "network_delay_ms"))
    return " / ".join(f"{cost:.1f}" for cost in costs)


if __name__ == "__main__":
    contenders = [
        *(Contender(name, "rounds") for name in (*BUILT_IN, *sys.argv[1:])),
        Contender("viterbi", "game"),
    ]
    columns = {
        f"{name}, {n} slots": load.with_traffic(slots=n) for name, load in LOADS.items() for n in SLOTS
    }
    study = Study(scenarios=list(columns.values()), contenders=contenders, seeds=SEEDS)
    compared = study.run(partial(pool.results, workers=None))
    print("| |", " | ".join(columns), f"|\n|---|{'--:|' * len(columns)}")
    for contender in sorted(contenders, key=lambda each: -figure(compared[-1], each, "share_allocated")):
        name = contender.planner if contender.engine == "rounds" else contender.engine
        print(f"| `{name}` |", " | ".join(cell(comparison, contender) for comparison in compared), "|")

"""How fast requests are decided in one process, on one core."""

import time
from itertools import count

import dvnfp
from dvnfp import Scenario
from dvnfp.planners.registry import BUILT_IN

BATCH = 290


def requests_per_s(paper: Scenario, seconds: float) -> dict[str, float]:
    """Each built-in planner's speed on `rounds`, on batches that it has not seen. Drawing is not timed."""
    rates = {}
    for planner in BUILT_IN:
        scenario = paper.with_planner(name=planner).with_traffic(arrivals="batch", batch=BATCH)
        _time_s(scenario)  # finds the candidate paths, which later batches reuse
        spent_s, seeds, batches = 0.0, count(scenario.traffic.seed + 1), 0
        while spent_s < seconds:
            spent_s += _time_s(scenario.with_traffic(seed=next(seeds)))
            batches += 1
        rates[planner] = batches * BATCH / spent_s
    return rates


def _time_s(scenario: Scenario) -> float:
    trace = dvnfp.generate_trace(scenario)
    began_s = time.perf_counter()
    dvnfp.evaluate(scenario, trace, engine="rounds")
    return time.perf_counter() - began_s

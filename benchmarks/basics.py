"""The figures of docs/performance.md. Run it with scripts/benchmark, on a machine that is otherwise idle."""

import json
import subprocess
import time
from statistics import median

import dvnfp
from dvnfp import Scenario
from dvnfp_client import Client, launch, send_traffic

REPEATS = 5
BATCHES = 60


def rounds_per_s(paper: Scenario, first_seed: int) -> float:
    """On traces that it has not seen. Generating them is not timed."""
    seeds = range(first_seed, first_seed + BATCHES)
    scenarios = [paper.with_traffic(arrivals="batch", batch=290, seed=seed) for seed in seeds]
    requests, elapsed_s = 0, 0.0
    for scenario in scenarios:
        trace = dvnfp.generate_trace(scenario)
        began_s = time.perf_counter()
        requests += len(dvnfp.evaluate(scenario, trace, engine="rounds").decisions)
        elapsed_s += time.perf_counter() - began_s
    return requests / elapsed_s


def start_s_and_memory_mib(paper: Scenario) -> tuple[float, float]:
    """From the launch until all are ready; then the largest daemon's resident size after five slots."""
    began_s = time.perf_counter()
    with launch(paper) as cluster_file, Client(cluster_file) as client:
        ready_s = time.perf_counter() - began_s
        send_traffic(client, dvnfp.generate_trace(paper.with_traffic(slots=5)))
        pids = ",".join(
            str(member["pid"]) for member in json.loads(cluster_file.read_text())["satellites"].values()
        )
        sizes_kib = subprocess.check_output(["ps", "-o", "rss=", "-p", pids], text=True).split()
    return ready_s, max(map(int, sizes_kib)) / 1024


def show(label: str, values: list[float], digits: int) -> None:
    print(
        f"{label}: median {median(values):,.{digits}f} of",
        ", ".join(f"{value:.{digits}f}" for value in values),
    )


if __name__ == "__main__":
    paper = dvnfp.load_scenario("paper")
    # The first repeat also finds the candidate paths, which the others reuse.
    show(
        "rounds at M = 290, requests a second", [rounds_per_s(paper, n * BATCHES) for n in range(REPEATS)], 0
    )
    starts_s, sizes_mib = zip(*(start_s_and_memory_mib(paper) for _ in range(REPEATS)), strict=True)
    show("twelve daemons ready, s", list(starts_s), 1)
    show("the largest daemon, MiB", list(sizes_mib), 1)

"""What it gains to place VNFs afresh at a handover, and how many more moves that takes. It is simulated."""

from concurrent.futures import ProcessPoolExecutor
from statistics import fmean

import dvnfp
from benchmarks.places import EUROPE
from dvnfp_client import compare

SEEDS = range(2101, 2106)
NEVER_MS = 10**9
FIGURES = (
    "network_delay_ms",
    "network_delay_over_time_ms",
    "network_delay_over_time_p99_ms",
    "handovers",
    "vnf_moves",
    "lost",
    "availability",
)

if __name__ == "__main__":
    scenario = dvnfp.load_scenario("iridium").with_sky(time_scale=20)
    scenario = scenario.with_traffic(sites=EUROPE, lifetime_slots=60)
    margins_ms = NEVER_MS, 20, 5
    with ProcessPoolExecutor() as pool:
        vary = {"sky.handover_margin_ms": margins_ms}
        rows = compare(scenario, engines=["sim"], seeds=SEEDS, vary=vary, executor=pool).runs
    print("| Margin |", " | ".join(FIGURES), "|")
    for margin_ms in margins_ms:
        runs = [row for row in rows if row["sky.handover_margin_ms"] == margin_ms]
        means = (fmean(float(run[figure] or 0) for run in runs) for figure in FIGURES)
        print(f"| {margin_ms} |", " | ".join(f"{mean:.5g}" for mean in means), "|")

"""Whether a daemon's memory and store stop growing: 200,000 requests through three daemons."""

import json
import subprocess
from itertools import count
from pathlib import Path

import dvnfp
from dvnfp_client import Client, launch, send_traffic

SAMPLE_EVERY = 20_000

# Few satellites, so that two cores can carry a rate at which each sees many times its retry window.
TRIANGLE = dvnfp.build_scenario(
    grid={
        "planes": 1,
        "per_plane": 3,
        "cpu": 4000,
        "memory_gb": 4000,
        "bandwidth_mbps": 10_000,
        "in_plane_delays_ms": [7.25],
        "cross_plane_delay_ms": 0,
    },
    cloud_links=[{"satellite": "s1", "bandwidth_mbps": 10_000, "delay_ms": 13.1}],
    traffic={"rate": 505, "slots": 400},
)


def sample(cluster_file: Path, decided: int) -> None:
    pids = [str(member["pid"]) for member in json.loads(cluster_file.read_text())["satellites"].values()]
    resident_kib = subprocess.check_output(["ps", "-o", "rss=", "-p", ",".join(pids)], text=True).split()
    stores = cluster_file.parent / "daemons"
    stored_bytes = [sum(f.stat().st_size for f in stores.glob(f"{s}.sqlite*")) for s in TRIANGLE.topology.ids]
    largest = (
        f"resident {max(map(int, resident_kib)) / 1024:.1f} MiB, store {max(stored_bytes) / 2**20:.1f} MiB"
    )
    print(f"after {decided:,} requests, the largest: {largest}", flush=True)


if __name__ == "__main__":
    trace, numbers = dvnfp.generate_trace(TRIANGLE), count(1)
    with launch(TRIANGLE) as cluster, Client(cluster) as client:

        def note(_: dvnfp.Decision) -> None:
            if (decided := next(numbers)) % SAMPLE_EVERY == 0:
                sample(cluster, decided)

        summary = send_traffic(client, trace, on_decision=note).summary
    print(f"{summary.requests:,} requests; local: {summary.reasons}; lost: {summary.lost}")

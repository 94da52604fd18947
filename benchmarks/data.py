"""Measured against predicted delay, and what a flood costs control."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median, quantiles

import dvnfp
from dvnfp_client import Client, launch, send_traffic

LIGHT = dvnfp.load_scenario("paper").with_traffic(arrivals="continuous", rate=10, slots=60)


def show_excess(client: Client, name: str, scenario: dvnfp.Scenario) -> None:
    run = send_traffic(client, dvnfp.generate_trace(scenario), probe=True)
    excesses_ms = [excess_us / 1000 for excess_us in run.overview.probe_excesses_us.elements()]
    print(
        f"{name}: {len(excesses_ms)} probes of {run.summary.edge + run.summary.cloud} came out; their excess "
        f"over (24) is at least {min(excesses_ms):.1f} ms, median {median(excesses_ms):.1f}, "
        f"p99 {quantiles(excesses_ms, n=100)[98]:.1f}; "
        f"decision latency p50 {run.summary.latency_p50_ms:.0f} ms",
        flush=True,
    )


def show_flood(client: Client) -> None:
    """Eight senders keep a flow of 500 Mbps full of large payloads, beside the light load."""
    vnf = {"cpu": 1, "memory_gb": 2, "compute_ms": 25, "function": "checksum"}
    client.submit(
        dvnfp.build_request(
            id="flood", source=["s1"], destination=["s3"], vnfs=[vnf], bandwidth_mbps=[500, 500]
        )
    )
    stopping, payload = threading.Event(), bytes(1_000_000)

    def pour() -> int:
        sent = 0
        while not stopping.is_set():
            sent += bool(client.send("flood", payload))
        return sent

    with ThreadPoolExecutor(8) as pool:
        began_s, senders = time.monotonic(), [pool.submit(pour) for _ in range(8)]
        run = send_traffic(client, dvnfp.generate_trace(LIGHT.with_traffic(slots=30)))
        stopping.set()
    rate_mbps = 8 * sum(sender.result() for sender in senders) / (time.monotonic() - began_s)
    summary, faults = run.summary, run.observed.faults if run.observed else ()
    print(
        f"beside a flow at {rate_mbps:.0f} of its 500 Mbps: "
        f"decision latency p50 {summary.latency_p50_ms:.0f} ms, "
        f"p99 {summary.latency_p99_ms:.0f}; "
        f"{summary.local} local, {summary.moves} moves, {len(faults)} faults seen"
    )
    client.release("flood")


if __name__ == "__main__":
    with launch(LIGHT) as cluster_file, Client(cluster_file) as twelve:
        show_excess(twelve, "10 a second", LIGHT)
        show_excess(twelve, "10 a slot", LIGHT.with_traffic(arrivals="slotted", slots=30))
        show_flood(twelve)

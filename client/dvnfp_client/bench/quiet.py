"""The paper's constellation as it is: its start, at rest, and under a light load."""

import time
from dataclasses import dataclass
from statistics import median

import dvnfp
from dvnfp import Run, Scenario
from dvnfp_client.bench.meter import Meter, Use
from dvnfp_client.local.launcher import launch
from dvnfp_client.remote.client import Client
from dvnfp_client.traffic.player import send_traffic

LIGHT_PER_S = 10


@dataclass(frozen=True)
class Quiet:
    ready_s: float
    idle: Use
    light: Use
    latency_p50_ms: float
    link_delays_p50_ms: float  # the same trace on `sim`, where nothing else takes time
    excess_p50_ms: float  # request by request


def measure_quiet(paper: Scenario, seconds: int) -> Quiet:
    scenario = paper.with_traffic(arrivals="continuous", rate=LIGHT_PER_S, slots=2 * seconds)
    trace, began_s = dvnfp.generate_trace(scenario), time.monotonic()
    with launch(scenario) as cluster_file, Client(cluster_file) as client:
        ready_s = time.monotonic() - began_s
        time.sleep(min(2, seconds))  # lets the last messages of the start pass
        meter = Meter(client)
        time.sleep(2 * seconds)
        idle, meter = meter.read(), Meter(client)
        live_ms, light = _latencies_ms(send_traffic(client, trace)), meter.read()
    links_ms = _latencies_ms(dvnfp.evaluate(scenario, trace, engine="sim"))
    excess_ms = median(live - links for live, links in zip(live_ms, links_ms, strict=True))
    return Quiet(ready_s, idle, light, median(live_ms), median(links_ms), excess_ms)


def _latencies_ms(run: Run) -> list[float]:
    return [(decision.latency_us or 0) / 1000 for decision in run.decisions]

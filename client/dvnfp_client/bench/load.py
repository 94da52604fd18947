"""Rising load on twelve daemons with room for everything, and then far too much."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import dvnfp
from dvnfp import Run, Scenario
from dvnfp_client.bench.flood import Answered, Flood
from dvnfp_client.bench.meter import Meter, Use
from dvnfp_client.local.launcher import launch
from dvnfp_client.remote.client import Client
from dvnfp_client.traffic.player import send_traffic

OVERLOAD = 10  # times the peak

_FIRST_PER_S = 250
_RISE = 1.3
_KEEPING_UP = 0.85  # of what is offered; the last moment's requests are always still in flight
_ROOM = 1000


@dataclass(frozen=True)
class LoadStep:
    offered_per_s: float
    placed_per_s: float  # while the load lasted
    latency_p50_ms: float | None  # of the placed, from when each was due
    latency_p99_ms: float | None
    local: dict[str, int]  # by reason
    use: Use


@dataclass(frozen=True)
class Load:
    rising: list[LoadStep]
    peak_per_s: float
    overload: LoadStep


def measure_load(paper: Scenario, seconds: int, on_step: Callable[[LoadStep], object]) -> Load:
    with launch(roomy(paper)) as cluster_file, Client(cluster_file) as client:

        def offer(per_s: float, *, as_flood: bool = False) -> LoadStep:
            on_step(step := _offer(client, per_s, seconds, as_flood=as_flood))
            time.sleep(seconds / 4)  # most of its placements end
            return step

        rising = [offer(per_s := float(_FIRST_PER_S))]
        while rising[-1].placed_per_s >= _KEEPING_UP * rising[-1].offered_per_s:
            rising.append(offer(per_s := per_s * _RISE))
        peak_per_s = max(step.placed_per_s for step in rising)
        return Load(rising, peak_per_s, offer(OVERLOAD * max(1, peak_per_s), as_flood=True))


def roomy(scenario: Scenario) -> Scenario:
    """The scenario with far more capacity and no link delays, so that only real CPU limits it."""
    scenario, topology = scenario.with_protocol(link_delays=False), scenario.topology
    satellites = [
        replace(s, cpu_millicores=s.cpu_millicores * _ROOM, memory_mb=s.memory_mb * _ROOM)
        for s in topology.satellites
    ]
    links = [replace(link, bandwidth_kbps=link.bandwidth_kbps * _ROOM) for link in topology.links]
    return replace(scenario, topology=replace(topology, satellites=tuple(satellites), links=tuple(links)))


def _offer(client: Client, per_s: float, seconds: int, *, as_flood: bool) -> LoadStep:
    trace = dvnfp.generate_trace(
        client.scenario.with_traffic(arrivals="continuous", rate=per_s, slots=seconds)
    )
    flood, meter = Flood(trace) if as_flood else None, Meter(client)
    answers = flood.send(client) if flood else _answers(send_traffic(client, trace))
    use, placed = meter.read(), [answer for answer in answers if not answer.reason]
    latencies_ms = [answer.latency_us / 1000 for answer in placed]
    p50_ms, p99_ms = np.percentile(latencies_ms, (50, 99)).tolist() if placed else (None, None)
    return LoadStep(
        offered_per_s=len(trace) / seconds,
        placed_per_s=sum(answer.due_us + answer.latency_us <= seconds * 1e6 for answer in placed) / seconds,
        latency_p50_ms=p50_ms,
        latency_p99_ms=p99_ms,
        local=dict(Counter(str(answer.reason) for answer in answers if answer.reason)),
        use=use,
    )


def _answers(run: Run) -> list[Answered]:
    pairs = zip(run.requests, run.decisions, strict=True)
    return [Answered(request.arrival_us, d.latency_us or 0, d.reason) for request, d in pairs]

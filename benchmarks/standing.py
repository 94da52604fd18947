"""Many chains that stay, on a ring of four daemons: their cost at rest, a kill, and the satellite's return.

Its arguments are the number of chains, the number of trials, and `across` for the worst case.
"""

import random
import sys
import time
from collections.abc import Sequence
from itertools import chain

import dvnfp
from dvnfp import Ending, Fault, Request
from dvnfp_client import Client, Report, launch, send_traffic
from dvnfp_client.bench.meter import Meter

IDS = "s1", "s2", "s3", "s4"
RING = dvnfp.build_scenario(
    satellites=[{"id": s, "cpu": 1e6, "memory_gb": 1e6} for s in IDS],
    links=[
        {"ends": [a, b], "bandwidth_mbps": 1e6, "delay_ms": 10}
        for a, b in zip(IDS, IDS[1:] + IDS[:1], strict=True)
    ],
)
_RATE = 2000  # chains a second, while they are placed
_SETTLE_S = 14  # more than a lease, so that all have been renewed, or would have lapsed
_REST_S = 12  # three renewals
_LOOK_S = 0.25
_LEAST_MOVES_A_SECOND = 1000  # that it waits for


def drawn(count: int, rng: random.Random, *, across: bool) -> list[Request]:
    """An end is under one satellite, and a quarter of the time under its neighbour too, as in the paper.

    Chains that go `across` all join s1 and s3, so that a relay's death breaks every one, and all can move.
    """

    def end() -> list[str]:
        first = rng.randrange(len(IDS))
        return [IDS[first], IDS[first - 1]][: 1 + (rng.random() < 0.25)]

    vnfs, chains = [{"cpu": 1, "memory_gb": 2, "compute_ms": 25}] * 2, []
    for n in range(count):
        source, destination = rng.sample([["s1"], ["s3"]], 2) if across else (end(), end())
        ends = {"source": source, "destination": destination}
        chains.append(
            dvnfp.build_request(id=f"r{n}", arrival_s=n / _RATE, **ends, vnfs=vnfs, bandwidth_mbps=[1] * 3)
        )
    return chains


def cpu_percent(client: Client) -> float:
    meter = Meter(client)
    time.sleep(_REST_S)
    return meter.read().cpu_percent * len(IDS)


def suspicions(client: Client, healthy: Sequence[str], length_s: float) -> int:
    """Watch for that long. Counts the healthy that miss a link between them, or do not answer, at a look."""
    count, until_s, hops = 0, time.monotonic() + length_s, RING.topology.hops
    while time.monotonic() < until_s:
        answers = client._connections.poll(healthy)[0]
        count += sum(
            s not in answers or not set(answers[s].neighbours) >= hops[s].keys() & set(healthy)
            for s in healthy
        )
        time.sleep(_LOOK_S)
    return count


def crosses(report: Report, satellite: str) -> bool:
    return satellite in chain(*report.decision.spans[-1].placement.routes)


def trial(count: int, seed: int, *, across: bool) -> None:
    rng = random.Random(seed)
    victim = "s2" if across else rng.choice(IDS)
    healthy = [s for s in IDS if s != victim]
    with launch(RING) as cluster_file, Client(cluster_file) as client:
        time.sleep(_LOOK_S * 4)
        none = cpu_percent(client)
        placed = send_traffic(client, drawn(count, rng, across=across)).summary.edge
        time.sleep(_SETTLE_S)
        print(
            f"{placed:,} chains at rest: {cpu_percent(client):.1f}% of a core; none: {none:.1f}%", flush=True
        )

        before = {r.request.id: r for r in client.look_up()}
        hit = {name for name, r in before.items() if crosses(r, victim)}
        movable = {
            n for n in hit if (victim,) not in (before[n].request.source, before[n].request.destination)
        }
        killed_us = time.time_ns() // 1000
        client.inject(Fault(action="kill", satellite=victim))
        seen = suspicions(client, healthy, _SETTLE_S + len(movable) / _LEAST_MOVES_A_SECOND)
        after = {r.request.id: r for r in client.look_up()}
        whole = [after[n] for n in movable if after[n].decision.running and not crosses(after[n], victim)]
        heal_s = max((r.decision.latest_start_us - killed_us for r in whole), default=0) / 1e6
        print(
            f"  {victim} killed: {len(whole):,} of {len(movable):,} that can move are whole "
            f"after {heal_s:.1f} s; suspicions: {seen}",
            flush=True,
        )

        started_us = time.time_ns() // 1000
        client.inject(Fault(action="start", satellite=victim))
        seen = suspicions(client, healthy, _SETTLE_S + len(hit - movable) / _LEAST_MOVES_A_SECOND)
        last = {r.request.id: r.decision for r in client.look_up()}
        sound = [n for n, r in after.items() if r.decision.running and not crosses(r, victim)]
        disturbed = sum(last[n] != after[n].decision for n in sound)
        lost = sum(decision.ended is Ending.LOST for decision in last.values())
        down = placed - sum(decision.running for decision in last.values())
        back_s = max(0, *(decision.latest_start_us - started_us for decision in last.values())) / 1e6
        print(
            f"  started again {(started_us - killed_us) / 1e6:.0f} s after the kill: "
            f"the last is placed after {back_s:.1f} s; {down:,} do not run, "
            f"of which {lost:,} are lost; {disturbed:,} sound ones lapsed or moved; suspicions: {seen}",
            flush=True,
        )


if __name__ == "__main__":
    chains, trials = (int(argument) for argument in (sys.argv[1:3] or ("15000", "5")))
    for number in range(trials):
        trial(chains, seed=number, across="across" in sys.argv)

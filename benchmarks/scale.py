"""How costs grow with a trace and with a constellation, and `sim` against `central` on large ones."""

import resource
import time
from collections import Counter
from collections.abc import Sequence

import dvnfp
from dvnfp import Run, Scenario
from dvnfp.protocol.events import Effects, Event
from dvnfp.protocol.messages import Heartbeat, StateSync
from dvnfp.simulator.engine import play
from dvnfp.simulator.fault_injection import VirtualNetwork

SLOTS = 10


def timed(scenario: Scenario, engine: str) -> tuple[Run, float]:
    trace = dvnfp.generate_trace(scenario)
    began_s = time.perf_counter()
    return dvnfp.evaluate(scenario, trace, engine=engine), time.perf_counter() - began_s


def longer_traces() -> None:
    paper = dvnfp.load_scenario("paper")
    for engine, slots in ("rounds", 200), ("sim", 20):
        timed(paper, engine)  # finds the candidate paths, which the others reuse
        short_s, long_s, again_s = (timed(paper.with_traffic(slots=slots * n), engine)[1] for n in (1, 10, 1))
        times = 2 * long_s / (short_s + again_s)
        print(f"{engine}: {slots * 10} slots take {long_s:.1f} s, {times:.1f} times as long as {slots}")


def torus(side: int, sync_hops: int, rate_a_satellite: float) -> Scenario:
    grid = {"planes": side, "per_plane": side, "cpu": 96, "memory_gb": 112, "bandwidth_mbps": 1000}
    return dvnfp.build_scenario(
        grid=grid | {"in_plane_delays_ms": [6.5], "cross_plane_delay_ms": 10},
        cloud_links=[{"satellite": "s1", "bandwidth_mbps": 10_000, "delay_ms": 13.1}],
        traffic={"rate": rate_a_satellite * side**2, "slots": SLOTS},
        protocol={"sync_hops": sync_hops},
    )


class Crossings(Counter[str]):
    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        for message in (envelope.message for sent in effects.sends.values() for envelope in sent):
            if isinstance(message, StateSync):
                self["records"] += len(message.records)
            elif not isinstance(message, Heartbeat):
                self["other messages"] += 1

    def died(self, satellite: str) -> None:
        pass


def sync_cost() -> None:
    for side in 6, 12, 24:
        for sync_hops in 2, side:
            scenario = torus(side, sync_hops, rate_a_satellite=1)
            network = VirtualNetwork(scenario, dvnfp.Viterbi)
            network.observers.append(crossings := Crossings())
            play(network, dvnfp.generate_trace(scenario))
            link_s = len(scenario.topology.links) * SLOTS
            rates = ", ".join(f"{count / link_s:.0f} {kind}" for kind, count in sorted(crossings.items()))
            print(f"{side**2} satellites, {sync_hops} hops: a link a second, {rates}", flush=True)


def against_central(name: str, scenario: Scenario) -> None:
    for engine in "sim", "central":
        run, took_s = timed(scenario, engine)
        summary, peak_mib = run.summary, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{name}, {engine}: {summary.requests:,} requests in {took_s:.0f} s; "
            f"the process has peaked at {peak_mib:,.0f} MiB; {summary.conflicts:,} conflicts; "
            f"{summary.share_allocated:.2%} allocated; delay {summary.delay_ms:.2f} ms, "
            f"of which the network's is {summary.network_delay_ms:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    against_central("starlink-1", dvnfp.load_scenario("starlink-1").with_traffic(rate=500, slots=20))
    against_central("144 crowded satellites", torus(12, sync_hops=2, rate_a_satellite=4))
    sync_cost()
    longer_traces()

"""Numbered messages on orbits, through a relay's death, a host's drain and a handover."""

import time
from concurrent.futures import ThreadPoolExecutor

import dvnfp
from benchmarks.streams.ends import FUNCTIONS, SMALL_BYTES, chain, stamped, through_chain
from dvnfp import Fault, Span
from dvnfp_client import Client, launch

_SHELL = {"pattern": "delta", "planes": 4, "per_plane": 5, "altitude_km": 4500, "inclination_deg": 55}
_SIZES = {"cpu": 96, "memory_gb": 112, "bandwidth_mbps": 1000}
_ENDS = {"lat": 10, "lon": 0}, {"lat": -10, "lon": 180}
_MESSAGES, _RATE = 200_000, 2500
_BETWEEN_S = 6


def show() -> None:
    def spans() -> tuple[Span, ...]:
        return client.look_up("r1")[0].decision.spans

    sky = {"min_elevation_deg": 0, "time_scale": 40, "step_s": 40, "stay_s": 600}
    scenario = dvnfp.build_scenario(shell=_SHELL | _SIZES, sky=sky)
    with (
        launch(scenario, functions=FUNCTIONS) as cluster_file,
        Client(cluster_file) as client,
        ThreadPoolExecutor() as pool,
    ):
        client.submit(chain("r1", _ENDS, 10, "same"))
        streaming = pool.submit(through_chain, cluster_file, "r1", stamped(_MESSAGES, SMALL_BYTES, _RATE))
        time.sleep(_BETWEEN_S)
        while not (relays := _relays(spans()[-1])):
            time.sleep(1)
        for fault in Fault(action="kill", satellite=relays[0]), Fault(action="start", satellite=relays[0]):
            client.inject(fault)
            time.sleep(_BETWEEN_S / 2)
        client.drain(host := spans()[-1].placement.hosts[0])
        client.undrain(host)
        drained = len(spans())
        arrivals = streaming.result()
        handovers = sum(span.handover for span in spans()[drained:])
        print(
            f"{relays[0]} killed, {host} drained, and then {handovers} handovers: "
            f"{arrivals.messages:,} of {_MESSAGES:,} came out, and {arrivals.misplaced} were misplaced; "
            f"the longest gap was {arrivals.longest_gap_s:.2f} s; its ends were "
            + ", ".join(f"{s.placement.ingress}-{s.placement.egress}" for s in spans()),
            flush=True,
        )


def _relays(span: Span) -> list[str]:
    placement = span.placement
    others = placement.ingress, placement.egress, *placement.hosts
    return [satellite for route in placement.routes for satellite in route if satellite not in others]

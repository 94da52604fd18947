"""How long a chain carries nothing after a fault: by probes on twelve daemons, and on `sim`."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, pairwise
from statistics import median
from threading import Event, Thread

import grpc

import dvnfp
from dvnfp import Fault, Request, Scenario
from dvnfp.results.availability import fault_spells
from dvnfp.results.lives import Lives
from dvnfp_client import Client, launch
from dvnfp_proto.v1 import data_pb2

PAPER = dvnfp.load_scenario("paper")
TRIALS = 10
PROBE_S = 0.02
REPAIRS = {"kill": "start", "stop": "start", "pause": "resume", "drain": "undrain"}
FIRST_SEED = 4001


def lasting(request_id: str, source: str, destination: str, cpu: int = 1) -> Request:
    vnfs = [{"cpu": cpu, "memory_gb": 2, "compute_ms": 25}] * 2
    return dvnfp.build_request(
        id=request_id, source=[source], destination=[destination], vnfs=vnfs, bandwidth_mbps=[3, 3, 3]
    )


def probed(client: Client, request_id: str, ingress: str, during: Callable[[], object]) -> tuple[float, int]:
    """The longest time in which no probe came out, and how many did not."""
    stub, probe = client._connections.data_stubs[ingress], data_pb2.SendRequest(id=request_id, probe=True)
    calls, out_s, done = list["grpc.Future[data_pb2.SendResponse]"](), list[float](), Event()

    def note(call: "grpc.Future[data_pb2.SendResponse]") -> None:
        if not call.exception() and not call.result().receipt.failure:
            out_s.append(time.monotonic())

    def send() -> None:
        began_s = time.monotonic()
        while not done.wait(max(0, began_s + len(calls) * PROBE_S - time.monotonic())):
            calls.append(stub.Send.future(probe, 10))
            calls[-1].add_done_callback(note)

    (sender := Thread(target=send)).start()
    time.sleep(0.6)
    during()
    done.set()
    sender.join()
    ended_s = time.monotonic()
    lost = sum(bool(call.exception() or call.result().receipt.failure) for call in calls)
    return max(later - earlier for earlier, later in pairwise(sorted([*out_s, ended_s]))), lost


def trials(scenario: Scenario, actions: list[str]) -> None:
    """In turn, the chain only crosses the satellite that is struck, and has its VNFs there."""
    # Each trial strikes other links than the last few, or they would be taken to be flapping.
    ends = [("s1", "s3"), ("s9", "s11"), ("s5", "s7")]
    small = {satellite for pair in ends for satellite in pair}
    satellites = [
        replace(s, cpu_millicores=2000) if s.id in small else s for s in scenario.topology.satellites
    ]
    scenario = replace(scenario, topology=replace(scenario.topology, satellites=tuple(satellites)))
    with launch(scenario) as cluster_file, Client(cluster_file) as client:
        for action in actions:
            results = []
            for trial in range(TRIALS):
                request = lasting(f"{action}-{trial}", *ends[trial % len(ends)], cpu=(1, 3)[trial % 2])
                results.append(inject(client, request, action, scenario.protocol.suspect_after_s))
            gaps_s, lost = [gap_s for gap_s, _ in results], sum(lost for _, lost in results)
            print(
                f"{action}, suspect_after_s {scenario.protocol.suspect_after_s:g}: longest gap, median "
                f"{median(gaps_s):.2f} s, worst {max(gaps_s):.2f} s; {lost} probes lost in all",
                flush=True,
            )


def inject(client: Client, request: Request, action: str, suspect_s: float) -> tuple[float, int]:
    placement = client.submit(request).placement
    assert placement
    (victim,) = set(chain(*placement.routes)) - {placement.ingress, placement.egress}

    def fault() -> None:
        client.inject(Fault.parse({"action": action, "satellite": victim}))
        time.sleep(suspect_s * (action == "pause") + 1.2)

    result = probed(client, request.id, placement.ingress, fault)
    client.inject(Fault.parse({"action": REPAIRS[action], "satellite": victim}))
    client.release(request.id)
    while not all(link.up for link in client.status().links):
        time.sleep(0.1)
    time.sleep(0.5)
    return result


def on_daemons() -> None:
    trials(PAPER, ["kill", "pause", "stop", "drain"])
    trials(PAPER.with_protocol(suspect_after_s=0.6), ["pause"])


def rolling_restart() -> None:
    trace = dvnfp.generate_trace(PAPER.with_traffic(arrivals="batch", batch=200, seed=FIRST_SEED))
    with launch(PAPER) as cluster_file, Client(cluster_file) as client:
        placed = sum(client.submit(replace(request, duration_us=None)).running for request in trace)
        for satellite in PAPER.topology.ids:
            client.inject(Fault(action="stop", satellite=satellite))
            time.sleep(15)
            client.inject(Fault(action="start", satellite=satellite))
        time.sleep(5)
        decisions = [report.decision for report in client.look_up()]
    running, moves = sum(d.running for d in decisions), sum(len(d.moves) for d in decisions)
    print(f"rolling restart: {running} of {placed} run at the end, after {moves} moves")


def simulated() -> None:
    """Each satellite is killed on a trace of its own. What can move has other satellites at its ends."""
    heals_s: list[float] = []
    for number, victim in enumerate(PAPER.topology.ids):
        kill = Fault(at_s=8.4, action="kill", satellite=victim)
        scenario = replace(PAPER.with_traffic(rate=60, slots=10, seed=FIRST_SEED + number), faults=(kill,))
        run = dvnfp.evaluate(scenario, dvnfp.generate_trace(scenario), engine="sim")
        assert run.observed
        lives = Lives(scenario, run.observed.outages, run.observed.stopped_us)
        for request, decision in zip(run.requests, run.decisions, strict=True):
            can_move = (victim,) not in (request.source, request.destination)
            if decision.down_us and can_move and (request.end_us or 0) >= kill.at_us + 1_000_000:
                heals_s.append((fault_spells(lives.of(request, decision))[-1][1] - kill.at_us) / 1e6)
    in_time = sum(heal_s <= 0.5 for heal_s in heals_s)
    print(
        f"sim: {in_time} of {len(heals_s)} are whole within 0.5 s; "
        f"median {median(heals_s):.3f} s, worst {max(heals_s):.3f} s"
    )


if __name__ == "__main__":
    parts = {"sim": simulated, "probes": on_daemons, "rolling": rolling_restart}
    for name in sys.argv[1:] or parts:
        parts[name]()

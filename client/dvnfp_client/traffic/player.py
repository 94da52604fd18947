"""Open-loop traffic: each request arrives when it is due, whatever has become of those before it."""

import queue
import secrets
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

import grpc

from dvnfp import garbage
from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.model.trace import checked_trace
from dvnfp.protocol.clock import soonest
from dvnfp.results.observed import Observed
from dvnfp.results.run import Run
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import delayed
from dvnfp.traffic.dispatcher import Dispatcher
from dvnfp.traffic_settings import TrafficSettings
from dvnfp_client.errors import Unreachable
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.connections import Connections, within
from dvnfp_client.remote.delivery import Probes
from dvnfp_client.remote.merger import Merger
from dvnfp_client.remote.status import amounts_used, cpu_wait_us, messages_sent, planner_counts
from dvnfp_client.traffic.run_clock import RunClock
from dvnfp_client.traffic.timetable import Timetable
from dvnfp_proto import model_codec as codec
from dvnfp_proto.failures import describe
from dvnfp_proto.pulse_codec import decode_pulse
from dvnfp_proto.transport import batches
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import model_pb2

_PREPARED = 2000
_GATHER_US = 40_000
_SEVERAL = 12

_Outgoing = queue.SimpleQueue[list[model_pb2.Request] | None]  # None ends the stream


def send_traffic(
    client: Client,
    requests: Iterable[Request],
    *,
    traffic: TrafficSettings | None = None,
    on_decision: Callable[[Decision], object] = lambda decision: None,
    probe: bool = False,
) -> Run:
    """Play a trace in real time, with the scenario's faults, and return the run.

    It returns when every request is decided, and what a fault has hit is moved or lost; with orbits, only
    when every lifetime has ended too. Placements that have not ended run on afterwards.

    Args:
        requests: The trace. Its arrival times count from the start of the run.
        traffic: Settings that replace the daemons' in the run log.
        on_decision: Called with each request's decision as it is made.
        probe: Measure each placement's delay as soon as it is made.

    Raises:
        InputError: Two requests have one id, or one names an unknown satellite.
        ClusterError: No daemon answers at the start, or a daemon's wall clock steps.
    """
    run_log = RunLog(checked_trace(requests, client.scenario.topology), on_decision)
    play_into(run_log, client, traffic or client.scenario.traffic, probe=probe)
    return run_log.run()


@garbage.collecting_every(garbage.IN_REAL_TIME)  # a full collection would make every request late
def play_into(run_log: RunLog, client: Client, traffic: TrafficSettings, *, probe: bool) -> None:
    """Play a run log's requests as `send_traffic` does, and write the results into that run log."""
    scenario, connections = replace(client.scenario, traffic=traffic), client._connections
    # A daemon that is still linking up will be ready within its grace time, or a lease.
    within(max(scenario.protocol.startup_grace_s, scenario.protocol.lease_s), connections.are_ready)
    before, failures = connections.poll()
    clock = RunClock(connections, next(iter(before)))
    scenario = delayed(scenario, -clock.epoch_us / 1e6)
    run_id = secrets.token_hex(6)
    probes = Probes(connections, run_id)
    if probe:
        run_log.listeners.append(probes.send)
        run_log.measured_delays_us = probes.delays_us
    dispatcher = Dispatcher(scenario, run_log, replans=any(answer.replans for answer in before.values()))
    timetable = Timetable(scenario, client.inject, clock.now_us)
    for satellite, cause in failures.items():
        dispatcher.on_break(satellite, cause, 0)
    try:
        with closing(_Player(connections, dispatcher, clock, run_id)) as player, closing(timetable):
            run_log.listeners.append(player.forget)
            player.play(run_log.begin(scenario, "live"), timetable)
        clock.check_all()
    finally:
        run_log.observed = observed = Observed(
            run_id=run_id,
            stopped_us=clock.now_us(),
            initial_use={r: used for r, used in amounts_used(scenario.topology, before).items() if used},
            faults=sorted((*dispatcher.liveness.faults, *timetable.failures()), key=lambda seen: seen.at_us),
            outages=dispatcher.close(timetable.injected),
            link_changes=dispatcher.liveness.link_changes,
            probe_failures=probes.failures if probe else None,
        )
        with suppress(Unreachable):
            after, _ = connections.poll()
            run_log.observed = replace(
                observed, messages_sent=messages_sent(after, before), cpu_wait_us=cpu_wait_us(after, before)
            )
            run_log.planner_counts = planner_counts(after, before)
    probes.collect(wait=True)


class _Player:
    """The streams and the clock around the dispatcher."""

    def __init__(
        self, connections: Connections, dispatcher: Dispatcher, clock: RunClock, run_id: str
    ) -> None:
        self._run_id = run_id
        self._stubs = connections.stubs
        self._dispatcher = dispatcher
        self._clock = clock
        self._responses = Merger[pb.SubmitStreamResponse]()
        self._outgoing: dict[str, _Outgoing] = {}
        self._encoded: dict[str, model_pb2.Request] = {}

    def forget(self, decision: Decision) -> None:
        self._encoded.pop(decision.id, None)  # if it went local unsent

    def close(self) -> None:
        self._responses.close()
        for outgoing in self._outgoing.values():
            outgoing.put(None)

    def play(self, unprepared: Iterator[Request], timetable: Timetable) -> None:
        dispatcher, coming = self._dispatcher, deque[Request]()
        gather_until_us, several = 0, max(_SEVERAL, len(self._stubs))
        while True:
            for satellite in self._responses.to_reopen(self._stubs):
                self._outgoing[satellite] = outgoing = _Outgoing()
                self._responses.add(satellite, self._stubs[satellite].SubmitStream(self._gathered(outgoing)))
            self._clock.check()
            now_us = self._clock.now_us()
            timetable.begin_due(now_us)
            if coming and max(coming[0].arrival_us, gather_until_us) <= now_us:
                while coming and coming[0].arrival_us <= now_us:
                    dispatcher.submit(coming.popleft(), now_us)
                # A write costs far more than a request. So they wait, if there will be several for each.
                if len(coming) > several and coming[several].arrival_us < now_us + _GATHER_US:
                    gather_until_us = now_us + _GATHER_US
            self._send(now_us)
            # Encoded ahead of time, so that a batch leaves all at once.
            for request in islice(unprepared, _PREPARED - len(coming)):
                coming.append(request)
                self._encoded[request.id] = self._encode(request)
            if not coming and timetable.done:
                if dispatcher.finish(now_us):
                    return
                self._send(now_us)
            next_us = max(coming[0].arrival_us, gather_until_us) if coming else None
            self._receive_until(soonest(now_us + dispatcher.tick_us, next_us, timetable.next_us) or 0)

    def _encode(self, request: Request) -> model_pb2.Request:
        wire = codec.encode_request(request)
        wire.arrival_us += self._clock.epoch_us
        return wire

    def _decode(self, wire: model_pb2.Decision) -> Decision:
        spans: list[model_pb2.Decision | model_pb2.Move] = [wire, *wire.moves]
        for span in spans if wire.HasField("placement") else ():
            span.start_us -= self._clock.epoch_us
            if span.HasField("end_us"):
                span.end_us -= self._clock.epoch_us
        if wire.HasField("released_us"):
            wire.released_us -= self._clock.epoch_us
        return codec.decode_decision(wire)

    def _send(self, now_us: int) -> None:
        for satellite, requests in self._dispatcher.step(now_us).items():
            wires = [self._encoded.pop(r.id) if r.id in self._encoded else self._encode(r) for r in requests]
            self._outgoing[satellite].put(wires)

    def _gathered(self, outgoing: _Outgoing) -> Iterator[pb.SubmitStreamRequest]:
        """The messages of one stream, each with all requests that waited. An empty one asks for a pulse."""
        while (wires := outgoing.get()) is not None:
            while not outgoing.empty():
                if (more := outgoing.get()) is None:
                    return
                wires += more
            for batch in batches(wires) if wires else [[]]:
                yield pb.SubmitStreamRequest(run=self._run_id, requests=batch)

    def _receive_until(self, until_us: int) -> None:
        """Wait until then for a response. If one comes, take all that wait, lest a satellite seem silent."""
        wait_s = max(0, until_us - self._clock.now_us()) / 1e6
        with suppress(queue.Empty):
            self._receive(*self._responses.take(wait_s))
            for _ in range(_PREPARED):
                self._receive(*self._responses.take(0))

    def _receive(self, satellite: str, response: pb.SubmitStreamResponse | grpc.RpcError) -> None:
        self._clock.check()
        dispatcher, now_us = self._dispatcher, self._clock.now_us()
        if isinstance(response, grpc.RpcError):
            self._outgoing.pop(satellite).put(None)
            dispatcher.on_break(satellite, describe(response), now_us)
            return
        for warning in response.warnings:
            warnings.warn(warning, stacklevel=1)
        for answer in response.answers:
            if answer.HasField("decision"):
                dispatcher.on_answer(satellite, self._decode(answer.decision), now_us)
            else:
                dispatcher.on_refusal(satellite, answer.refused_id, now_us)
        if response.HasField("pulse"):
            pulse = decode_pulse(satellite, response.pulse, self._clock.epoch_us)
            self._clock.on_pulse(satellite, pulse.as_of_us)
            dispatcher.on_pulse(satellite, pulse, now_us)

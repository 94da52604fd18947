"""Open-loop traffic: each request is sent when it is due, whatever has become of those before it."""

import queue
import random
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import islice

import grpc

from dvnfp.model import units
from dvnfp.model.decision import Decision, Reason
from dvnfp.model.request import Request, checked_trace
from dvnfp.run import Fault, Observed, Run, in_order_of
from dvnfp.scenario import Scenario, TrafficSettings
from dvnfp_client.client import Client, patience_s, unheard
from dvnfp_client.connections import QUICK_CALL_S, Connections
from dvnfp_client.errors import ClusterError, Unreachable, describe
from dvnfp_client.status import amounts_used, messages_sent
from dvnfp_client.streams import Merger
from dvnfp_proto import model_codec as codec
from dvnfp_proto.transport import batches
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import model_pb2

_LEAD_US = 300_000  # for the streams to open before the first request is due
_PREPARED = 2000


def send_traffic(
    client: Client,
    requests: Iterable[Request],
    *,
    traffic: TrafficSettings | None = None,
    on_decision: Callable[[Decision], object] = lambda decision: None,
) -> Run:
    """Play a trace in real time, and return when every request is decided. Its placements run on.

    `traffic` replaces the daemons' settings in the run's record; its seed picks among covering agents.
    """
    scenario = replace(client.scenario, traffic=traffic or client.scenario.traffic)
    trace, connections = checked_trace(requests, scenario.topology), client._connections
    before, failures = _when_ready(connections, scenario)
    with closing(
        _Player(connections, scenario, _RunClock(connections, next(iter(before))), on_decision)
    ) as player:
        for satellite, cause in failures.items():
            player.note_fault(satellite, cause)
        player.play(trace)
        stopped_us = player.clock.now_us()
    after: dict[str, pb.GetStatusResponse] = {}
    with suppress(Unreachable):
        after, _ = connections.poll()
    observed = Observed(
        run_id=player.run_id,
        stopped_us=stopped_us,
        messages_sent=messages_sent(after, since=before),
        initial_use={r: used for r, used in amounts_used(scenario.topology, before).items() if used},
        faults=player.faults,
    )
    decisions = in_order_of(trace, player.decisions.values())
    return Run(scenario=scenario, engine="live", requests=trace, decisions=decisions, observed=observed)


def _when_ready(
    connections: Connections, scenario: Scenario
) -> tuple[dict[str, pb.GetStatusResponse], dict[str, str]]:
    """A daemon that is still linking up will be ready within its grace time."""
    give_up_s = time.monotonic() + scenario.protocol.startup_grace_s
    while True:
        answers, failures = connections.poll()
        if all(answer.ready for answer in answers.values()) or time.monotonic() > give_up_s:
            return answers, failures
        time.sleep(0.1)


class _RunClock:
    """The scenario's time. Its zero is put on the daemons' common clock, so the client's own may be wrong."""

    def __init__(self, connections: Connections, satellite: str) -> None:
        def offset_us() -> int:
            common_us = connections.stubs[satellite].GetStatus(pb.GetStatusRequest(), QUICK_CALL_S).now_us
            return common_us - time.monotonic_ns() // 1000

        try:
            # Each reading is stale by its way back, so the greatest is the best, and we are never early.
            self._offset_us = max(offset_us() for _ in range(3))
        except grpc.RpcError as error:
            raise ClusterError(f"{satellite} stopped answering: {describe(error)}") from None
        self.epoch_us = time.monotonic_ns() // 1000 + self._offset_us + _LEAD_US

    def now_us(self) -> int:
        return time.monotonic_ns() // 1000 + self._offset_us - self.epoch_us


@dataclass(slots=True)
class _Asked:
    request: Request
    wire: model_pb2.Request
    untried: list[str]  # the covering satellites that are left, should this one fail
    agent: str = ""


class _Player:
    def __init__(
        self,
        connections: Connections,
        scenario: Scenario,
        clock: _RunClock,
        on_decision: Callable[[Decision], object],
    ) -> None:
        self.run_id = secrets.token_hex(6)
        self.clock = clock
        self.decisions: dict[str, Decision] = {}
        self.faults: list[Fault] = []
        self._stubs = connections.stubs
        self._on_decision = on_decision
        self._rng = random.Random(scenario.traffic.seed)
        self._patience_us = units.s_to_us(patience_s(scenario))
        self._responses = Merger[pb.SubmitStreamResponse]()
        self._outgoing: dict[str, queue.SimpleQueue[pb.SubmitStreamRequest | None]] = {}
        self._asked: dict[str, _Asked] = {}
        self._deadlines: deque[tuple[int, str, str]] = deque()  # when, request, agent
        self._faulty: set[str] = set()
        for satellite in self._stubs:
            self._open(satellite)

    def close(self) -> None:
        self._responses.close()
        for outgoing in self._outgoing.values():
            outgoing.put(None)

    def note_fault(self, satellite: str, what: str) -> None:
        if satellite not in self._faulty:
            self._faulty.add(satellite)
            self.faults.append(Fault(max(0, self.clock.now_us()), satellite, what))

    def play(self, trace: Sequence[Request]) -> None:
        unprepared, coming = map(self._prepare, trace), deque[_Asked]()
        while True:
            now_us, due = self.clock.now_us(), []
            while coming and coming[0].request.arrival_us <= now_us:
                due.append(coming.popleft())
            self._send(due + self._overdue(now_us))
            # Encoded ahead of time, so that a batch leaves all at once.
            coming.extend(islice(unprepared, _PREPARED - len(coming)))
            if not coming and not self._asked:
                return
            wakes_us = [coming[0].request.arrival_us] if coming else []
            wakes_us += [self._deadlines[0][0]] if self._deadlines else []
            with suppress(queue.Empty):
                self._receive(*self._responses.take(max(0, min(wakes_us) - self.clock.now_us()) / 1e6))

    def _prepare(self, request: Request) -> _Asked:
        wire = codec.encode_request(request)
        wire.arrival_us += self.clock.epoch_us
        return _Asked(request, wire, self._rng.sample(request.source, len(request.source)))

    def _send(self, due: Iterable[_Asked]) -> None:
        by_agent: dict[str, list[model_pb2.Request]] = {}
        for asked in due:
            request = asked.request
            if not asked.untried:
                self._record(
                    request, unheard(request, Reason.NO_AGENT if request.source else Reason.UNCOVERED)
                )
                continue
            asked.agent = asked.untried.pop()
            self._asked[request.id] = asked
            self._deadlines.append((self.clock.now_us() + self._patience_us, request.id, asked.agent))
            by_agent.setdefault(asked.agent, []).append(asked.wire)
        for agent, requests in by_agent.items():
            if agent not in self._outgoing:
                self._open(agent)
            for batch in batches(requests):
                self._outgoing[agent].put(pb.SubmitStreamRequest(run=self.run_id, requests=batch))

    def _open(self, satellite: str) -> None:
        self._outgoing[satellite] = outgoing = queue.SimpleQueue[pb.SubmitStreamRequest | None]()
        self._responses.add(satellite, self._stubs[satellite].SubmitStream(iter(outgoing.get, None)))

    def _overdue(self, now_us: int) -> list[_Asked]:
        overdue = []
        while self._deadlines and self._deadlines[0][0] <= now_us:
            _, request_id, agent = self._deadlines.popleft()
            if request_id in self._asked and self._asked[request_id].agent == agent:
                self.note_fault(agent, "no answer in time")
                overdue.append(self._asked[request_id])
        return overdue

    def _receive(self, satellite: str, response: pb.SubmitStreamResponse | grpc.RpcError) -> None:
        if isinstance(response, grpc.RpcError):
            self.note_fault(satellite, describe(response))
            self._outgoing.pop(satellite).put(None)
            self._send([asked for asked in self._asked.values() if asked.agent == satellite])
            return
        self._faulty.discard(satellite)
        for answer in response.answers:
            decision = codec.decode_decision(answer.decision)
            decision.start_us, decision.end_us = map(
                self._scenario_time_us, (decision.start_us, decision.end_us)
            )
            if decision.id in self._asked:
                self._record(self._asked[decision.id].request, decision)
            elif known := self.decisions.get(decision.id):
                self.decisions[decision.id] = replace(decision, latency_us=known.latency_us)

    def _record(self, request: Request, decision: Decision) -> None:
        self._asked.pop(request.id, None)
        self.decisions[request.id] = replace(decision, latency_us=self.clock.now_us() - request.arrival_us)
        self._on_decision(decision)

    def _scenario_time_us(self, common_us: int | None) -> int | None:
        return None if common_us is None else common_us - self.clock.epoch_us

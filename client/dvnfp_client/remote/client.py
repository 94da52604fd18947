"""The Python client. It chooses which covering satellite to ask, and decides nothing else."""

import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

import grpc

from dvnfp.errors import InputError, located
from dvnfp.faults import Fault
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.limits import MAX_PAYLOAD_BYTES, MAX_SEND_S
from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.model.units import check_id
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.events import Pulse
from dvnfp.protocol.timing import Timing
from dvnfp.protocol.versions import WIRE_VERSION
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.traffic.dispatcher import Dispatcher, answer_limit_s
from dvnfp.traffic.reports import Report, last_released, one_of_each
from dvnfp_client.errors import ClientClosed, ClusterError
from dvnfp_client.remote.connections import QUICK_CALL_S, Calls, Connections
from dvnfp_client.remote.delivery import Delivery, deliver
from dvnfp_client.remote.injector import act_on_link, act_on_satellites
from dvnfp_client.remote.locator import Locator, unknown
from dvnfp_client.remote.merger import Call, Merger
from dvnfp_client.remote.receiver import Receiver
from dvnfp_client.remote.sender import Sender
from dvnfp_client.remote.status import Status, assemble
from dvnfp_client.remote.watching import watched
from dvnfp_proto import model_codec as codec
from dvnfp_proto.failures import describe, listed
from dvnfp_proto.report_codec import decode_report
from dvnfp_proto.stream_codec import stream_header
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import data_pb2
from dvnfp_proto.v1.client_pb2_grpc import AgentServiceStub

T = TypeVar("T")

_SCENARIO_S = 60  # a daemon takes seconds to write out the largest


class Client:
    """A client of the running constellation that a cluster file describes. Use it in a `with` block.

    Times are Unix time. A request's id belongs to its `run`, and the empty run is for requests made by hand.

    Methods raise `InputError` for what is the caller's fault, and `ClusterError` if daemons do not answer.
    """

    def __init__(self, cluster_file: str | Path) -> None:
        self._connections = Connections(Path(cluster_file))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the channels to the daemons, which ends every call that is under way."""
        self._connections.close()

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that the daemons run, fetched on first use. Its clock is Unix time.

        Raises `InputError` if its satellites are not the cluster file's, and `ClusterError` if none answers.
        """
        connections = self._connections
        request = pb.GetScenarioRequest(wire_version=WIRE_VERSION)
        toml = self._ask_any(lambda stub: stub.GetScenario(request, _SCENARIO_S)).toml
        with located(connections.cluster_file):
            scenario = parse_scenario(toml)
            scenario.topology.check_known("satellites", connections.members)
            if missing := [
                satellite for satellite in scenario.topology.ids if satellite not in connections.members
            ]:
                raise InputError(f"satellites: {missing[0]!r} is missing")
        return scenario

    def status(self) -> Status:
        """Ask every daemon what it holds, and which links work. Raises `ClusterError` if none answers."""
        return assemble(self.scenario, *self._connections.poll(), self._connections.cloud_answers())

    def submit(self, request: Request, *, run: str = "") -> Decision:
        """Place a request that arrives now, and return its decision.

        Submitting it again is safe, and gives the same decision. If the covering satellite that is asked
        fails or falls silent, another is asked. A request that cannot be placed is no error: its decision has
        the reason. A function that the satellite lacks gives a warning.

        Raises `InputError` if the request is invalid, or another has its id.
        """
        scenario = self.scenario
        request.check_coverage(scenario.topology)
        wire = pb.SubmitRequest(run=codec.decode_run(run), request=codec.encode_request(request))
        wire.request.ClearField("arrival_us")
        begun_us = self._common_us() if request.source_point else 0
        offset_us, calls, failures = (
            begun_us - time.monotonic_ns() // 1000,
            Calls[pb.SubmitResponse]({}),
            dict[str, str](),
        )
        dispatcher, stubs = Dispatcher(scenario, RunLog()), self._connections.stubs
        dispatcher.submit(replace(request, arrival_us=begun_us), now_us := begun_us)
        covering = timeline_of(scenario).covering(request, begun_us)
        with ExitStack() as cancellations:
            while request.id not in dispatcher.decisions:
                # With no stream there are no pulses, so a satellite counts as answering until it is asked.
                for satellite in set(covering) - calls.all.keys():
                    dispatcher.on_pulse(satellite, Pulse(now_us, (), ()), now_us)
                for satellite in dispatcher.step(now_us).keys() - calls.all.keys():
                    calls.add(satellite, stubs[satellite].Submit.future(wire, answer_limit_s(scenario)))
                    cancellations.callback(calls.all[satellite].cancel)
                finished, now_us = (
                    calls.next_done(dispatcher.tick_us / 1e6),
                    offset_us + time.monotonic_ns() // 1000,
                )
                try:
                    if finished:
                        for warning in (response := finished[1].result()).warnings:
                            warnings.warn(warning, stacklevel=2)
                        return codec.decode_decision(response.decision)
                except grpc.RpcError as error:
                    if error.code() in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.ALREADY_EXISTS):
                        raise InputError(describe(error)) from None
                    if error.code() is grpc.StatusCode.CANCELLED and self._connections.is_closed:
                        raise ClientClosed from None  # it may have been placed
                    assert finished
                    failures[finished[0]] = describe(error)
                    if error.code() is grpc.StatusCode.RESOURCE_EXHAUSTED:
                        dispatcher.on_refusal(finished[0], request.id, now_us)
                    dispatcher.on_break(finished[0], describe(error), now_us)
        return Decision(
            id=request.id, reason=dispatcher.decisions[request.id].reason, detail=listed(failures)
        )

    def send(self, request_id: str, payload: bytes, *, run: str = "", timeout_s: float = 60) -> Delivery:
        """Put a payload into a running placement, and return what comes out. It is sent at most once.

        Raises:
            InputError: The placement is unknown or over, the payload is over 2 MiB, or the timeout is not
                above 0 and at most an hour.
            DeliveryError: The chain is down, or the payload fails or does not come out in time.
        """
        check_id("id", request_id)
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise InputError(f"the payload has {len(payload):,} bytes; the most is {MAX_PAYLOAD_BYTES:,}")
        if not 0 < timeout_s <= MAX_SEND_S:
            raise InputError(f"the timeout should be above 0 and at most {MAX_SEND_S} s, not {timeout_s:g}")
        wire = data_pb2.SendRequest(run=codec.decode_run(run), id=request_id, payload=payload)
        placement = self._locator.running(RequestKey(run, request_id)).decision.spans[-1].placement
        return deliver(self._connections, placement.ingress, wire, timeout_s)

    def send_stream(
        self,
        request_id: str,
        messages: Iterable[bytes],
        *,
        run: str = "",
        name: str = "",
        lines: bool = False,
    ) -> None:
        """Stream messages into a placement, and return when a receiver of that `name` has taken them all.

        The stream goes on when the chain moves.

        Args:
            messages: Of up to 2 MiB each. They are read on another thread, as fast as the chain has room.
            name: Tells the stream from others that the chain carries at the same time.
            lines: Whether each message is a line. If so, a program's output is split into lines too.

        Raises:
            InputError: The placement is unknown or over, or a message is too large or is not bytes.
            DeliveryError: The stream fails.
        """
        self._sender(request_id, run, name, lines=lines).send(messages)

    def receive(self, request_id: str, *, run: str = "", name: str = "") -> Generator[bytes, None, None]:
        """The messages of the next stream of that `name` to come out of a placement: each once, in order.

        Closing the generator before the stream's end tells the sender. Raises `InputError` if the placement
        is unknown or over, and `DeliveryError` if the stream fails.
        """
        return self._receiver(request_id, run, name).messages()

    def inject(self, fault: Fault) -> None:
        """Carry out a fault now, whatever its `at_s`, and return once it has taken effect.

        Raises:
            InputError: The satellite or link is unknown, or these daemons were not started in a way that
                allows the fault.
            ClusterError: A daemon that is needed does not answer, or Docker cannot do it.
        """
        if fault.satellite is None:
            act_on_link(self._connections, self.scenario, fault)
        else:
            act_on_satellites(self._connections, fault.action, [fault.satellite])

    def drain(self, satellite: str) -> list[Report]:
        """Move what can be moved off a satellite, keep new plans away, and return what had to stay.

        Raises `InputError` if the satellite is unknown, and `ClusterError` if it does not answer.
        """
        act_on_satellites(self._connections, "drain", [satellite])
        running = [report for report in self.look_up() if report.decision.running]
        return [
            r for r in running if any(satellite in route for route in r.decision.spans[-1].placement.routes)
        ]

    def undrain(self, satellite: str) -> None:
        """Let new plans use a drained satellite again. It raises as `drain` does."""
        act_on_satellites(self._connections, "undrain", [satellite])

    def release(self, request_id: str, *, run: str = "") -> Decision:
        """End a placement, and return its decision once its resources are free.

        Releasing twice is harmless. Raises `InputError` if no satellite knows the request, and `ClusterError`
        if only one that does not answer might.
        """
        check_id("id", request_id)
        wire = pb.ReleaseRequest(run=codec.decode_run(run), id=request_id, scope=pb.SCOPE_HERE)
        scenario = self.scenario
        # All are asked: those that cover it may be cut off from each other, and each frees what it can reach.
        calls = Calls(
            {
                s: stub.Release.future(wire, answer_limit_s(scenario))
                for s, stub in self._connections.stubs.items()
            }
        )
        decisions, failures = list[Decision](), dict[str, str]()
        while finished := calls.next_done(Timing(scenario.protocol).resend_us / 1e6 if decisions else None):
            try:
                decisions.append(codec.decode_decision(finished[1].result().decision))
            except grpc.RpcError as error:
                if error.code() is not grpc.StatusCode.NOT_FOUND:
                    failures[finished[0]] = describe(error)
        if decisions:
            return last_released(decisions)
        if failures:
            raise ClusterError(f"cannot release {request_id!r}: {listed(failures)}")
        raise unknown(request_id, run)

    def look_up(self, request_id: str | None = None, *, run: str | None = None) -> list[Report]:
        """The decided requests that the answering satellites remember, in order of arrival.

        None matches any id, or any run. Where different requests were made under one id, the report is of the
        one that has the id. Raises `ClusterError` if no satellite answers.
        """
        if request_id is not None:
            check_id("id", request_id)
        wire = pb.LookUpRequest(run=run and codec.decode_run(run), id=request_id, scope=pb.SCOPE_HERE)
        found = list[Report]()
        for satellite in self._connections.poll()[0]:
            with suppress(grpc.RpcError):
                for response in self._connections.stubs[satellite].LookUp(
                    wire, answer_limit_s(self.scenario)
                ):
                    found += map(decode_report, response.reports)
        return one_of_each(found)

    @contextmanager
    def watch(self, *, run: str | None = None) -> Iterator[Iterator[Report]]:
        """Give an iterator of every decision, lapse, move and ending from when the block is entered.

        With `run`, it has only that run's. A satellite that is down, or goes down, is watched again soon
        after it is back. Raises `ClusterError` if no satellite answers at the start.
        """

        def open_watch(satellite: str) -> Call[pb.WatchResponse]:
            return self._connections.stubs[satellite].Watch(pb.WatchRequest(run=run))

        with closing(Merger[pb.WatchResponse]()) as merger:
            for satellite in self._connections.poll()[0]:
                call = open_watch(satellite)
                with suppress(grpc.RpcError):
                    next(call)
                    merger.add(satellite, call)
            yield watched(merger, self._connections.members, open_watch)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._connections, self.scenario.protocol.reply_timeout_s)

    def _sender(self, request_id: str, run: str, name: str, *, lines: bool) -> Sender:
        header = stream_header(RequestKey(run, request_id), name, lines=lines)
        return Sender(self._connections, self._locator, Timing(self.scenario.protocol), header)

    def _receiver(self, request_id: str, run: str, name: str) -> Receiver:
        header = stream_header(RequestKey(run, request_id), name, lines=False)
        return Receiver(self._connections, self._locator, Timing(self.scenario.protocol), header)

    def _common_us(self) -> int:
        return self._ask_any(lambda stub: stub.GetStatus(pb.GetStatusRequest(), QUICK_CALL_S)).now_us

    def _ask_any(self, call: Callable[[AgentServiceStub], T]) -> T:
        connections = self._connections
        if (satellite := next(connections.answering(connections.members), None)) is None:
            satellite = next(iter(connections.poll()[0]))  # which says why none answers
        try:
            return call(connections.stubs[satellite])
        except grpc.RpcError as error:
            raise ClusterError(f"{satellite} stopped answering: {describe(error)}") from None

"""Payloads into a placement, and what becomes of them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import grpc

from dvnfp.errors import InputError
from dvnfp.model import units
from dvnfp.model.decision import Decision
from dvnfp.model.itinerary import Action
from dvnfp.spool import Spool
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.connections import QUICK_CALL_S, Connections
from dvnfp_proto.failures import describe
from dvnfp_proto.v1 import data_pb2 as pb

_PROBE_S = 30  # beyond its predicted delay


@dataclass(frozen=True, kw_only=True)
class Stamp:
    """A step that a payload completed, as written down where it ended.

    Attributes:
        action: The kind of step, such as crossing a link or passing through a VNF.
        place: The satellite or cloud site at which it ended.
        function: The function that the step's VNF names, or empty.
        elapsed_ms: The time since the ingress took the payload.
        size_bytes: The payload's size after the step.
    """

    action: Action
    place: str
    function: str
    elapsed_ms: float
    size_bytes: int


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What became of a payload that was sent through a placement.

    Attributes:
        payload: The payload as it came out.
        trace: The steps that it completed, in order.
        predicted_delay_ms: The delay by equation (24), which allows no time for a payload's size.
        dropped: Whether a function dropped it. The trace then ends there, and the payload is empty.
    """

    payload: bytes
    trace: tuple[Stamp, ...]
    predicted_delay_ms: float
    dropped: bool = False

    @property
    def delay_ms(self) -> float:
        """The measured time from when the ingress took the payload to the end of its last step."""
        return self.trace[-1].elapsed_ms


class DeliveryError(ClusterError):
    """A payload or a stream did not come out. `trace` has the steps that a payload is known to have done."""

    def __init__(self, message: str, trace: Sequence[Stamp] = ()) -> None:
        super().__init__(message)
        self.trace = tuple(trace)


def deliver(connections: Connections, ingress: str, wire: pb.SendRequest, timeout_s: float) -> Delivery:
    failed = f"the payload in {wire.id!r} did not come out"
    try:
        response = connections.data_stubs[ingress].Send(wire, timeout_s)
    except grpc.RpcError as error:
        if error.code() is grpc.StatusCode.INVALID_ARGUMENT:
            raise InputError(describe(error)) from None
        raise DeliveryError(f"{failed}: {ingress}, its ingress: {describe(error)}") from None
    trace = tuple(map(_stamp, response.receipt.stamps))
    if response.receipt.failure:
        raise DeliveryError(f"{failed}: {response.receipt.failure}", trace)
    predicted_ms = units.written(response.predicted_delay_us)
    if response.receipt.dropped:
        return Delivery(payload=b"", trace=trace, predicted_delay_ms=predicted_ms, dropped=True)
    try:
        order = pb.CollectRequest(ticket=response.receipt.ticket)
        payload = connections.data_stubs[response.egress].Collect(order, QUICK_CALL_S).payload
    except grpc.RpcError as error:
        raise DeliveryError(f"{failed}: {response.egress}, its egress: {describe(error)}", trace) from None
    return Delivery(payload=payload, trace=trace, predicted_delay_ms=predicted_ms)


def check_stream_refusal(error: grpc.RpcError, satellite: str) -> None:
    """Raise `InputError` or `DeliveryError` if a stream's call failed in a way that no retry would mend."""
    match error.code():
        case grpc.StatusCode.INVALID_ARGUMENT:
            raise InputError(describe(error)) from None
        case grpc.StatusCode.UNIMPLEMENTED:
            raise DeliveryError(f"{satellite} runs a release that has no streams") from None
        case grpc.StatusCode.PERMISSION_DENIED:
            raise DeliveryError(f"{satellite}: {describe(error)}") from None


class Probes:
    """Sends a probe through each of a run's placements, without waiting for any, and keeps the delays."""

    def __init__(self, connections: Connections, run: str) -> None:
        self.delays_us = Spool[int]()  # by request, of those that came out
        self.failures: dict[str, str] = {}  # why the others did not
        self._stubs = connections.data_stubs
        self._run = run
        self._calls: deque[tuple[str, grpc.Future[pb.SendResponse]]] = deque()

    def send(self, decision: Decision) -> None:
        if spans := decision.spans:
            wire = pb.SendRequest(run=self._run, id=decision.id, probe=True)
            timeout_s = _PROBE_S + spans[-1].delay_us / 1e6
            call = self._stubs[spans[-1].placement.ingress].Send.future(wire, timeout_s)
            self._calls.append((decision.id, call))
        self.collect(wait=False)

    def collect(self, *, wait: bool) -> None:
        while self._calls and (wait or self._calls[0][1].done()):
            request_id, call = self._calls.popleft()
            try:
                receipt = call.result().receipt
            except grpc.RpcError as error:
                self.failures[request_id] = describe(error)
                continue
            if receipt.failure:
                self.failures[request_id] = receipt.failure
            else:
                self.delays_us[request_id] = receipt.stamps[-1].elapsed_us


def _stamp(wire: pb.Stamp) -> Stamp:
    return Stamp(
        action=Action[pb.Action.Name(wire.action).removeprefix("ACTION_")],
        place=wire.place,
        function=wire.function,
        elapsed_ms=units.written(wire.elapsed_us),
        size_bytes=wire.size_bytes,
    )

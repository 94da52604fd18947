"""Sending far more requests than the traffic client could while it shares the daemons' cores.

Every message is made beforehand, and nothing is asked twice.
"""

import secrets
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import grpc

from dvnfp import Reason, Request
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.client import Client
from dvnfp_proto import model_codec as codec
from dvnfp_proto.failures import describe
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1.client_pb2_grpc import AgentServiceStub

_MESSAGE_EVERY_US = 100_000
_TIMEOUT_S = 120


class Answered(NamedTuple):
    due_us: int
    latency_us: int
    reason: Reason | None  # None: it was placed


class Flood:
    def __init__(self, trace: Sequence[Request]) -> None:
        self._due_us = {request.id: request.arrival_us for request in trace}
        self._messages: dict[str, dict[int, pb.SubmitStreamRequest]] = {}  # by satellite, then by when
        run = secrets.token_hex(6)
        for request in trace:
            wire = codec.encode_request(request)
            wire.ClearField("arrival_us")  # no clock is agreed on, so its lifetime starts when it is read
            at_us = request.arrival_us - request.arrival_us % -_MESSAGE_EVERY_US
            messages = self._messages.setdefault(request.source[0], {})
            messages.setdefault(at_us, pb.SubmitStreamRequest(run=run)).requests.append(wire)

    def send(self, client: Client) -> list[Answered]:
        began_s, stubs = time.monotonic(), client._connections.stubs
        with ThreadPoolExecutor(len(stubs)) as pool:
            streams = [pool.submit(self._stream, stubs[s], s, began_s) for s in self._messages]
        return [answered for stream in streams for answered in stream.result()]

    def _stream(self, stub: AgentServiceStub, satellite: str, began_s: float) -> list[Answered]:
        def on_time() -> Iterator[pb.SubmitStreamRequest]:
            for at_us, message in self._messages[satellite].items():
                time.sleep(max(0, began_s + at_us / 1e6 - time.monotonic()))
                yield message

        try:
            call = stub.SubmitStream(on_time(), max(self._messages[satellite]) / 1e6 + _TIMEOUT_S)
            responses = [(round((time.monotonic() - began_s) * 1e6), response) for response in call]
        except grpc.RpcError as error:
            raise ClusterError(f"{satellite} did not survive the overload: {describe(error)}") from None
        firsts: dict[str, Answered] = {}
        for at_us, response in responses:
            for answer in response.answers:
                if (request_id := answer.refused_id or answer.decision.id) not in firsts:
                    reason = (
                        Reason.OVERLOADED
                        if answer.refused_id
                        else codec.decode_decision(answer.decision).reason
                    )
                    firsts[request_id] = Answered(due_us := self._due_us[request_id], at_us - due_us, reason)
        return list(firsts.values())

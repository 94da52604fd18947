"""This daemon's calls to those at the other ends of its links."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import grpc

from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import spoken
from dvnfp.streams import Batch
from dvnfp_node.data.errors import Closed, Interrupted, Undeliverable
from dvnfp_node.data.parcel import common_us
from dvnfp_node.data.pipe import Acknowledgements, Pipe
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_proto.stream_codec import encode_batch
from dvnfp_proto.tls import Identity, open_aio_channel
from dvnfp_proto.v1 import data_pb2 as pb
from dvnfp_proto.v1.data_pb2_grpc import CarrierServiceStub

if TYPE_CHECKING:
    from dvnfp_proto.v1.data_pb2_grpc import CarrierServiceAsyncStub as Stub  # it exists only as a type

Code = grpc.StatusCode


class Neighbours:
    def __init__(self, me: str, daemons: Mapping[str, Member], identity: Identity | None) -> None:
        self._me, self._daemons, self._identity = me, daemons, identity
        self._stubs: dict[str, Stub] = {}
        self._known_to_forward: set[str] = set()

    @contextmanager
    def calling(self, neighbour: str) -> Iterator["Stub"]:
        """Give a stub for calls to a neighbour. A call that fails inside the block raises `Interrupted`."""
        if neighbour not in self._daemons:
            raise Undeliverable(f"{spoken(neighbour)} is not in the cluster file of {spoken(self._me)}")
        if neighbour not in self._stubs:
            channel = open_aio_channel(self._daemons[neighbour].address, neighbour, self._identity)
            self._stubs[neighbour] = CarrierServiceStub(channel)
        stub = self._stubs[neighbour]
        try:
            yield stub
        except grpc.aio.AioRpcError as error:
            # The old channel would back off from a restarted daemon, or stay with whoever has its address.
            if self._stubs.get(neighbour) is stub:
                del self._stubs[neighbour]
                self._known_to_forward.discard(neighbour)
            causes = {Code.UNAVAILABLE: "it does not answer", Code.UNIMPLEMENTED: "its release is too old"}
            cause = causes.get(error.code()) or error.details()
            raise Interrupted(
                f"{spoken(self._me)} could not hand it to {spoken(neighbour)}: {cause}"
            ) from None

    async def forward_payload(self, neighbour: str, parcel: pb.Parcel, timeout_s: float) -> pb.Receipt:
        with self.calling(neighbour) as stub:
            if not await self._has_forward(neighbour, stub):
                return await stub.Carry(parcel, timeout=timeout_s)
            call = _forward(stub, timeout_s)
            try:
                await call.write(pb.StreamFrame(parcel=parcel))
                return await _receipt(call, Acknowledgements())
            finally:
                call.cancel()

    async def forward_stream(
        self, neighbour: str, opening: pb.StreamFrame, pipe: Pipe, acknowledgements: Acknowledgements
    ) -> pb.Receipt:
        """Send a neighbour all that comes out of the pipe, until it answers with a receipt. Returns that."""

        async def write() -> None:
            with suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):  # reading will say why
                await call.write(frame := frame_of(await taken_from(pipe), opening))
                while not frame.HasField("close"):
                    await call.write(frame := frame_of(await taken_from(pipe)))
            await forever()

        async def read() -> None:
            receipt.MergeFrom(await _receipt(call, acknowledgements))

        with self.calling(neighbour) as stub:
            if not await self._has_forward(neighbour, stub):
                raise Undeliverable(f"{spoken(neighbour)} runs a release that has no streams")
            call, receipt = _forward(stub, None), pb.Receipt()
            try:
                await race(read(), write())
            finally:
                call.cancel()
        return receipt

    async def _has_forward(self, neighbour: str, stub: "Stub") -> bool:
        """Whether the neighbour's release has the call `Forward`.

        It is asked with a plain call, since gRPC may lose the refusal of a stream to a failed write.
        """
        if neighbour not in self._known_to_forward:
            try:
                await stub.Holds(pb.HoldsRequest())
            except grpc.aio.AioRpcError as error:
                if error.code() is Code.UNIMPLEMENTED:
                    return False
                raise
            self._known_to_forward.add(neighbour)
        return True


async def taken_from(pipe: Pipe) -> Batch | Closed:
    try:
        return await pipe.take()
    except Closed as closed:
        return closed


def frame_of(content: Batch | Closed, opening: pb.StreamFrame | None = None) -> pb.StreamFrame:
    """The frame for a batch or a stream's closing. A call's first has the fields of an `opening` too."""
    if isinstance(content, Closed):
        frame = pb.StreamFrame(close=pb.Close(failure=str(content)), sent_us=common_us())
    else:
        frame = pb.StreamFrame(batch=encode_batch(content), sent_us=common_us())
    if opening:
        frame.MergeFrom(opening)
    return frame


def _forward(stub: Any, timeout_s: float | None) -> grpc.aio.StreamStreamCall[pb.StreamFrame, pb.Feedback]:
    """Open a `Forward` call to write to. The stubs' types know only of calls that are given an iterator."""
    return stub.Forward(timeout=timeout_s)  # type: ignore[no-any-return]


async def _receipt(
    call: grpc.aio.StreamStreamCall[pb.StreamFrame, pb.Feedback], acknowledgements: Acknowledgements
) -> pb.Receipt:
    while isinstance(feedback := await call.read(), pb.Feedback):
        acknowledgements.note(feedback.next, received=feedback.received)
        if feedback.HasField("receipt"):
            return feedback.receipt
    raise Interrupted("a daemon on the way ended the call")

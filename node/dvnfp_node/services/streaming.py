"""Reading and writing the calls that carry streams."""

import asyncio

import grpc

from dvnfp.errors import InputError
from dvnfp_node.data.leg import Leg
from dvnfp_node.data.receivers import Receiver
from dvnfp_node.runtime.authorizer import Call
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_proto.stream_codec import decode_batch
from dvnfp_proto.v1 import data_pb2 as pb

_FAILURE_CHARACTERS = 1000
_HANG_UP_S = 5  # for the caller to end the call. If the callee did, a failed write could hide its last word.


async def first_frame(context: Call) -> pb.StreamFrame:
    if not isinstance(frame := await context.read(), pb.StreamFrame):
        raise InputError("the call has no frame")
    return frame


async def attend_leg(leg: Leg, frame: pb.StreamFrame, context: Call) -> None:
    """Feed a leg from a sender's or a neighbour's call, and answer with the leg's feedback."""

    async def read(frame: object) -> None:
        try:
            while isinstance(frame, pb.StreamFrame) and not frame.HasField("close"):
                await leg.put(decode_batch(frame.batch), frame.sent_us)
                frame = await context.read()
            if isinstance(frame, pb.StreamFrame):
                leg.close(frame.close.failure[:_FAILURE_CHARACTERS])
        except InputError as error:
            leg.close(str(error))
        await forever()

    async def write() -> None:
        said, acknowledgements = (0, False), leg.acknowledgements
        while True:
            await acknowledgements.changes.until(lambda: acknowledgements.latest != said or leg.receipt)  # noqa: B023
            said, receipt = acknowledgements.latest, leg.receipt
            await context.write(pb.Feedback(next=said[0], received=said[1], receipt=receipt))
            if receipt:
                await asyncio.sleep(_HANG_UP_S)
                return

    await context.send_initial_metadata(())
    with leg.carrying_stream():
        await race(read(frame), write())


async def attend_receiver(
    receiver: Receiver, first: pb.ReceiveRequest, context: Call, patience_s: float
) -> None:
    async def read(request: object) -> None:
        while isinstance(request, pb.ReceiveRequest):
            receiver.next, receiver.failure = request.next, request.failure[:_FAILURE_CHARACTERS]
            receiver.changes.notify()
            if receiver.failure:
                return
            request = await context.read()
        await forever()

    async def write() -> None:
        while True:
            await receiver.changes.until(lambda: receiver.frame or receiver.last_frame)
            if not receiver.frame:
                break
            await context.write(receiver.frame)
            receiver.frame = None
            receiver.changes.notify()
        await context.write(receiver.last_frame)
        await asyncio.sleep(_HANG_UP_S)

    await race(read(first), write(), receiver.until_abandoned(patience_s))
    if receiver.is_abandoned:
        await context.abort(grpc.StatusCode.ABORTED, "its sender has gone")

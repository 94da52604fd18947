"""Where clients put data in and take it out: data.proto."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import grpc

from dvnfp.errors import InputError
from dvnfp.limits import MAX_STREAMS
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp_node.agent.driver import Driver
from dvnfp_node.data.instance import MOVED
from dvnfp_node.data.leg import Leg
from dvnfp_node.data.parcel import Parcel, common_us
from dvnfp_node.data.path import DataPath
from dvnfp_node.data.receivers import Receiver
from dvnfp_node.data.state_moves import StateMoves
from dvnfp_node.runtime.authorizer import Authorizer, Call
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_node.services.streaming import attend_leg, attend_receiver, first_frame
from dvnfp_proto.stream_codec import checked_payload, decode_key
from dvnfp_proto.v1 import data_pb2 as pb
from dvnfp_proto.v1 import data_pb2_grpc

Code = grpc.StatusCode


class DataService(data_pb2_grpc.DataServiceServicer):
    def __init__(self, driver: Driver, path: DataPath, authorizer: Authorizer) -> None:
        self._driver, self._agent, self._path, self._authorizer = driver, driver.agent, path, authorizer
        self._state_moves = StateMoves(path, driver.agent)
        driver.observers.append(self._state_moves.observe)

    async def Send(self, request: pb.SendRequest, context: Call) -> pb.SendResponse:
        async with self._authorizer.for_clients(context):
            key, payload = decode_key(request), checked_payload(request.payload)
        async with self._entering(key, context, probe=request.probe) as (entry, parcel):
            receipt = await Leg(self._path, parcel).carry_payload(payload, 0, context.time_remaining())
        predicted_us = entry.decision.spans[-1].delay_us
        return pb.SendResponse(
            receipt=receipt, egress=entry.placement.egress, predicted_delay_us=predicted_us
        )

    async def Collect(self, request: pb.CollectRequest, context: Call) -> pb.CollectResponse:
        async with self._authorizer.for_clients(context):
            if (payload := self._path.uncollected.collect(request.ticket)) is None:
                await context.abort(
                    Code.NOT_FOUND, f"{self._agent.satellite} keeps nothing under that ticket"
                )
            return pb.CollectResponse(payload=payload)

    async def Stream(self, _: object, context: Call) -> None:  # type: ignore[override]
        def has_moved() -> bool:
            latest = self._agent.entries.get(key)
            return not (latest and latest.decision.running and latest.claim == parcel.claim)

        async def interrupt_when_moved() -> None:
            await self._driver.until(has_moved)
            leg.conclude(pb.Receipt(failure=MOVED, interrupted=True))
            await forever()

        async with self._authorizer.for_clients(context):
            frame = await first_frame(context)
            key = decode_key(frame.header)
            if not frame.header.token:
                raise InputError("the header has no token")
        async with self._entering(key, context, probe=False) as (_, parcel):
            leg = Leg(self._path, parcel, frame.header)
            await race(attend_leg(leg, frame, context), interrupt_when_moved())

    async def Receive(self, _: object, context: Call) -> None:  # type: ignore[override]
        async with self._authorizer.for_clients(context):
            if not isinstance(first := await context.read(), pb.ReceiveRequest):
                raise InputError("the call has no request")
            key, receiver = decode_key(first.header), Receiver(first.header, first.origin)
        with self._path.chains.using(key) as chain:
            if len(chain.receivers.waiting) >= MAX_STREAMS:
                await context.abort(Code.RESOURCE_EXHAUSTED, f"it has {MAX_STREAMS} receivers already")
            await context.send_initial_metadata(())
            with chain.receivers.attending(receiver):
                await attend_receiver(receiver, first, context, self._path.timing.stream_resume_us / 1e6)

    @asynccontextmanager
    async def _entering(
        self, key: RequestKey, context: Call, *, probe: bool
    ) -> AsyncIterator[tuple[Entry, Parcel]]:
        await self._entry(key, context)
        with self._path.chains.using(key) as chain:
            if chain.streams_entering >= MAX_STREAMS:
                await context.abort(
                    Code.RESOURCE_EXHAUSTED, f"it is carrying {MAX_STREAMS} streams or payloads already"
                )
            chain.streams_entering += 1
            try:
                await self._state_moves.until_moved(key)
                entry = await self._entry(key, context)
                assert entry.claim
                yield (
                    entry,
                    Parcel(
                        claim=entry.claim,
                        request=entry.submission.request,
                        placement=entry.placement,
                        entered_us=common_us(),
                        probe=probe,
                        follows_data=not probe and self._state_moves.note_data(entry),
                    ),
                )
            finally:
                chain.streams_entering -= 1

    async def _entry(self, key: RequestKey, context: Call) -> Entry:
        """The entry of a placement that runs and enters here. If there is none, the call is aborted."""
        agent, me = self._agent, self._agent.satellite

        def enters_here() -> bool:
            entry = agent.entries.get(key)
            return entry is not None and entry.decision.running and entry.placement.ingress == me

        if not enters_here():
            # The client may have heard of a placement before its keeper has.
            known = agent.entries[key].claim if key in agent.entries else None
            held = {c for c in agent.ledger.reservations if c.key == key and c.keeper == me and c != known}
            with suppress(TimeoutError):
                async with asyncio.timeout(self._path.timing.reply_us / 1e6):
                    await self._driver.until(
                        lambda: enters_here() or agent.ledger.reservations.keys().isdisjoint(held)
                    )
        if key not in agent.entries:
            await context.abort(Code.NOT_FOUND, f"{me} knows no such request")
        entry = agent.entries[key]
        if not enters_here():
            await context.abort(
                Code.FAILED_PRECONDITION,
                entry.decision.why_not_running or f"it enters at {entry.placement.ingress}",
            )
        return entry

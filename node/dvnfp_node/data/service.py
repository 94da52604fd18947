"""Where clients put payloads in and take them out: data.proto."""

import asyncio
from collections import Counter
from contextlib import suppress

import grpc

from dvnfp.limits import MAX_FLOW_PAYLOADS
from dvnfp.model.units import check_id
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp_node.agent.driver import Driver
from dvnfp_node.data.courier import Courier, Parcel, checked_payload
from dvnfp_node.data.stations import common_us
from dvnfp_node.runtime.gate import Call, Gate
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import data_pb2 as pb
from dvnfp_proto.v1 import data_pb2_grpc

Code = grpc.StatusCode


class DataService(data_pb2_grpc.DataServiceServicer):
    def __init__(self, driver: Driver, courier: Courier, gate: Gate, reply_timeout_s: float) -> None:
        self._driver = driver
        self._agent = driver.agent
        self._courier = courier
        self._gate = gate
        self._reply_timeout_s = reply_timeout_s
        self._in_flight: Counter[RequestKey] = Counter()

    async def Send(self, request: pb.SendRequest, context: Call) -> pb.SendResponse:
        key = RequestKey(request.run, request.id)
        async with self._gate.for_clients(context):
            codec.decode_run(request.run)
            check_id("id", request.id)
            payload = checked_payload(request.payload)
        entry = await self._entry(key, context)
        assert entry.claim
        if self._in_flight[key] >= MAX_FLOW_PAYLOADS:
            await context.abort(
                Code.RESOURCE_EXHAUSTED, f"it is carrying {MAX_FLOW_PAYLOADS} payloads already"
            )
        parcel = Parcel(
            claim=entry.claim,
            request=entry.submission.request,
            placement=entry.placement,
            payload=payload,
            probe=request.probe,
            entered_us=common_us(),
        )
        self._in_flight[key] += 1
        try:
            receipt = await self._courier.carry(parcel, context.time_remaining())
        finally:
            self._in_flight[key] -= 1
            if not self._in_flight[key]:
                del self._in_flight[key]
        predicted_us = entry.decision.spans[-1].delay_us
        return pb.SendResponse(
            receipt=receipt, egress=entry.placement.egress, predicted_delay_us=predicted_us
        )

    async def Collect(self, request: pb.CollectRequest, context: Call) -> pb.CollectResponse:
        async with self._gate.for_clients(context):
            if (payload := self._courier.depot.collect(request.ticket)) is None:
                await context.abort(
                    Code.NOT_FOUND, f"{self._agent.satellite} keeps nothing under that ticket"
                )
            return pb.CollectResponse(payload=payload)

    async def _entry(self, key: RequestKey, context: Call) -> Entry:
        """Of a placement that runs and enters here, or else the call ends."""
        agent, me = self._agent, self._agent.satellite

        def enters_here() -> bool:
            entry = agent.entries.get(key)
            return entry is not None and entry.decision.running and entry.placement.ingress == me

        if not enters_here():
            # The client may have heard of a placement before its keeper has.
            known = agent.entries[key].claim if key in agent.entries else None
            held = {c for c in agent.ledger.reservations if c.key == key and c.keeper == me and c != known}
            with suppress(TimeoutError):
                async with asyncio.timeout(self._reply_timeout_s):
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

"""The data path's calls that every daemon serves, the cloud's too: data.proto."""

import asyncio

import grpc

from dvnfp.formats.names import CLOUD, spoken
from dvnfp_node.data.errors import Undeliverable
from dvnfp_node.data.leg import Leg
from dvnfp_node.data.parcel import Parcel, decode_parcel
from dvnfp_node.data.path import DataPath
from dvnfp_node.data.state_moves import carry_out_order
from dvnfp_node.runtime.authorizer import Authorizer, Call, refusing_bad_input
from dvnfp_node.services.streaming import attend_leg, first_frame
from dvnfp_proto.peer_decoder import decode_claim
from dvnfp_proto.stream_codec import checked_payload, decode_key
from dvnfp_proto.v1 import data_pb2 as pb
from dvnfp_proto.v1 import data_pb2_grpc

Code = grpc.StatusCode


class CarrierService(data_pb2_grpc.CarrierServiceServicer):
    def __init__(self, path: DataPath, authorizer: Authorizer) -> None:
        self._path, self._station, self._authorizer = path, path.station, authorizer

    async def Forward(self, _: object, context: Call) -> None:  # type: ignore[override]
        async with refusing_bad_input(context):
            frame = await first_frame(context)
            if frame.HasField("header"):
                decode_key(frame.header)
        if frame.HasField("header"):
            await attend_leg(
                Leg(self._path, await self._parcel(frame.parcel, context), frame.header), frame, context
            )
        else:
            await context.write(pb.Feedback(receipt=await self.Carry(frame.parcel, context)))

    async def Carry(self, request: pb.Parcel, context: Call) -> pb.Receipt:
        leg = Leg(self._path, await self._parcel(request, context))
        return await leg.carry_payload(request.payload, request.sent_us, context.time_remaining())

    async def Holds(self, request: pb.HoldsRequest, context: Call) -> pb.HoldsResponse:
        if request.claims:
            await self._let_in(CLOUD, context)
        async with refusing_bad_input(context):
            claims = [decode_claim(claim, self._station.timeline.frame) for claim in request.claims]
        holdings = await self._station.holdings(dict.fromkeys(claims, CLOUD))
        return pb.HoldsResponse(holdings=[holdings.get(claim, pb.HOLDING_UNSPECIFIED) for claim in claims])

    async def MoveState(self, request: pb.StateOrder, context: Call) -> pb.State:
        await self._let_in(request.caller, context)
        async with refusing_bad_input(context):
            try:
                self._station.check_neighbour(request.caller)
                return await carry_out_order(self._path, request)
            except Undeliverable as error:
                await context.abort(Code.ABORTED, str(error))

    async def _parcel(self, wire: pb.Parcel, context: Call) -> Parcel:
        async with refusing_bad_input(context):
            checked_payload(wire.payload)
            parcel = decode_parcel(wire, self._station.timeline.frame, self._station.daemon)
        await self._let_in(parcel.caller, context)
        return parcel

    async def _let_in(self, daemon: str, context: Call) -> None:
        if not self._authorizer.is_daemon(context, daemon):
            await context.abort(
                Code.PERMISSION_DENIED, f"the caller's certificate is not that of {spoken(daemon)}"
            )


class UsageService(data_pb2_grpc.UsageServiceServicer):
    def __init__(self, path: DataPath, authorizer: Authorizer) -> None:
        self._path, self._authorizer = path, authorizer

    async def GetUsage(self, request: pb.GetUsageRequest, context: Call) -> pb.GetUsageResponse:
        async with self._authorizer.for_clients(context):
            return await asyncio.to_thread(self._path.chains.usage, decode_key(request))


def add_carrier_services(path: DataPath, authorizer: Authorizer, server: grpc.aio.Server) -> None:
    data_pb2_grpc.add_CarrierServiceServicer_to_server(CarrierService(path, authorizer), server)
    data_pb2_grpc.add_UsageServiceServicer_to_server(UsageService(path, authorizer), server)

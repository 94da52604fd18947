"""Takes a payload through the steps that fall to this daemon, and hands it to the next: data.proto."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import grpc

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import CLOUD, spoken
from dvnfp.limits import MAX_OVERRUN_S, MAX_PAYLOAD_BYTES, MAX_SEND_S
from dvnfp.model.itinerary import Action, Step, itinerary
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.protocol.entry import Claim
from dvnfp_node.data.depot import Depot
from dvnfp_node.data.stations import Station, Undeliverable, common_us
from dvnfp_node.data.turns import Turns
from dvnfp_node.data.workers import FunctionFailed, Workers
from dvnfp_node.runtime.gate import Call, Gate, refusing_bad_input
from dvnfp_proto import model_codec as codec
from dvnfp_proto.peer_decoder import decode_claim
from dvnfp_proto.peer_encoder import encode_claim
from dvnfp_proto.tls import Identity, open_aio_channel
from dvnfp_proto.v1 import data_pb2 as pb
from dvnfp_proto.v1 import data_pb2_grpc

_DEFAULT_TIMEOUT_S = 60
_LOOK_AGAIN_S = 0.25
_WAY_BACK_S = 0.05  # that each daemon keeps of a payload's time, to say where it ran out

T = TypeVar("T")


@dataclass(kw_only=True)
class Parcel:
    claim: Claim
    request: Request
    placement: Placement
    payload: bytes
    probe: bool
    entered_us: int
    sent_us: int = 0
    done: int = 0  # steps


class Courier(data_pb2_grpc.CarrierServiceServicer):
    def __init__(
        self,
        station: Station,
        workers: Workers,
        daemons: Mapping[str, Member],
        identity: Identity | None,
        *,
        emulates_delay: bool,
    ) -> None:
        self.depot = Depot(spoken(station.daemon))
        self.steps_done: Counter[Action] = Counter()
        self.bytes_done: Counter[Action] = Counter()
        self.failures = 0
        self._station = station
        self._workers = workers
        self._daemons = daemons
        self._identity = identity
        self._gate = Gate(identity)
        self._emulates_delay = emulates_delay
        self._edges = Turns()
        self._flows = Turns()
        self._channels: dict[str, grpc.aio.Channel] = {}

    async def Carry(self, request: pb.Parcel, context: Call) -> pb.Receipt:
        async with refusing_bad_input(context):
            parcel, sender = self._unpack(request)
        if not self._gate.is_daemon(context, sender):
            refusal = f"the caller's certificate is not that of {spoken(sender)}"
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, refusal)
        return await self.carry(parcel, context.time_remaining())

    async def carry(self, parcel: Parcel, timeout_s: float | None) -> pb.Receipt:
        timeout_s = min(_DEFAULT_TIMEOUT_S if timeout_s is None else timeout_s, MAX_SEND_S)
        give_up_s = asyncio.get_running_loop().time() + timeout_s - min(_WAY_BACK_S, timeout_s / 10)
        receipt = pb.Receipt()
        try:
            with self.depot.room_for(len(parcel.payload)):
                async with asyncio.timeout_at(give_up_s):
                    await self._walk(parcel, receipt, give_up_s)
        except (Undeliverable, TimeoutError) as error:
            self.failures += 1
            receipt.failure = str(error) or f"its time ran out at {spoken(self._station.daemon)}"
        return receipt

    async def _walk(self, parcel: Parcel, receipt: pb.Receipt, give_up_s: float) -> None:
        arriving_by = parcel.done
        for number, step in enumerate(itinerary(parcel.request, parcel.placement)[arriving_by:], arriving_by):
            if step.changes_hands and number == arriving_by:
                await self._cross(parcel, step, parcel.sent_us)
                self._check(parcel, step)
            else:
                self._check(parcel, step)
                if step.edge is not None and parcel.payload:
                    await _checking(
                        partial(self._check, parcel, step), self._pace(parcel, step.edge, give_up_s)
                    )
                if step.changes_hands:
                    receipt.MergeFrom(await self._hand_on(parcel, step, give_up_s))
                    return
                await (
                    self._cross(parcel, step, common_us())
                    if step.vnf is None
                    else self._compute(parcel, step)
                )
            parcel.done += 1
            receipt.stamps.append(self._stamp(parcel, step))
        if not parcel.probe:
            receipt.ticket = self.depot.keep(parcel.payload)

    def _check(self, parcel: Parcel, step: Step) -> None:
        self._station.check_link(step)
        self._station.check_held(parcel.claim, step)

    async def _pace(self, parcel: Parcel, edge: int, give_up_s: float) -> None:
        """An edge is a wire of its own: payloads go on it in turn, and each leaves when its last bit does."""
        if not (rate_kbps := parcel.request.bandwidth_kbps[edge]):
            raise Undeliverable(f"edge {edge + 1} of the chain has reserved no bandwidth")
        needed_s = 8 * len(parcel.payload) / (1000 * rate_kbps)
        async with self._edges.of((parcel.claim.key, edge)):
            if needed_s > (left_s := give_up_s - asyncio.get_running_loop().time()):
                raise Undeliverable(
                    f"at its reserved {rate_kbps / 1000:g} Mbps, the payload needs {needed_s:.1f} s "
                    f"for edge {edge + 1} of the chain, and has {left_s:.1f} s left; allow it longer"
                )
            await asyncio.sleep(needed_s)

    async def _cross(self, parcel: Parcel, step: Step, sent_us: int) -> None:
        """As for control messages, the real journey is a part of the delay and not on top of it."""
        delay_us = self._station.delay_us(parcel.request, step) * self._emulates_delay
        await asyncio.sleep(min(delay_us, sent_us + delay_us - common_us()) / 1e6)

    async def _compute(self, parcel: Parcel, step: Step) -> None:
        """A function's own time is a part of its VNF's computing time, unless it takes longer."""
        assert step.vnf is not None
        vnf, loop = parcel.request.vnfs[step.vnf], asyncio.get_running_loop()
        began_s, compute_s = loop.time(), vnf.compute_us / 1e6
        if vnf.function and not parcel.probe:
            try:
                # One worker at a time, so that a placement whose function hangs does not get them all.
                async with self._flows.of(parcel.claim.key):
                    parcel.payload = await self._workers.run(
                        vnf.function, parcel.payload, compute_s + MAX_OVERRUN_S
                    )
            except FunctionFailed as error:
                raise Undeliverable(f"VNF {step.vnf + 1}, {vnf.function!r} at {step.end}: {error}") from None
        await asyncio.sleep(began_s + compute_s - loop.time())

    async def _hand_on(self, parcel: Parcel, step: Step, give_up_s: float) -> pb.Receipt:
        receiver = _receiver(step)
        if receiver not in self._daemons:
            raise Undeliverable(f"{spoken(receiver)} is not in the cluster file of {step.start}")
        if receiver not in self._channels:
            self._channels[receiver] = open_aio_channel(
                self._daemons[receiver].address, receiver, self._identity
            )
        channel, left_s = self._channels[receiver], give_up_s - asyncio.get_running_loop().time()
        call = data_pb2_grpc.CarrierServiceStub(channel).Carry(_packed(parcel), timeout=left_s)
        try:
            # A neighbour that is frozen would hold the call until its deadline.
            return await _checking(partial(self._station.check_link, step), call)
        except grpc.aio.AioRpcError as error:
            cause = "it does not answer" if error.code() is grpc.StatusCode.UNAVAILABLE else error.details()
            # This one would back off from a daemon that has restarted, or stay with whoever has its address.
            if self._channels.get(receiver) is channel:
                del self._channels[receiver]
            raise Undeliverable(f"{step.start} could not hand it to {spoken(receiver)}: {cause}") from None

    def _stamp(self, parcel: Parcel, step: Step) -> pb.Stamp:
        self.steps_done[step.action] += 1
        self.bytes_done[step.action] += len(parcel.payload)
        return pb.Stamp(
            action=pb.Action.Value(f"ACTION_{step.action.name}"),
            place=step.end,
            function="" if step.vnf is None else parcel.request.vnfs[step.vnf].function,
            elapsed_us=common_us() - parcel.entered_us,
            size_bytes=len(parcel.payload),
        )

    def _unpack(self, wire: pb.Parcel) -> tuple[Parcel, str]:
        """With the daemon that it must have come from."""
        frame = self._station.timeline.frame
        parcel = Parcel(
            claim=decode_claim(wire.claim, frame),
            request=codec.decode_request(wire.request),
            placement=codec.decode_placement(wire.placement),
            payload=checked_payload(wire.payload),
            probe=wire.probe,
            entered_us=codec.time_us("entered_us", wire.entered_us),
            sent_us=wire.sent_us,
            done=wire.done,
        )
        parcel.request.check_coverage(frame)
        footprint(frame, parcel.request, parcel.placement, timed=False)
        for step in itinerary(parcel.request, parcel.placement)[parcel.done : parcel.done + 1]:
            if step.changes_hands and _receiver(step) == self._station.daemon:
                return parcel, CLOUD if step.action is Action.FROM_CLOUD else step.start
        raise InputError(f"the parcel's next step does not lead to {spoken(self._station.daemon)}")


async def _checking(check: Callable[[], None], work: Awaitable[T]) -> T:
    """Wait for the work, unless the check raises meanwhile."""
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=_LOOK_AGAIN_S))[0]:
            check()
        return task.result()
    finally:
        task.cancel()


def _receiver(step: Step) -> str:
    return CLOUD if step.in_cloud else step.end


def checked_payload(payload: bytes) -> bytes:
    codec.amount("the payload's size in bytes", len(payload), MAX_PAYLOAD_BYTES)
    return payload


def _packed(parcel: Parcel) -> pb.Parcel:
    return pb.Parcel(
        claim=encode_claim(parcel.claim),
        request=codec.encode_request(parcel.request),
        placement=codec.encode_placement(parcel.placement),
        payload=parcel.payload,
        probe=parcel.probe,
        entered_us=parcel.entered_us,
        sent_us=common_us(),
        done=parcel.done,
    )

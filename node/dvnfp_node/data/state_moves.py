"""How a class's state follows its chain.

Whenever a chain is placed or moved, its ingress tells each class's new host what to begin with: nothing, what
it has taken from the host before, or what it has itself. No data enters until then. So a host that gets data
for a class, and has had no such word, knows that the state is lost. A program cannot move, so its host is
told only if it stays.
"""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING

from dvnfp.errors import InputError
from dvnfp.formats.names import CLOUD, spoken
from dvnfp.model.placement import Placement
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.vnf_code import Kind
from dvnfp_node.data.classes import ClassInstance, lost
from dvnfp_node.data.errors import Undeliverable
from dvnfp_node.data.path import DataPath
from dvnfp_node.data.stateful import StatefulInstance
from dvnfp_proto import model_codec as codec
from dvnfp_proto.peer_decoder import decode_claim
from dvnfp_proto.peer_encoder import encode_claim
from dvnfp_proto.v1 import data_pb2 as pb

if TYPE_CHECKING:
    from dvnfp.protocol.agent import Agent  # the cloud does not load these
    from dvnfp.protocol.events import Effects

_ORDER_S = 20  # for a call that is in progress, a save, and the way there and back
_LAST_PAYLOAD_S = 0.05  # beyond the old span's delay, for a lone payload that had just entered it
_CHECK_EVERY_S = 0.25


async def carry_out_order(path: DataPath, order: pb.StateOrder) -> pb.State:
    """Carry out an order about a VNF's state, or pass it on to the next daemon on its way.

    Raises `Undeliverable` if it does not get to the end of that way.
    """
    station, chains = path.station, path.chains
    if order.onward:
        onward = pb.StateOrder()
        onward.CopyFrom(order)
        onward.caller, neighbour = station.daemon, onward.onward.pop(0)
        station.check_neighbour(neighbour)
        with station.neighbours.calling(neighbour) as stub:
            return await stub.MoveState(onward, timeout=_ORDER_S)

    claim, vnfs = decode_claim(order.claim, station.timeline.frame), codec.decode_request(order.request).vnfs
    if order.vnf >= len(vnfs) or not path.catalog.has_state(vnfs[order.vnf]):
        raise InputError(f"VNF {order.vnf + 1} names no class or program that {spoken(station.daemon)} has")
    if order.HasField("put") and path.catalog.kind_of(vnfs[order.vnf]) is Kind.CLASS:
        chains.put_class(claim, order.caller, order.vnf, vnfs[order.vnf], order.put)
        return pb.State()
    with chains.using(claim.key) as chain:
        earlier = chain.instances.get(order.vnf)
        if isinstance(earlier, StatefulInstance) and earlier.claim.generation == claim.generation - 1:
            if order.take and isinstance(earlier, ClassInstance):
                return await earlier.take_state()
            if order.keep and not earlier.was_taken:
                await earlier.go_on_under(claim, order.caller)
                return pb.State()
    return lost(f"{spoken(station.daemon)} has restarted, or had waited too long for the chain to heal")


class StateMoves:
    """The ingress's part in moving state: it sends the orders whenever a chain is placed or moved."""

    def __init__(self, path: DataPath, agent: "Agent") -> None:
        self._path, self._agent = path, agent
        self._moving: dict[RequestKey, asyncio.Task[None]] = {}
        self._unused: dict[RequestKey, int] = {}  # chains that no data has entered, as of that generation

    def observe(self, effects: "Effects") -> None:
        for key in effects.forgotten if self._unused else ():
            self._unused.pop(key, None)
        for entry in effects.decided:
            vnfs, key = entry.submission.request.vnfs, entry.key
            numbers = [number for number, vnf in enumerate(vnfs) if self._path.catalog.has_state(vnf)]
            if numbers and entry.claim and entry.decision.running:
                if self._unused.pop(key, -1) == entry.claim.generation - 1:
                    self._unused[key] = entry.claim.generation
                moving = self._move(entry, numbers, self._moving.get(key), is_unused=key in self._unused)
                self._moving[key] = self._path.background.start(moving)

    async def until_moved(self, key: RequestKey) -> None:
        while key in self._moving:
            await asyncio.wait([self._moving[key]])

    def note_data(self, entry: Entry) -> bool:
        """Note that data is about to enter a chain. Returns whether any may have entered before."""
        return not entry.claim or self._unused.pop(entry.key, -1) != entry.claim.generation

    async def _move(
        self, entry: Entry, numbers: list[int], earlier: asyncio.Task[None] | None, *, is_unused: bool
    ) -> None:
        try:
            if earlier:
                await asyncio.wait([earlier])
            await asyncio.gather(*(self._move_one(entry, number, is_unused=is_unused) for number in numbers))
        finally:
            if self._moving[entry.key] is asyncio.current_task():
                del self._moving[entry.key]

    async def _move_one(self, entry: Entry, number: int, *, is_unused: bool) -> None:
        assert entry.claim
        request, state = codec.encode_request(entry.submission.request), pb.State()
        order = pb.StateOrder(claim=encode_claim(entry.claim), request=request, vnf=number)
        before = entry.decision.spans[-2:][0]
        stays = _host(before.placement, number) == _host(entry.placement, number)
        is_class = self._path.catalog.kind_of(entry.submission.request.vnfs[number]) is Kind.CLASS
        if not is_unused and (stays or is_class):
            if not stays:
                await asyncio.sleep(before.delay_us / 1e6 + _LAST_PAYLOAD_S)
            setattr(order, "keep" if stays else "take", True)
            try:
                state = await self._send(order, entry.placement if stays else before.placement)
            except Undeliverable:
                state = lost(f"it was at {spoken(_host(before.placement, number))}, which is out of reach")
            if stays and not state.loss:
                return
        if is_class:
            order.put.CopyFrom(state)
            with suppress(Undeliverable):  # its host will see that for itself
                await self._send(order, entry.placement)

    async def _send(self, order: pb.StateOrder, placement: Placement) -> pb.State:
        """Send an order to the host that its VNF has in that placement, and return the answer.

        Raises `Undeliverable` as soon as the way there is seen to break.
        """
        way = self._way_to(placement, order.vnf)
        order.caller, order.onward[:] = self._agent.satellite, way[1:]
        obeying = asyncio.ensure_future(carry_out_order(self._path, order))
        try:
            while not (await asyncio.wait([obeying], timeout=_CHECK_EVERY_S))[0]:
                if self._way_to(placement, order.vnf) != way:
                    raise Undeliverable("its way has broken")
            return obeying.result()
        except InputError as error:
            raise Undeliverable(str(error)) from None
        finally:
            obeying.cancel()

    def _way_to(self, placement: Placement, number: int) -> tuple[str, ...]:
        view = self._agent.view
        if placement.site is None:
            ends = [placement.hosts[number]]
        else:
            ends = [placement.routes[0][-1], *(g for site in view.topology.gateways.values() for g in site)]
        for end in ends:
            if end in view.reachable:
                return (*view.route_to(end), *([] if placement.site is None else [CLOUD]))
        raise Undeliverable("it is out of reach")


def _host(placement: Placement, number: int) -> str:
    """The daemon that runs VNF `number`. One daemon serves every site of the cloud."""
    return placement.hosts[number] if placement.site is None else CLOUD

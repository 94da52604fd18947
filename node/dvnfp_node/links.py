"""A satellite's links: a long-lived stream to each neighbour, and the one place where delay is emulated."""

import asyncio
import hashlib
import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any, Protocol

import grpc

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.scenario_file import format_scenario
from dvnfp.protocol.events import LinkDown, LinkUp, Received
from dvnfp.protocol.messages import Envelope
from dvnfp.scenario import Scenario
from dvnfp_node.driver import Driver, now
from dvnfp_node.tasks import forever, race
from dvnfp_proto.peer_codec import Decoder, Encoder, RecordCache
from dvnfp_proto.transport import CHANNEL_OPTIONS, batches
from dvnfp_proto.v1 import peer_pb2 as pb
from dvnfp_proto.v1 import peer_pb2_grpc

log = logging.getLogger(__name__)

_REDIAL_S = 0.5


class _Stream(Protocol):
    """Either end of a call to `Link`."""

    async def read(self) -> Any: ...

    async def write(self, frame: pb.Frame, /) -> None: ...


class _Outbox:
    """What waits for one stream's writer."""

    def __init__(self) -> None:
        self.replaced = asyncio.Event()
        self._envelopes: list[Envelope] = []
        self._occupied = asyncio.Event()

    def put(self, envelopes: list[Envelope]) -> None:
        self._envelopes += envelopes
        self._occupied.set()

    async def take(self) -> list[Envelope]:
        await self._occupied.wait()
        self._occupied.clear()
        envelopes, self._envelopes = self._envelopes, []
        return envelopes


class Links(peer_pb2_grpc.PeerServiceServicer):
    def __init__(self, driver: Driver, scenario: Scenario) -> None:
        topology, satellite = scenario.topology, driver.agent.satellite
        self.messages_sent: Counter[str] = Counter()
        self._driver = driver
        records = RecordCache()
        self._encoder = Encoder(records)
        self._decoder = Decoder(topology, satellite, records)
        # Traffic and planner are left out: neighbours need not agree on those.
        shared = format_scenario(Scenario(topology, protocol=scenario.protocol))
        self._hello = pb.Hello(
            satellite=satellite, scenario_digest=hashlib.sha256(shared.encode()).hexdigest()
        )
        self._delays_us = {
            neighbour: hop.delay_us if scenario.protocol.link_delays else 0
            for neighbour, hop in topology.hops[satellite].items()
        }
        self._dialled = [link.ends[1] for link in topology.links if link.ends[0] == satellite]
        self._outboxes: dict[str, _Outbox] = {}

    def send(self, neighbour: str, envelopes: list[Envelope]) -> None:
        """What is sent on a link that is down is lost."""
        if outbox := self._outboxes.get(neighbour):
            outbox.put(envelopes)

    async def dial(self, cluster: Mapping[str, Member]) -> None:
        """Keep up the links of which this satellite is the first end."""
        await race(
            forever(), *(self._dial(neighbour, cluster[neighbour].address) for neighbour in self._dialled)
        )

    async def Link(self, _: object, context: grpc.aio.ServicerContext[pb.Frame, pb.Frame]) -> None:  # type: ignore[override]
        try:
            await self._converse(context, self._delays_us.keys() - self._dialled)
        except InputError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))

    async def _dial(self, neighbour: str, address: str) -> None:
        complaint = ""
        async with grpc.aio.insecure_channel(address, CHANNEL_OPTIONS) as channel:
            while True:
                call = peer_pb2_grpc.PeerServiceStub(channel).Link(wait_for_ready=True)
                try:
                    await self._converse(call, {neighbour})
                except InputError as error:
                    if complaint != (complaint := str(error)):
                        log.warning("no link to %s at %s: %s", neighbour, address, complaint)
                except (grpc.aio.AioRpcError, asyncio.InvalidStateError) as error:
                    log.debug("the stream to %s broke: %r", neighbour, error)
                finally:
                    call.cancel()
                await asyncio.sleep(_REDIAL_S)

    async def _converse(self, stream: _Stream, expected: set[str]) -> None:
        """One stream's whole life, which is the same at both ends."""
        await stream.write(pb.Frame(hello=self._hello))
        if (frame := await stream.read()) is grpc.aio.EOF:
            return
        neighbour = frame.hello.satellite
        if neighbour not in expected:
            raise InputError(f"{self._hello.satellite!r} expects no link from {neighbour!r:.60} here")
        if frame.hello.scenario_digest != self._hello.scenario_digest:
            raise InputError(f"{neighbour!r} and {self._hello.satellite!r} fly in different scenarios")

        # A neighbour that has restarted may call before its old stream is seen to be dead.
        if old := self._outboxes.get(neighbour):
            old.replaced.set()
        self._outboxes[neighbour] = outbox = _Outbox()
        self._driver.push(LinkUp(neighbour))
        log.info("link to %s is up", neighbour)
        try:
            await race(
                self._read(stream, self._delays_us[neighbour]),
                self._write(stream, outbox),
                outbox.replaced.wait(),
            )
        finally:
            if self._outboxes.get(neighbour) is outbox:
                del self._outboxes[neighbour]
                self._driver.push(LinkDown(neighbour))
                log.info("link to %s is down", neighbour)

    async def _read(self, stream: _Stream, delay_us: int) -> None:
        """The delay is counted from the sending, so the real journey is a part of it and not on top of it."""
        due_us = 0
        while (frame := await stream.read()) is not grpc.aio.EOF:
            received, instant = Received(self._decoder.envelopes(frame)), now()
            left_us = min(delay_us, frame.sent_us + delay_us - instant.common_us)
            due_us = max(due_us, instant.steady_us + left_us)  # whatever the clocks do, the order is kept
            self._driver.push(received, due_us=due_us)

    async def _write(self, stream: _Stream, outbox: _Outbox) -> None:
        """The stream's only writer: concurrent writes would kill it."""
        while True:
            envelopes = await outbox.take()
            self.messages_sent.update([type(envelope.message).__name__ for envelope in envelopes])
            for batch in batches(map(self._encoder.envelope, envelopes)):
                await stream.write(pb.Frame(envelopes=batch, sent_us=now().common_us))

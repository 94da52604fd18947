"""A satellite's links: a long-lived stream to each neighbour, and the one place where delay is emulated."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import grpc

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.scenarios.writer import digest
from dvnfp.limits import MAX_MESSAGE_BYTES
from dvnfp.model.topology import in_order
from dvnfp.protocol.events import LinkDown, LinkUp, Received
from dvnfp.protocol.messages import Envelope
from dvnfp.protocol.timing import ACQUIRE_US
from dvnfp.scenario import Scenario
from dvnfp_node.agent.backlog import Backlog
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.runtime.gate import Call, Gate
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_proto.peer_decoder import Decoder
from dvnfp_proto.peer_encoder import Encoder, RecordCache
from dvnfp_proto.tls import Identity, open_aio_channel
from dvnfp_proto.transport import batches
from dvnfp_proto.v1 import peer_pb2 as pb
from dvnfp_proto.v1 import peer_pb2_grpc

log = logging.getLogger(__name__)

REDIAL_S = 0.5
# Neighbours must agree on these. The list is the released daemons', so a new setting cannot join it.
_AGREED_SETTINGS = (
    "link_delays",
    "sync_interval_s",
    "sync_hops",
    "conflict_pause_s",
    "max_in_flight",
    "reply_timeout_s",
    "suspect_after_s",
    "hold_s",
    "lease_s",
    "decision_limit_s",
    "retry_window_s",
    "startup_grace_s",
)


class _Stream(Protocol):
    """Either end of a call to `Link`."""

    async def read(self) -> Any: ...

    async def write(self, frame: pb.Frame, /) -> None: ...


class _Outbox(Backlog[Envelope]):
    def __init__(self) -> None:
        super().__init__()
        self.closed = asyncio.Event()


class _Impostor(InputError):
    pass


class Links(peer_pb2_grpc.PeerServiceServicer):
    def __init__(self, driver: Driver, scenario: Scenario, identity: Identity | None, gate: Gate) -> None:
        topology, satellite = scenario.topology, driver.agent.satellite
        self.messages_sent: Counter[str] = Counter()
        self.bytes_sent = 0
        self._satellite = satellite
        self._driver = driver
        self._identity = identity
        self._gate = gate
        records = RecordCache()
        self._encoder = Encoder(records)
        self._decoder = Decoder(topology, satellite, records)
        shared = digest(scenario, *_AGREED_SETTINGS, with_epoch=True)
        self._hello = pb.Hello(satellite=satellite, scenario_digest=shared)
        self._emulates_delay = scenario.protocol.link_delays
        self._dialled = [link.ends[1] for link in topology.links if link.ends[0] == satellite]
        self._awaited = topology.hops[satellite].keys() - self._dialled
        self._outboxes: dict[str, _Outbox] = {}
        self._cut: set[str] = set()
        self._in_sight = self._in_sight_at(now().common_us)

    def send(self, neighbour: str, envelopes: list[Envelope]) -> None:
        """What is sent on a link that is down is lost."""
        if outbox := self._outboxes.get(neighbour):
            outbox.put(*envelopes)

    def set_cut(self, neighbour: str, *, cut: bool) -> None:
        (self._cut.add if cut else self._cut.discard)(neighbour)
        self._close_the_forbidden()

    async def follow_motion(self) -> None:
        """A link is open in the steps that have it, and just before, so that it is up when they begin."""
        timeline = self._driver.agent.view.timeline
        while True:
            now_us = now().common_us
            self._in_sight = self._in_sight_at(now_us)
            self._close_the_forbidden()
            next_us = timeline.next_turn_us(now_us, (0, ACQUIRE_US))
            await (forever() if next_us is None else asyncio.sleep((next_us - now().common_us) / 1e6))

    async def dial(self, cluster: Mapping[str, Member]) -> None:
        """Keep up the links of which this satellite is the first end."""
        await race(
            forever(), *(self._dial(neighbour, cluster[neighbour].address) for neighbour in self._dialled)
        )

    async def Link(self, _: object, context: Call) -> None:  # type: ignore[override]
        def check(neighbour: str) -> None:
            if not self._gate.is_daemon(context, neighbour):
                raise _Impostor(f"the caller's certificate is not that of {neighbour!r:.60}")
            if neighbour not in self._awaited:
                raise InputError(f"{self._satellite!r} expects no link from {neighbour!r:.60} here")

        try:
            # The caller speaks first, so that it never takes a link that we refuse for one that is up.
            if neighbour := await self._hear_hello(context, check):
                await context.write(pb.Frame(hello=self._hello))
                await self._converse(context, neighbour)
        except InputError as error:
            denied = isinstance(error, _Impostor)
            code = grpc.StatusCode.PERMISSION_DENIED if denied else grpc.StatusCode.INVALID_ARGUMENT
            await context.abort(code, str(error))

    def _in_sight_at(self, now_us: int) -> set[str]:
        me, timeline = self._satellite, self._driver.agent.view.timeline
        absent = timeline.absent(now_us, now_us + ACQUIRE_US)
        return {neighbour for neighbour in timeline.frame.hops[me] if in_order(me, neighbour) not in absent}

    def _allows(self, neighbour: str) -> bool:
        return neighbour in self._in_sight and neighbour not in self._cut

    def _close_the_forbidden(self) -> None:
        for neighbour, outbox in self._outboxes.items():
            if not self._allows(neighbour):
                outbox.closed.set()

    async def _dial(self, neighbour: str, address: str) -> None:
        def check(answerer: str) -> None:
            if answerer != neighbour:
                raise InputError(f"the daemon there is {answerer!r:.60}")

        complaint = ""
        async with open_aio_channel(address, neighbour, self._identity) as channel:
            while True:
                if self._allows(neighbour) and (trouble := await self._call(channel, check)) != complaint:
                    if trouble:
                        log.warning("no link to %s at %s: %s", neighbour, address, trouble)
                    complaint = trouble
                await asyncio.sleep(REDIAL_S)

    async def _call(self, channel: grpc.aio.Channel, check: Callable[[str], None]) -> str:
        """Returns what was wrong, if it is more than a neighbour that has gone."""
        call = peer_pb2_grpc.PeerServiceStub(channel).Link(wait_for_ready=True)
        try:
            await call.write(pb.Frame(hello=self._hello))
            if neighbour := await self._hear_hello(call, check):
                await self._converse(call, neighbour)
        except InputError as error:
            return str(error)
        except grpc.aio.AioRpcError as error:
            if error.code() in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.PERMISSION_DENIED):
                return error.details() or ""
        except asyncio.InvalidStateError:
            pass  # a write to a stream that has just ended
        finally:
            call.cancel()
        return ""

    async def _hear_hello(self, stream: _Stream, check: Callable[[str], None]) -> str | None:
        if (frame := await stream.read()) is grpc.aio.EOF:
            return None
        neighbour: str = frame.hello.satellite
        check(neighbour)
        if frame.hello.scenario_digest != self._hello.scenario_digest:
            raise InputError(f"{neighbour!r} and {self._satellite!r} fly in different scenarios")
        return neighbour if self._allows(neighbour) else None

    async def _converse(self, stream: _Stream, neighbour: str) -> None:
        """The rest of a stream's life, which is the same at both ends."""
        if not self._allows(neighbour):
            return
        # A neighbour that has restarted may call before its old stream is seen to be dead.
        if old := self._outboxes.get(neighbour):
            old.closed.set()
        self._outboxes[neighbour] = outbox = _Outbox()
        self._driver.push(LinkUp(neighbour))
        log.info("link to %s is up", neighbour)
        try:
            # A full outbox ends the stream: the next begins with everything that state sync has missed.
            await race(
                self._read(stream, neighbour),
                self._write(stream, outbox),
                outbox.closed.wait(),
                outbox.overflowed.wait(),
            )
        finally:
            if self._outboxes.get(neighbour) is outbox:
                del self._outboxes[neighbour]
                self._driver.push(LinkDown(neighbour))
                cause = ": it has stopped reading" if outbox.overflowed.is_set() else ""
                cause = cause if neighbour in self._in_sight else ", as the orbits have it"
                log.info("link to %s is down%s", neighbour, cause)

    async def _read(self, stream: _Stream, neighbour: str) -> None:
        """The delay is counted from the sending, so the real journey is a part of it and not on top of it."""
        due_us, view = 0, self._driver.agent.view
        while (frame := await stream.read()) is not grpc.aio.EOF:
            received, instant = Received(neighbour, self._decoder.envelopes(frame, neighbour)), now()
            delay_us = view.delay_us(neighbour) * self._emulates_delay
            left_us = max(0, min(delay_us, frame.sent_us + delay_us - instant.common_us))
            due_us = max(due_us, instant.steady_us + left_us)  # whatever the clocks do, the order is kept
            self._driver.push(received, due_us=due_us)
            await self._driver.room()

    async def _write(self, stream: _Stream, outbox: _Outbox) -> None:
        """The stream's only writer: concurrent writes would kill it."""
        while True:
            envelopes = await outbox.take()
            self.messages_sent.update([type(envelope.message).__name__ for envelope in envelopes])
            for batch in batches(map(self._encoder.envelope, envelopes)):
                frame = pb.Frame(envelopes=batch, sent_us=now().common_us)
                if (size_bytes := frame.ByteSize()) <= MAX_MESSAGE_BYTES:
                    self.bytes_sent += size_bytes
                    await stream.write(frame)
                else:  # it has one envelope, which would end the stream each time it was sent
                    log.warning(
                        "dropped a %s that is too large for a message", batch[0].WhichOneof("message")
                    )

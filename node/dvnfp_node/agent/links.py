"""A satellite's links: a long-lived stream to each neighbour, and the one place where delay is emulated."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Protocol

import grpc

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.limits import MAX_MESSAGE_BYTES
from dvnfp.model.topology import in_order
from dvnfp.protocol.events import LinkDown, LinkUp, Received
from dvnfp.protocol.messages import Envelope, kind_of
from dvnfp.protocol.timing import ACQUIRE_US
from dvnfp.scenario import Scenario
from dvnfp_node.agent.backlog import Backlog
from dvnfp_node.agent.driver import Driver, now
from dvnfp_node.agent.handshake import Handshake
from dvnfp_node.runtime.authorizer import Authorizer, Call
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_proto.failures import describe
from dvnfp_proto.link_codec import LinkCodec
from dvnfp_proto.peer_decoder import parse
from dvnfp_proto.tls import Identity, open_aio_channel
from dvnfp_proto.v1 import peer_pb2 as pb

log = logging.getLogger(__name__)

REDIAL_S = 0.5
_GREETING_S = 3  # an address that has gone answers nothing, and its name may by now stand for another
_SERVICE = pb.DESCRIPTOR.services_by_name["PeerService"].full_name
_MOST_CAUSES_LOGGED = 100  # of dropped messages; a cause can quote a message, so there is no end of them


class _Stream(Protocol):
    """Either end of a call to `Link`. It carries bytes, or gRPC would end it at a corrupt frame."""

    async def read(self) -> Any: ...

    async def write(self, frame: bytes, /) -> None: ...


class _Outbox(Backlog[Envelope]):
    def __init__(self) -> None:
        super().__init__()
        self.closed = asyncio.Event()


class _Impostor(InputError):
    pass


class Links:
    def __init__(
        self, driver: Driver, scenario: Scenario, identity: Identity | None, authorizer: Authorizer
    ) -> None:
        topology, satellite = scenario.topology, driver.agent.satellite
        self.messages_sent: Counter[str] = Counter()
        self.bytes_sent = 0
        self.messages_dropped: Counter[str] = Counter()  # by the neighbour that they came through
        self._logged: set[tuple[str, str]] = set()
        self._satellite = satellite
        self._driver = driver
        self._identity = identity
        self._authorizer = authorizer
        self._codec = LinkCodec(topology, satellite)
        self._handshake = Handshake(satellite, scenario)
        self._emulates_delay = scenario.protocol.link_delays
        self._dialled = [link.ends[1] for link in topology.links if link.ends[0] == satellite]
        self._awaited = topology.hops[satellite].keys() - self._dialled
        self._outboxes: dict[str, _Outbox] = {}
        self._failures: dict[str, str] = {}  # of the last greeting with each, since its link was last up
        self._cut: set[str] = set()
        self._in_sight = self._in_sight_at(now().common_us)

    def add_to(self, server: grpc.aio.Server) -> None:
        link: grpc.RpcMethodHandler[bytes, bytes] = grpc.stream_stream_rpc_method_handler(self._answer)
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(_SERVICE, {"Link": link})])

    def send(self, neighbour: str, envelopes: list[Envelope]) -> None:
        """Queue envelopes for a neighbour. If the link is down, they are lost."""
        if outbox := self._outboxes.get(neighbour):
            outbox.put(*envelopes)

    def troubles(self) -> dict[str, str]:
        """By neighbour, why each link that should be up is not."""
        agent = self._driver.agent
        down = agent.view.timeline.frame.hops[self._satellite].keys() - agent.view.out_of_sight(0)
        return {neighbour: self._trouble(neighbour) for neighbour in down.difference(agent.neighbours)}

    def set_cut(self, neighbour: str, *, cut: bool) -> None:
        (self._cut.add if cut else self._cut.discard)(neighbour)
        self._close_the_forbidden()

    async def follow_motion(self) -> None:
        """Allow and close links as the satellites move.

        A link is open in the steps of time that have it, and just before, so that it is up when they begin.
        """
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

    async def _answer(self, _: object, context: Call) -> None:
        # The caller speaks first, so that it never takes a link that we refuse for one that is up.
        if (raw := await context.read()) is grpc.aio.EOF:
            return
        try:
            hello = parse(pb.RawFrame, raw).hello
            neighbour = hello.satellite
            if not self._authorizer.is_daemon(context, neighbour):
                raise _Impostor(f"the caller's certificate is not that of {neighbour!r:.60}")
            if hello.callee not in ("", self._satellite):
                raise InputError(f"the daemon there is {self._satellite!r}")
            if neighbour not in self._awaited:
                raise InputError(f"{self._satellite!r} expects no link from {neighbour!r:.60} here")
            self._check(hello)
            if self._allows(neighbour):
                await context.write(self._handshake.frame_for(neighbour))
                await self._serve_link(context, neighbour)
        except InputError as error:
            denied = isinstance(error, _Impostor)
            code = grpc.StatusCode.PERMISSION_DENIED if denied else grpc.StatusCode.INVALID_ARGUMENT
            await context.abort(code, str(error))

    def _trouble(self, neighbour: str) -> str:
        if neighbour in self._cut:
            return "it has been cut on request"
        if neighbour in self._outboxes and not self._driver.agent.quarantine.lifted:
            return "the stream is open, but this daemon waits for its other neighbours, or for a lease"
        if neighbour in self._outboxes:
            return "the stream is open, but it is silent, or has failed too often to be trusted yet"
        return self._failures.get(
            neighbour, "it has not called" if neighbour in self._awaited else "calling it"
        )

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
        while True:
            if self._allows(neighbour):
                # A new channel each time. An old one would keep an address that has passed to another
                # daemon, and would wait for minutes before it looked up a name that had failed.
                async with open_aio_channel(address, neighbour, self._identity) as channel:
                    self._failures[neighbour] = f"at {address}: {await self._call(channel, neighbour)}"
            await asyncio.sleep(REDIAL_S)

    async def _call(self, channel: grpc.aio.Channel, neighbour: str) -> str:
        """Call a neighbour and serve the link for as long as it lasts. Returns why it failed or ended."""
        call: grpc.aio.StreamStreamCall[bytes, bytes] = channel.stream_stream(f"/{_SERVICE}/Link")()
        try:
            async with asyncio.timeout(_GREETING_S):
                with suppress(asyncio.InvalidStateError):  # it has ended already, and the read says why
                    await call.write(self._handshake.frame_for(neighbour))
                raw: Any = await call.read()
            if raw is grpc.aio.EOF:
                return "it has cut the link"
            if (hello := parse(pb.RawFrame, raw).hello).satellite != neighbour:
                return f"the daemon there is {hello.satellite!r:.60}"
            self._check(hello)
            await self._serve_link(call, neighbour)
        except TimeoutError:
            return "no answer in time"
        except InputError as error:
            return str(error)
        except grpc.aio.AioRpcError as error:
            return self._handshake.explained(describe(error), neighbour)
        except asyncio.InvalidStateError:
            pass  # a write to a stream that has just ended
        finally:
            call.cancel()
        return "the stream has ended"

    def _check(self, hello: pb.Hello) -> None:
        try:
            self._handshake.check(hello)
        except InputError as error:
            self._failures[hello.satellite] = str(error)
            raise

    async def _serve_link(self, stream: _Stream, neighbour: str) -> None:
        """Serve a link's stream from the greeting to its end. This is the same at both ends."""
        if not self._allows(neighbour):
            return
        # A neighbour that has restarted may call before its old stream is seen to be dead.
        if old := self._outboxes.get(neighbour):
            old.closed.set()
        self._outboxes[neighbour] = outbox = _Outbox()
        self._failures.pop(neighbour, None)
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
        """Give the agent each frame that arrives, once the link's delay has passed.

        The delay is counted from the sending, so the real journey is a part of it and not on top of it.
        """
        due_us, view = 0, self._driver.agent.view
        while (raw := await stream.read()) is not grpc.aio.EOF:
            frame, instant = self._codec.decode(raw, neighbour), now()
            for cause in frame.dropped:
                self._note_drop(neighbour, cause)
            delay_us = view.delay_us(neighbour) * self._emulates_delay
            left_us = max(0, min(delay_us, frame.sent_us + delay_us - instant.common_us))
            due_us = max(due_us, instant.steady_us + left_us)  # whatever the clocks do, the order is kept
            self._driver.push(Received(neighbour, frame.envelopes), due_us=due_us)
            await self._driver.room()

    async def _write(self, stream: _Stream, outbox: _Outbox) -> None:
        """Send what gathers in the outbox.

        This is the stream's only writer: concurrent writes would kill it.
        """
        while True:
            envelopes = await outbox.take()
            self.messages_sent.update([kind_of(envelope.message) for envelope in envelopes])
            for raw in self._codec.encode(envelopes, now().common_us):
                if len(raw) <= MAX_MESSAGE_BYTES:
                    self.bytes_sent += len(raw)
                    await stream.write(raw)
                else:  # it has one envelope, which would end the stream each time it was sent
                    log.warning("dropped a message of %d bytes, which is too large to send", len(raw))

    def _note_drop(self, neighbour: str, cause: str) -> None:
        self.messages_dropped[neighbour] += 1
        if (neighbour, cause) not in self._logged and len(self._logged) < _MOST_CAUSES_LOGGED:
            self._logged.add((neighbour, cause))
            log.warning(
                "dropped a message that came through %s, and will only count its like: %s", neighbour, cause
            )

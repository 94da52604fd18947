"""Where data comes out: streams meet their receivers, and lone payloads wait to be collected."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dvnfp.limits import MAX_UNCOLLECTED, MAX_UNCOLLECTED_BYTES
from dvnfp.protocol.entry import RequestKey
from dvnfp.streams import Batch
from dvnfp_node.data.errors import Closed, Interrupted, Undeliverable
from dvnfp_node.data.neighbours import frame_of, taken_from
from dvnfp_node.data.pipe import Acknowledgements, Pipe
from dvnfp_node.data.stateful import RESTARTED_UPSTREAM
from dvnfp_node.runtime.tasks import Changes, race
from dvnfp_proto.v1 import data_pb2 as pb

_KEPT_S = 30


class Receiver:
    """One Receive call. It stays with its stream through interruptions."""

    def __init__(self, header: pb.StreamHeader, origin: str) -> None:
        self.name, self.token, self.origin = header.name, header.token, origin
        self.next = 0  # as it has acknowledged
        self.failure = ""
        self.has_gone = self.is_abandoned = False
        self.frame: pb.StreamFrame | None = None  # that is being written to it
        self.last_frame: pb.StreamFrame | None = None  # to write after that, once its stream is closed
        self.legs = 0  # that feed it; an old span's may not yet have ended
        self.changes = Changes()

    async def hand(self, frame: pb.StreamFrame) -> None:
        await self.changes.until(lambda: self.frame is None)
        self.frame = frame
        self.changes.notify()

    async def until_abandoned(self, patience_s: float) -> None:
        """Wait until the receiver has had all that came, and its stream has stayed away for `patience_s`."""
        with suppress(TimeoutError):
            while True:
                await self.changes.until(lambda: self.token and not (self.legs or self.frame))
                await asyncio.wait_for(self.changes.until(lambda: self.legs), patience_s)
        self.is_abandoned = True


class Receivers:
    """The receivers that wait for one chain's streams."""

    def __init__(self) -> None:
        self.waiting: list[Receiver] = []
        self.closed: dict[str, pb.StreamFrame] = {}  # by token, for a receiver that was just calling again
        self._changes = Changes()

    def close(self, token: str, failure: str, patience_s: float) -> None:
        self.closed[token] = frame_of(Closed(failure))
        asyncio.get_running_loop().call_later(patience_s, self.closed.pop, token, None)
        for receiver in self.waiting:
            receiver.last_frame = self.closed.get(receiver.token)
            receiver.changes.notify()

    @contextmanager
    def attending(self, receiver: Receiver) -> Iterator[None]:
        self.waiting.append(receiver)
        receiver.last_frame = self.closed.get(receiver.token)
        self._changes.notify()
        try:
            yield
        finally:
            self.waiting.remove(receiver)
            receiver.has_gone = True
            receiver.changes.notify()

    async def deliver(
        self, header: pb.StreamHeader, pipe: Pipe, acknowledgements: Acknowledgements, patience_s: float
    ) -> None:
        """Hand a stream to its receiver.

        Returns when the pipe is closed, and all before that is handed over.
        """

        async def hand_over() -> None:
            batch = first
            while isinstance(batch, Batch):
                await receiver.hand(
                    frame_of(batch, pb.StreamFrame(header=header) if batch is first else None)
                )
                batch = await taken_from(pipe)

        async def hear() -> None:
            def is_news() -> object:
                return receiver.next > acknowledgements.next or receiver.failure or receiver.has_gone

            while not (receiver.failure or receiver.has_gone):
                acknowledgements.note(receiver.next, received=True)
                await receiver.changes.until(is_news)
            acknowledgements.note(receiver.next, received=True)
            raise (
                Undeliverable(receiver.failure) if receiver.failure else Interrupted("its receiver has gone")
            )

        first = await taken_from(pipe)
        receiver = await self._receiver_for(header, first, patience_s)
        if isinstance(first, Batch):
            receiver.origin = receiver.origin or first.origin
            if first.origin != receiver.origin:
                raise Undeliverable(f"at its receiver, {RESTARTED_UPSTREAM}")
        receiver.legs += 1
        receiver.changes.notify()
        try:
            await race(hand_over(), hear())
        finally:
            receiver.legs -= 1
            receiver.changes.notify()

    async def _receiver_for(
        self, header: pb.StreamHeader, first: Batch | Closed, patience_s: float
    ) -> Receiver:
        """Wait for the stream's own receiver, or a free one of its name.

        Once some of a stream has been received, no other receiver can take it.
        """
        has_begun = isinstance(first, Batch) and first.first > 0

        def find() -> Receiver | None:
            own = [r for r in reversed(self.waiting) if r.token == header.token]
            free = [r for r in self.waiting if r.name == header.name and not (r.token or has_begun)]
            return next(iter(own + free), None)

        try:
            async with asyncio.timeout(patience_s if has_begun else None):
                await self._changes.until(find)
        except TimeoutError:
            raise Undeliverable("its receiver has gone") from None
        receiver = find()
        assert receiver
        receiver.token = header.token
        return receiver


class Uncollected:
    def __init__(self) -> None:
        self._kept: dict[str, tuple[RequestKey, bytes, asyncio.TimerHandle]] = {}
        self._counts, self._sizes_bytes = Counter[RequestKey](), Counter[RequestKey]()

    def keep(self, key: RequestKey, payload: bytes) -> str:
        """Keep a payload for a while, and return the ticket with which to collect it."""
        if (
            self._counts[key] >= MAX_UNCOLLECTED
            or self._sizes_bytes[key] + len(payload) > MAX_UNCOLLECTED_BYTES
        ):
            limits = f"{MAX_UNCOLLECTED:,} payloads or {MAX_UNCOLLECTED_BYTES >> 20} MiB"
            raise Undeliverable(f"the chain is at its limit of {limits} that have not been collected")
        ticket = secrets.token_hex(16)
        self._kept[ticket] = (
            key,
            payload,
            asyncio.get_running_loop().call_later(_KEPT_S, self.collect, ticket),
        )
        self._counts[key] += 1
        self._sizes_bytes[key] += len(payload)
        return ticket

    def collect(self, ticket: str) -> bytes | None:
        if ticket not in self._kept:
            return None
        key, payload, expiry = self._kept.pop(ticket)
        expiry.cancel()
        self._counts[key] -= 1
        self._sizes_bytes[key] -= len(payload)
        if not self._counts[key]:
            del self._counts[key], self._sizes_bytes[key]
        return payload

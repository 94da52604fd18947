"""What classes and programs share: they must see each message once, however often it is sent.

So for each stream they count what they have taken in, and keep what they have given out until it is
acknowledged. That outlasts an interruption, and a class takes it along when it moves.
"""

import asyncio
import secrets
import time
from collections.abc import Coroutine
from typing import Any

from dvnfp.limits import MAX_STREAMS
from dvnfp.model.request import Vnf
from dvnfp.protocol.entry import Claim
from dvnfp.streams import ACKNOWLEDGE_EVERY_S, ENOUGH, Batch, Unacknowledged
from dvnfp_node.data.errors import Interrupted
from dvnfp_node.data.instance import MOVED, Instance, Passage
from dvnfp_node.runtime.tasks import Changes, forever, race
from dvnfp_node.vnfs.catalog import Catalog
from dvnfp_node.vnfs.process import VnfFailed

RESTARTED_UPSTREAM = "a VNF before it has started anew in mid-stream, and lost its state"


class Progress:
    """How far one stream has come through one VNF that has state."""

    def __init__(self, origin: str, next_number: int = 0, output: Batch | None = None) -> None:
        self.origin, self.next = origin, next_number  # of its input
        self.output = Unacknowledged(output or Batch(secrets.token_hex(8), 0, []))
        self.has_all_input = self.output.is_ended
        self.failure = ""
        self.input_s = 0.0  # when it was last given input
        self.passages, self.left_s = 0, time.monotonic()
        self.changes = Changes()

    @property
    def acknowledged(self) -> int:
        """The number up to which the VNF acknowledges its input.

        The end of its input counts only once the end of its output has come out.
        """
        return ENOUGH if self.output.is_done else self.next - self.has_all_input

    def fail(self, cause: str) -> None:
        self.failure = self.failure or cause
        self.changes.notify()


class StatefulInstance(Instance):
    def __init__(self, claim: Claim, gateway: str, vnf: Vnf, catalog: Catalog) -> None:
        super().__init__(claim, gateway, vnf, catalog)
        self.was_taken = False  # whether its state has gone to another host
        self._streams: dict[str, Progress] = {}

    async def serve(self, passage: Passage) -> None:
        batch, token = await passage.inlet.take(), passage.header.token
        if self.is_over:
            raise Interrupted(MOVED)
        if token not in self._streams:
            self._make_room()
            self._streams[token] = Progress(batch.origin)
            self._streams[token].failure = self._why_it_cannot_begin(batch)
        progress = self._streams[token]
        if progress.origin != batch.origin:
            progress.fail(RESTARTED_UPSTREAM)
        progress.passages += 1
        try:
            await race(
                self._take_in(passage, progress, batch),
                self._give_out(passage, progress),
                _acknowledge(passage, progress),
            )
        finally:
            progress.passages, progress.left_s = progress.passages - 1, time.monotonic()

    def close(self, token: str, failure: str) -> None:
        if progress := self._streams.get(token):
            progress.fail(failure or "the stream is over")
            progress.output.acknowledge(progress.output.next)
            if not failure:
                del self._streams[token]  # a failure is kept, in case its sender has missed it

    def forget_streams(self, left_before_s: float) -> None:
        for token, progress in list(self._streams.items()):
            if not progress.passages and progress.left_s < left_before_s:
                self.close(token, "")

    async def go_on_under(self, claim: Claim, gateway: str) -> None:
        """Go on under a new claim, because the chain has moved and this VNF has stayed."""
        self.claim, self.gateway = claim, gateway

    def _make_room(self) -> None:
        """At the limit of streams, close the one that has been interrupted for longest.

        The ingress counts only connected streams, so its own limit leaves these out.
        """
        living = {token: progress for token, progress in self._streams.items() if not progress.failure}
        away = [(progress.left_s, token) for token, progress in living.items() if not progress.passages]
        if away and len(living) >= MAX_STREAMS:
            self.close(min(away)[1], f"{MAX_STREAMS} other streams came while it was interrupted")

    def _why_it_cannot_begin(self, first: Batch) -> str:
        """Why a stream that is new here cannot begin with that batch. Empty if it can."""
        raise NotImplementedError

    def _feed(self, passage: Passage, progress: Progress, batch: Batch) -> Coroutine[Any, Any, None]:
        """Take in at least a part of what the batch has from `progress.next` on, and advance that."""
        raise NotImplementedError

    async def _take_in(self, passage: Passage, progress: Progress, batch: Batch) -> None:
        try:
            while not progress.failure:
                if batch.first > progress.next:
                    raise VnfFailed(f"messages {progress.next:,} to {batch.first - 1:,} did not reach it")
                if progress.next < batch.next:
                    progress.input_s = time.monotonic()
                    await self._feed(passage, progress, batch)
                    progress.changes.notify()
                else:
                    batch = await passage.inlet.take()
        except VnfFailed as error:
            progress.fail(str(error))
        await forever()

    async def _give_out(self, passage: Passage, progress: Progress) -> None:
        """Pass the VNF's output on to the outlet.

        The first batch is sent even if it is empty, and a failure is raised only after all the output.
        """
        output, sent = progress.output, -1
        while True:
            await progress.changes.until(lambda: sent < output.next or progress.failure)  # noqa: B023
            if progress.failure and max(sent, output.first) >= output.next:
                raise VnfFailed(progress.failure)
            batch = output.batch_from(sent)
            await passage.outlet.put(batch, progress.input_s + self._compute_s)
            sent = batch.next


async def _acknowledge(passage: Passage, progress: Progress) -> None:
    async def hear() -> None:
        while True:
            heard = downstream.latest
            progress.output.acknowledge(downstream.next)
            progress.changes.notify()
            await downstream.changes.until(lambda: downstream.latest != heard)  # noqa: B023

    def is_news() -> bool:
        return not progress.failure and upstream.latest < (progress.acknowledged, downstream.received)

    async def tell() -> None:
        while True:
            await progress.changes.until(is_news)
            upstream.note(progress.acknowledged, received=downstream.received)
            await asyncio.sleep(ACKNOWLEDGE_EVERY_S)

    upstream, downstream = passage.upstream, passage.downstream
    await race(hear(), tell())

"""What joins two steps of a stream: messages go down a pipe, and acknowledgements come back."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from dvnfp.streams import BATCH_BYTES, Batch
from dvnfp_node.data.errors import Closed
from dvnfp_node.runtime.tasks import Changes


class Pipe:
    """A bounded queue, in which each batch waits out its own delay. One task puts, and one takes."""

    def __init__(self, capacity_bytes: int, on_taken: Callable[[Batch], None] = lambda _: None) -> None:
        self.ready_s = 0.0  # since when the batch that was last taken had been due
        self._capacity_bytes = capacity_bytes
        self._on_taken = on_taken
        self._batches: deque[tuple[float, Batch]] = deque()
        self._memory_bytes = 0
        self._closed: Closed | None = None
        self._changes = Changes()

    async def put(self, batch: Batch, due_s: float = 0) -> None:
        """Add a batch, once there is room. It can be taken when `time.monotonic()` has reached `due_s`."""
        await self._changes.until(lambda: self._memory_bytes < self._capacity_bytes)
        self._batches.append((max(due_s, time.monotonic()), batch))
        self._memory_bytes += batch.memory_bytes or 1
        self._changes.notify()

    def close(self, closed: Closed) -> None:
        self._closed = closed
        self._changes.notify()

    async def take(self, most_bytes: int = BATCH_BYTES) -> Batch:
        """Wait for the next batch, and return it joined with all that is due and fits in `most_bytes`.

        A message that alone is larger is still returned. Raises `Closed` after the last.
        """
        await self._changes.until(lambda: self._batches or self._closed)
        if self._closed and not self._batches:
            raise self._closed
        if (wait_s := self._batches[0][0] - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)
        whole, now_s = self._pop(), time.monotonic()
        if (batch := whole.head(most_bytes)) is not whole:
            self._batches.appendleft((self.ready_s, rest := whole.starting_at(batch.next)))
            self._memory_bytes += rest.memory_bytes or 1
        while self._batches and self._batches[0][0] <= now_s:
            if not (longer := batch.joined(self._batches[0][1], most_bytes)):
                break
            batch = longer
            self._pop()
        self._changes.notify()
        self._on_taken(batch)
        return batch

    def _pop(self) -> Batch:
        self.ready_s, batch = self._batches.popleft()
        self._memory_bytes -= batch.memory_bytes or 1
        return batch


class Acknowledgements:
    """How far a stream has been acknowledged. Only the latest is kept, since it implies the earlier ones."""

    def __init__(self) -> None:
        self.next = 0
        self.received = False  # whether the stream has met a receiver
        self.changes = Changes()

    @property
    def latest(self) -> tuple[int, bool]:
        return self.next, self.received

    def note(self, next_number: int, *, received: bool) -> None:
        self.next, self.received = max(self.next, next_number), self.received or received
        self.changes.notify()

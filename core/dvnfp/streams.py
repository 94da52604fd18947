"""Numbered messages, and what a sender keeps of them until they are acknowledged.

The sender of a stream numbers its messages from 0, and the end of the stream takes the number after the
last. Links and plain functions keep those numbers. A VNF that has state acknowledges what it has taken in,
and numbers what it gives out anew. So after a move each sends again what it has kept, and whoever is next
skips what it has had.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

ACKNOWLEDGE_EVERY_S = 0.025  # at most. An acknowledgement costs each hop as much as a batch does.
BATCH_BYTES = 256 << 10  # a larger one saves no more, and holds up an event loop
ENOUGH = 1 << 62  # an acknowledgement of all that is or will be sent, from a VNF that wants no more

_BATCH_MESSAGES = 4096  # the most in a batch, for the same reasons as BATCH_BYTES
_OVERHEAD_BYTES = 64  # of Python's, for each message
_LEAST_WINDOW_BYTES, _MOST_WINDOW_BYTES = 128 << 10, 8 << 20
_SLACK_US = 150_000  # for which a window keeps a chain full, if an acknowledgement or a process is late

Messages = list[bytes | None]  # None is one that a function has dropped


def window_bytes(rate_kbps: int, delay_us: int) -> int:
    """How many bytes must be under way to keep up `rate_kbps` across `delay_us`."""
    return min(_MOST_WINDOW_BYTES, _LEAST_WINDOW_BYTES + rate_kbps * (delay_us + _SLACK_US) // 8000)


def memory_bytes(messages: Sequence[bytes | None]) -> int:
    return sum(map(len, filter(None, messages))) + _OVERHEAD_BYTES * len(messages)


@dataclass(slots=True)
class Batch:
    """Messages with consecutive numbers. One with none still says where its stream has got to."""

    origin: str  # stands for whoever gave the numbers; those of two origins cannot be compared
    first: int
    messages: Messages
    is_last: bool = False  # the end of the stream follows them
    memory_bytes: int = field(init=False)

    def __post_init__(self) -> None:
        self.memory_bytes = memory_bytes(self.messages)

    @property
    def next(self) -> int:
        return self.first + len(self.messages) + self.is_last

    @property
    def size_bytes(self) -> int:
        return self.memory_bytes - _OVERHEAD_BYTES * len(self.messages)

    def starting_at(self, number: int) -> "Batch":
        """The batch without the messages that come before `number`."""
        if number <= self.first:
            return self
        rest = self.messages[number - self.first :]
        return Batch(self.origin, number, rest, self.is_last and number < self.next)

    def head(self, most_bytes: int) -> "Batch":
        """A batch of as many of the first messages as fit in `most_bytes`, and at least one."""
        if len(self.messages) <= 1 or (
            self.size_bytes <= most_bytes and len(self.messages) <= _BATCH_MESSAGES
        ):
            return self
        sizes = accumulate(len(message or b"") for message in self.messages[:_BATCH_MESSAGES])
        return Batch(self.origin, self.first, self.messages[: bisect_right(list(sizes), most_bytes) or 1])

    def joined(self, later: "Batch", most_bytes: int) -> "Batch | None":
        """This batch and `later` as one. None unless `later` follows at once, and both fit in a batch."""
        if later.first != self.next or self.size_bytes + later.size_bytes > most_bytes:
            return None
        if self.is_last or len(self.messages) + len(later.messages) > _BATCH_MESSAGES:
            return None
        return Batch(self.origin, self.first, self.messages + later.messages, later.is_last)


class Unacknowledged:
    def __init__(self, kept: Batch) -> None:
        self.origin, self.first, self.is_ended = kept.origin, kept.first, kept.is_last
        self.next = kept.next
        self.memory_bytes = kept.memory_bytes
        self.is_done = False  # whether its end has been acknowledged, or no more is wanted
        self._messages = list(kept.messages)

    @property
    def whole(self) -> Batch:
        return Batch(self.origin, self.first, list(self._messages), self.is_ended)

    def add(self, message: bytes) -> None:
        self._messages.append(message)
        self.memory_bytes += len(message) + _OVERHEAD_BYTES
        self.next += 1

    def end(self) -> None:
        self.next += not self.is_ended
        self.is_ended = True

    def acknowledge(self, next_number: int) -> None:
        """Forget the messages before `next_number`, which the receiver has taken."""
        count = min(max(0, next_number - self.first), len(self._messages))
        self.memory_bytes -= memory_bytes(self._messages[:count])
        del self._messages[:count]
        self.first += count
        self.is_done |= next_number >= (self.next if self.is_ended else ENOUGH)

    def batch_from(self, number: int) -> Batch:
        """The next batch to send, when everything before `number` has been sent."""
        start = max(0, number - self.first)
        messages = self._messages[start : start + _BATCH_MESSAGES]
        is_last = self.is_ended and start + len(messages) == len(self._messages)
        return Batch(self.origin, self.first + start, messages, is_last).head(BATCH_BYTES)

"""Time as the state machine is told it."""

import heapq
from collections.abc import Hashable, Iterator
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from dvnfp.protocol.timing import MAX_SKEW_US, at_least

K = TypeVar("K", bound=Hashable)

NEVER_US = 1 << 63


class Instant(NamedTuple):
    steady_us: int  # this satellite's own clock, which never steps: leases and timeouts
    common_us: int  # since the epoch that all share: when requests arrive and end


def assured_until_us(now: Instant, left_us: int) -> int:
    """A time that no satellite's common clock reaches later than `left_us` from now on our steady one."""
    return now.common_us + at_least(left_us) - MAX_SKEW_US


class Timers(Generic[K]):
    """A queue of deadlines, with at most one for each key."""

    def __init__(self) -> None:
        self._live: dict[K, tuple[int, int, K]] = {}
        self._heap: list[tuple[int, int, K]] = []
        self._order = count()

    def set(self, key: K, at_us: int) -> None:
        self._live[key] = timer = (at_us, next(self._order), key)
        heapq.heappush(self._heap, timer)
        # Replaced timers stay in the heap, and distant ones would pile up.
        if len(self._heap) > 2 * len(self._live) + 64:
            self._heap = sorted(self._live.values())

    def __len__(self) -> int:
        return len(self._live)

    def cancel(self, key: K) -> None:
        self._live.pop(key, None)

    def wait_us(self, now_us: int) -> int | None:
        heap = self._heap
        while heap and self._live.get(heap[0][2]) is not heap[0]:
            heapq.heappop(heap)
        return heap[0][0] - now_us if heap else None

    def pop_due(self, now_us: int) -> Iterator[K]:
        """Remove and yield the keys that are due: earliest first, and ties in the order they were set."""
        while self._heap and self._heap[0][0] <= now_us:
            timer = heapq.heappop(self._heap)
            if self._live.get(key := timer[2]) is timer:
                del self._live[key]
                yield key


def soonest(*waits_us: int | None) -> int | None:
    return min([wait_us for wait_us in waits_us if wait_us is not None], default=None)

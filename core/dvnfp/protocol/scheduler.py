"""An agent's one queue of timers. A timer is a call that is to be made later, and is named by that call.

There are three kinds, which differ in what they wait for:

- A deadline takes effect before a step's events, so that no late message revives what has expired.
- A task runs after them, on the freshest view.
- Bulk work runs last, and only so much at a time, so that heartbeats and renewals never wait behind it.
  It also waits while many moves are unanswered, or they would wait behind it at the other satellites.
"""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any, TypeVarTuple

from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.timing import BULK_EVERY_US

A = TypeVarTuple("A")

_Call = tuple[Callable[..., object], tuple[Any, ...]]
_Timer = tuple[int, int, _Call]  # when, and the order of setting

_BULK_AT_ONCE = 128  # moves or announcements: a few tens of milliseconds of a daemon's work
_MOST_OPEN_MOVES = 256  # enough to fill a round trip, and few enough for a slow owner to answer in time


class Scheduler:
    """The calls that an agent is to make later.

    Setting a timer replaces any for the same call. An action gets its arguments, and then the time.
    """

    def __init__(self) -> None:
        self.open_moves = 0  # proposed, and not yet answered
        self._live: dict[_Call, _Timer] = {}
        self._heaps: tuple[list[_Timer], ...] = [], [], [], []
        self._common, self._steady, self._tasks, self._bulk = self._heaps
        self._order = count()
        self._bulk_done = 0  # in the present turn
        self._next_bulk_turn_us = 0

    def common_deadline(self, at_us: int, action: Callable[[*A, Instant], object], *arguments: *A) -> None:
        """Set a deadline on the common clock, for what all satellites must see happen together."""
        self._set(self._common, at_us, (action, arguments))

    def deadline(self, at_us: int, action: Callable[[*A, Instant], object], *arguments: *A) -> None:
        self._set(self._steady, at_us, (action, arguments))

    def task(self, at_us: int, action: Callable[[*A, Instant], object], *arguments: *A) -> None:
        self._set(self._tasks, at_us, (action, arguments))

    def bulk(self, at_us: int, action: Callable[[*A, Instant], object], *arguments: *A) -> None:
        self._set(self._bulk, at_us, (action, arguments))

    def cancel(self, action: Callable[[*A, Instant], object], *arguments: *A) -> None:
        self._live.pop((action, arguments), None)

    def run_deadlines(self, now: Instant) -> bool:
        """Run the deadlines that are due on one clock, the common one first.

        Returns whether there were any.
        """
        if (
            self._common
            and self._common[0][0] <= now.common_us
            and self._run(self._common, now.common_us, now)
        ):
            return True
        is_due = self._steady and self._steady[0][0] <= now.steady_us
        return bool(is_due and self._run(self._steady, now.steady_us, now))

    def run(self, now: Instant) -> bool:
        """Run the due timers of the most urgent kind that has any. Returns whether there were any."""
        if self.run_deadlines(now) or (self._tasks and self._run(self._tasks, now.steady_us, now)):
            return True
        if not self._bulk or self._bulk[0][0] > now.steady_us or self.open_moves >= _MOST_OPEN_MOVES:
            return False
        if now.steady_us >= self._next_bulk_turn_us:
            self._bulk_done, self._next_bulk_turn_us = 0, now.steady_us + BULK_EVERY_US
        self._bulk_done += (
            done := self._run(self._bulk, now.steady_us, now, _BULK_AT_ONCE - self._bulk_done)
        )
        return done > 0

    def wait_us(self, now: Instant) -> int:
        common_us, steady_us, task_us, bulk_us = map(self._first_us, self._heaps)
        if self.open_moves >= _MOST_OPEN_MOVES:
            bulk_us = NEVER_US  # an answer will come, or the end of the wait for one
        elif self._bulk_done >= _BULK_AT_ONCE:
            bulk_us = max(bulk_us, self._next_bulk_turn_us)
        return min(common_us - now.common_us, min(steady_us, task_us, bulk_us) - now.steady_us)

    def _set(self, heap: list[_Timer], at_us: int, call: _Call) -> None:
        self._live[call] = timer = at_us, next(self._order), call
        heapq.heappush(heap, timer)
        # Replaced timers stay in the heap, and distant ones would pile up.
        if len(heap) > 2 * len(self._live) + 64:
            heap[:] = sorted(timer for timer in heap if self._live.get(timer[2]) is timer)

    def _run(self, heap: list[_Timer], clock_us: int, now: Instant, most: int = NEVER_US) -> int:
        done = 0
        while heap and heap[0][0] <= clock_us and done < most:
            timer = heapq.heappop(heap)
            if self._live.get(call := timer[2]) is timer:
                del self._live[call]
                call[0](*call[1], now)
                done += 1
        return done

    def _first_us(self, heap: list[_Timer]) -> int:
        while heap and self._live.get(heap[0][2]) is not heap[0]:
            heapq.heappop(heap)
        return heap[0][0] if heap else NEVER_US

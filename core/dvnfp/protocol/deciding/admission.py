"""The one answer to overload: a window of requests in flight, and a line in front of it.

An agent has one, so that its answers come before their timeouts. A client has one for each agent, so that
the excess waits with the client. A line that clears is a burst, and may be long. One that stands is a load
that lasts, and is kept short: a refusal then comes at once and costs little. CoDel tells them apart so too.
"""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from dvnfp.limits import MAX_WAITING
from dvnfp.model.request import Request
from dvnfp.protocol.clock import NEVER_US, Timers, soonest
from dvnfp.protocol.timing import half_of

K = TypeVar("K", bound=Hashable)


def may_wait_us(request: Request, now_us: int) -> int:
    """How much longer a request may wait in line.

    One that has only half its lifetime left is hardly worth a place.
    """
    if request.duration_us is None:
        return NEVER_US
    return request.arrival_us + half_of(request.duration_us) - now_us


class Admission(Generic[K]):
    def __init__(self, window: int, place_us: int) -> None:
        """Let `window` requests be in flight at once.

        One that takes longer than `place_us` gives up its place, or lost messages would hold up all.
        """
        self._window = window
        self._place_us = place_us
        self._line = OrderedDict[K, None]()
        self._leaving: Timers[K] = Timers()
        self._in_flight: Timers[K] = Timers()
        self._full_since_us = NEVER_US

    def __contains__(self, key: K) -> bool:
        return key in self._line

    def __len__(self) -> int:
        return len(self._line)

    @property
    def free(self) -> int:
        """How many places in the window are free; below zero, how many requests are waiting for one."""
        return self._window - len(self._in_flight) - len(self._line)

    def room(self, now_us: int) -> int:
        """How many more requests the window and the line would take."""
        return self.free + (self._window if now_us - self._full_since_us >= self._place_us else MAX_WAITING)

    def join(self, key: K, leave_by_us: int) -> None:
        self._line[key] = None
        self._leaving.set(key, leave_by_us)

    def leave(self, key: K) -> None:
        self._line.pop(key, None)
        self._leaving.cancel(key)
        self._in_flight.cancel(key)

    def admitted(self, now_us: int) -> Iterator[K]:
        list(self._in_flight.pop_due(now_us))
        while self._line and len(self._in_flight) < self._window:
            self.leave(key := next(iter(self._line)))
            self._in_flight.set(key, now_us + self._place_us)
            yield key
        self._full_since_us = NEVER_US if self.free > 0 else min(self._full_since_us, now_us)

    def overdue(self, now_us: int) -> Iterator[K]:
        for key in self._leaving.pop_due(now_us):
            del self._line[key]
            yield key

    def wait_us(self, now_us: int) -> int | None:
        turn_us = 0 if len(self._in_flight) < self._window else self._in_flight.wait_us(now_us)
        return soonest(turn_us, self._leaving.wait_us(now_us)) if self._line else None

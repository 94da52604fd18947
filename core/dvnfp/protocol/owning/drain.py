"""Emptying a satellite before it stops.

It only says in its record that it is draining. Keepers then move what they can off it, and agents plan
round it. Nobody reports back, so it watches the load fall: its own, and its neighbours' on their links to it.
"""

from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.events import DrainAsked
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.timing import Timing


class Drain:
    def __init__(self, satellite: str, view: View, timing: Timing, *, stored: bool) -> None:
        self.stored = stored  # an operator's drain outlasts a restart; that before a stop must not
        self._stopping = False
        self._satellite = satellite
        self._view = view
        self._timing = timing
        self._next_look_us: int | None = None
        self._least = NEVER_US
        self._fell_us = 0

    @property
    def active(self) -> bool:
        return self.stored or self._stopping

    @property
    def settled(self) -> bool:
        """Whether all that can leave has left."""
        return self.active and self._next_look_us is None

    def on_asked(self, asked: DrainAsked, now: Instant) -> None:
        if asked.to_stop:
            self._stopping = True
        else:
            self.stored = not asked.undo
        self._next_look_us = now.steady_us + self._timing.resend_us if self.active else None
        self._least = NEVER_US

    def tend(self, now: Instant) -> None:
        if self._next_look_us is None or now.steady_us < self._next_look_us:
            return
        if (load := self._load()) < self._least:
            self._least, self._fell_us = load, now.steady_us
        is_falling = load and now.steady_us - self._fell_us < self._timing.reply_us
        self._next_look_us = now.steady_us + self._timing.resend_us if is_falling else None

    def wait_us(self, now: Instant) -> int | None:
        return None if self._next_look_us is None else self._next_look_us - now.steady_us

    def _load(self) -> int:
        """Its units are mixed, since all that matters is whether it falls."""
        me, records, topology = self._satellite, self._view.records, self._view.topology
        return sum(records[me].used) + sum(
            records[neighbour].used[topology.owned[neighbour].index(resource)]
            for neighbour in records[me].neighbours
            if neighbour in records and (resource := topology.hops[neighbour][me].resource).owner == neighbour
        )

"""Emptying a satellite before it stops.

It only says in its record that it is draining. Keepers then move what they can off it, and agents plan
round it. Nobody reports back, so it watches the load fall: its own, and its neighbours' on their links to it.
"""

from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.events import DrainAsked
from dvnfp.protocol.parts import Parts


class Drain:
    def __init__(self, parts: Parts, *, stored: bool) -> None:
        self.stored = stored  # an operator's drain outlasts a restart; that before a stop must not
        self._stopping = False
        self._satellite = parts.router.satellite
        self._view, self._scheduler, self._timing = parts.view, parts.scheduler, parts.timing
        self._is_falling = False
        self._least = NEVER_US
        self._fell_us = 0

    @property
    def active(self) -> bool:
        return self.stored or self._stopping

    @property
    def settled(self) -> bool:
        """Whether the satellite is draining, and all that can leave has left."""
        return self.active and not self._is_falling

    def on_asked(self, asked: DrainAsked, now: Instant) -> None:
        if asked.to_stop:
            self._stopping = True
        else:
            self.stored = not asked.undo
        self._is_falling, self._least = True, NEVER_US
        self._scheduler.task(now.steady_us + self._timing.resend_us, self._look)

    def _look(self, now: Instant) -> None:
        if (load := self._load()) < self._least:
            self._least, self._fell_us = load, now.steady_us
        self._is_falling = self.active and load > 0 and now.steady_us - self._fell_us < self._timing.reply_us
        if self._is_falling:
            self._scheduler.task(now.steady_us + self._timing.resend_us, self._look)

    def _load(self) -> int:
        """The sum of what is used on this satellite and on its neighbours' links to it.

        The units are mixed, since all that matters is whether it falls.
        """
        me, records, topology = self._satellite, self._view.records, self._view.topology
        return sum(records[me].used) + sum(
            records[neighbour].used[topology.owned[neighbour].index(resource)]
            for neighbour in records[me].neighbours
            if neighbour in records and (resource := topology.hops[neighbour][me].resource).owner == neighbour
        )

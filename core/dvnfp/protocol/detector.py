"""Failure detection: which neighbours are connected, and which of those have fallen silent.

Suspicion only steers. It takes a link out of this satellite's record, so that plans and messages go
round it. What runs over the link is given up only when a lease runs out.
"""

from dvnfp.protocol.clock import Instant
from dvnfp.protocol.timing import Timing


class Detector:
    def __init__(self, timing: Timing, now: Instant) -> None:
        self.trusted: set[str] = set()
        self._timing = timing
        self._next_beat_us = now.steady_us + self._timing.beat_us
        self._heard_us: dict[str, int] = {}  # of every connected neighbour

    def link_up(self, neighbour: str, now: Instant) -> None:
        self._heard_us[neighbour] = now.steady_us
        self.trusted.add(neighbour)

    def link_down(self, neighbour: str) -> None:
        self._heard_us.pop(neighbour, None)
        self.trusted.discard(neighbour)

    def heard(self, neighbour: str, now: Instant) -> None:
        # A frame can still be serving its link's delay when the link goes down.
        if neighbour in self._heard_us:
            self._heard_us[neighbour] = now.steady_us
            self.trusted.add(neighbour)

    def stalled(self, now: Instant) -> bool:
        """Whether this satellite has missed a whole beat. Its neighbours are not blamed for its lateness."""
        if (late_us := now.steady_us - self._next_beat_us) > 0:
            for neighbour in self._heard_us:
                self._heard_us[neighbour] += late_us
            self._next_beat_us = now.steady_us
        return late_us >= self._timing.beat_us

    def suspect(self, now: Instant) -> None:
        for neighbour, heard_us in self._heard_us.items():
            if now.steady_us - heard_us >= self._timing.suspect_us:
                self.trusted.discard(neighbour)

    def beat(self, now: Instant) -> list[str] | None:
        """If it is time for one, the neighbours that are to be sent a heartbeat."""
        if now.steady_us < self._next_beat_us:
            return None
        self._next_beat_us = now.steady_us + self._timing.beat_us
        return list(self._heard_us)

    def wait_us(self, now: Instant) -> int:
        suspicions_us = [self._heard_us[neighbour] + self._timing.suspect_us for neighbour in self.trusted]
        return min([self._next_beat_us, *suspicions_us]) - now.steady_us

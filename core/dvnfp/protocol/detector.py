"""Failure detection: which neighbours are connected, and which of those have fallen silent.

Suspicion only steers. It takes a link out of this satellite's record, so that plans and messages go
round it. What runs over the link is given up only when a lease runs out.
"""

from collections.abc import Iterable

from dvnfp.protocol.clock import Instant

_BEATS_TO_SUSPECT = 3


class Detector:
    def __init__(self, suspect_after_us: int, now: Instant) -> None:
        self.trusted: set[str] = set()
        self._suspect_after_us = suspect_after_us
        self._beat_us = suspect_after_us // _BEATS_TO_SUSPECT
        self._next_beat_us = now.steady_us + self._beat_us
        self._heard_us: dict[str, int] = {}  # of every connected neighbour
        self._spoke_us: dict[str, int] = {}

    def link_up(self, neighbour: str, now: Instant) -> None:
        self._heard_us[neighbour] = self._spoke_us[neighbour] = now.steady_us
        self.trusted.add(neighbour)

    def link_down(self, neighbour: str) -> None:
        self._heard_us.pop(neighbour, None)
        self.trusted.discard(neighbour)

    def heard(self, neighbour: str, now: Instant) -> None:
        # A frame can still be serving its link's delay when the link goes down.
        if neighbour in self._heard_us:
            self._heard_us[neighbour] = now.steady_us
            self.trusted.add(neighbour)

    def spoke(self, neighbours: Iterable[str], now: Instant) -> None:
        for neighbour in neighbours:
            self._spoke_us[neighbour] = now.steady_us

    def stalled(self, now: Instant) -> bool:
        """Whether this satellite has itself missed a beat. Its neighbours are not blamed for that time."""
        late_us = now.steady_us - self._next_beat_us
        if late_us <= self._beat_us // 2:
            return False
        for neighbour in self._heard_us:
            self._heard_us[neighbour] += late_us
        self._next_beat_us = now.steady_us
        return True

    def suspect(self, now: Instant) -> None:
        for neighbour, heard_us in self._heard_us.items():
            if now.steady_us - heard_us >= self._suspect_after_us:
                self.trusted.discard(neighbour)

    def beat(self, now: Instant) -> list[str] | None:
        """If it is time for one, the neighbours that have not been sent anything else lately."""
        if now.steady_us < self._next_beat_us:
            return None
        self._next_beat_us = now.steady_us + self._beat_us
        return [n for n in self._heard_us if now.steady_us - self._spoke_us[n] > self._beat_us // 2]

    def wait_us(self, now: Instant) -> int:
        next_us = self._next_beat_us
        for neighbour in self.trusted:
            if (suspicion_us := self._heard_us[neighbour] + self._suspect_after_us) < next_us:
                next_us = suspicion_us
        return next_us - now.steady_us

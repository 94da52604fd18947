"""Failure detection: which neighbours and cloud sites this satellite trusts its links to.

Suspicion takes a link out of this satellite's record. Plans and messages then go round it, and the
placements on it are moved. It frees nothing, so a wrong suspicion costs a move and no more.

Motion is no failure. A link that is out of sight stays in the record as it was, since every satellite can
work out that it is away. It is missed only if it is not up when it is due again.
"""

from collections.abc import Set

from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.timing import Timing, beat_within, half_of


class Trust:
    """Which links are trusted.

    One that has failed again within a lease must first work for a while. Otherwise one that flaps would draw
    placements and drop them, for as long as it flapped. It is let back now and then all the same, before a
    placement that has no other way could be lost.
    """

    def __init__(self, timing: Timing) -> None:
        self.trusted = frozenset[str]()
        self.last_contact_us: dict[str, int] = {}  # on the common clock, of each that has been lost
        self._timing = timing
        self._failures_us: dict[str, tuple[int, ...]] = {}  # the last three
        self._on_trial: dict[str, int] = {}  # and until when

    def found(self, peer: str, now: Instant) -> None:
        if peer not in self.trusted and peer not in self._on_trial:
            earlier_us, timing = self._failures_us.get(peer, ())[:-1], self._timing
            trial_us = timing.reply_us * sum(now.steady_us - at_us < timing.lease_us for at_us in earlier_us)
            is_overdue = now.common_us - self.last_contact_us.get(peer, now.common_us) > half_of(
                timing.down_us
            )
            self._on_trial[peer] = now.steady_us + (0 if is_overdue else trial_us)
            self.tend(now)

    def lost(self, peer: str, now: Instant, silent_us: int = 0) -> None:
        if self._on_trial.pop(peer, None) is not None or peer in self.trusted:
            self._failures_us[peer] = (*self._failures_us.get(peer, ())[-2:], now.steady_us)
            self.last_contact_us.setdefault(peer, now.common_us - silent_us)
            self.trusted -= {peer}

    def tend(self, now: Instant) -> None:
        if not self._on_trial:
            return
        for peer in [peer for peer, until_us in self._on_trial.items() if until_us <= now.steady_us]:
            del self._on_trial[peer]
            self.last_contact_us.pop(peer, None)
            self.trusted |= {peer}

    @property
    def trial_ends_us(self) -> int:
        return min(self._on_trial.values()) if self._on_trial else NEVER_US


class Detector:
    def __init__(self, timing: Timing, now: Instant) -> None:
        self.neighbours = Trust(timing)
        self.sites = Trust(timing)
        self._timing = timing
        self._next_beat_us = now.steady_us + self._timing.beat_us
        self._connected: set[str] = set()
        self._heard_us: dict[str, int] = {}
        self._suspect_us: dict[str, int] = {}  # as each has asked in its heartbeats
        self._silent: set[str] = set()
        self._out_of_sight: Set[str] = frozenset()

    @property
    def awaits_a_link(self) -> bool:
        return not self.neighbours.trusted <= self._connected

    def follow_motion(self, out_of_sight: Set[str], now: Instant) -> None:
        self._out_of_sight = out_of_sight
        for neighbour in sorted(self.neighbours.trusted - self._connected - out_of_sight):
            self.neighbours.lost(neighbour, now)
        for neighbour in sorted(out_of_sight - self.neighbours.last_contact_us.keys()):
            self.neighbours.found(neighbour, now)  # nothing is known against it

    def link_up(self, neighbour: str, now: Instant) -> None:
        self._connected.add(neighbour)
        self._silent.discard(neighbour)
        self._heard_us[neighbour] = now.steady_us
        self._suspect_us.setdefault(neighbour, self._timing.suspect_us)
        self.neighbours.found(neighbour, now)

    def link_down(self, neighbour: str, now: Instant) -> None:
        self._connected.discard(neighbour)
        self._heard_us.pop(neighbour, None)
        if neighbour not in self._out_of_sight or neighbour not in self.neighbours.trusted:
            self.neighbours.lost(neighbour, now)

    def on_heartbeat(self, neighbour: str, suspect_us: int, now: Instant) -> None:
        """Note a neighbour's heartbeat.

        Each satellite is judged by its own `suspect_after_s`, since it beats by that.
        """
        self._suspect_us[neighbour] = suspect_us or self._timing.suspect_us
        self._note_contact(neighbour, now.steady_us, now)

    def heard(self, neighbour: str, now: Instant) -> None:
        """Note any message from a neighbour as a contact.

        It counts for a beat less than a heartbeat, so that a satellite's neighbours all suspect it at once.
        """
        if neighbour in self._heard_us:
            self._note_contact(neighbour, now.steady_us - beat_within(self._suspect_us[neighbour]), now)

    def stalled(self, now: Instant) -> bool:
        """Whether this satellite has missed a whole beat. Its neighbours are not blamed for its lateness."""
        if (late_us := now.steady_us - self._next_beat_us) > 0:
            for neighbour in self._heard_us:
                self._heard_us[neighbour] += late_us
            self._next_beat_us = now.steady_us
        return late_us >= self._timing.beat_us

    def suspect(self, now: Instant) -> None:
        for neighbour, heard_us in self._heard_us.items():
            if now.steady_us - heard_us >= self._suspect_us[neighbour]:
                self._silent.add(neighbour)
                self.neighbours.lost(neighbour, now, now.steady_us - heard_us)
        self.neighbours.tend(now)
        self.sites.tend(now)

    def beat(self, now: Instant) -> list[str] | None:
        """The neighbours to send a heartbeat to now, or None if no beat is due.

        The next is then scheduled.
        """
        if now.steady_us < self._next_beat_us:
            return None
        self._next_beat_us = now.steady_us + self._timing.beat_us
        return list(self._heard_us)

    def wait_us(self, now: Instant) -> int:
        due_us = min(self.neighbours.trial_ends_us, self.sites.trial_ends_us, self._next_beat_us)
        for neighbour, heard_us in self._heard_us.items():
            if neighbour not in self._silent:
                due_us = min(due_us, heard_us + self._suspect_us[neighbour])
        return due_us - now.steady_us

    def _note_contact(self, neighbour: str, heard_us: int, now: Instant) -> None:
        # A frame can still be serving its link's delay when the link goes down.
        if neighbour in self._heard_us:
            self._heard_us[neighbour] = max(heard_us, self._heard_us[neighbour])
            self._silent.discard(neighbour)
            self.neighbours.found(neighbour, now)

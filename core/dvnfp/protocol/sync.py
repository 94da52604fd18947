"""State sync: which records go to which neighbour, and when."""

from collections.abc import Container, Iterable
from typing import Protocol

from dvnfp.protocol.clock import Instant
from dvnfp.protocol.messages import Record

_RIDES_AN_INTERVAL = 4


class SyncPolicy(Protocol):
    def link_up(self, neighbour: str, records: Iterable[Record]) -> None:
        """The neighbour may have missed any of `records`."""

    def link_down(self, neighbour: str) -> None: ...

    def changed(self, record: Record, *, links_changed: bool) -> None:
        """The view has a newer record."""

    def heard(self, neighbour: str, record: Record) -> None:
        """The neighbour has this record."""

    def due(self, now: Instant, busy: Container[str]) -> dict[str, tuple[Record, ...]]:
        """What to send now, by neighbour. Something else is about to go to those in `busy`."""

    def wait_us(self, now: Instant) -> int | None: ...


class Flood:
    """Pass on everything new, with the next message that crosses the link anyway, or else after an interval.

    A write costs far more than what is in it. So views are freshest where there is traffic.
    """

    def __init__(self, interval_us: int) -> None:
        self._interval_us = interval_us
        self._unsent: dict[str, dict[str, Record]] = {}  # by neighbour, then by owner
        self._next_ride_us: dict[str, int] = {}
        self._due_us: int | None = None
        self._urgent = False

    def link_up(self, neighbour: str, records: Iterable[Record]) -> None:
        self._unsent[neighbour] = {record.owner: record for record in records}
        self._urgent = True

    def link_down(self, neighbour: str) -> None:
        self._unsent.pop(neighbour, None)

    def changed(self, record: Record, *, links_changed: bool) -> None:
        self._urgent |= links_changed  # messages are routed by these
        for neighbour, unsent in self._unsent.items():
            if neighbour != record.owner:
                unsent[record.owner] = record

    def heard(self, neighbour: str, record: Record) -> None:
        unsent = self._unsent.get(neighbour, {})
        if record.owner in unsent and unsent[record.owner].version <= record.version:
            del unsent[record.owner]

    def due(self, now: Instant, busy: Container[str]) -> dict[str, tuple[Record, ...]]:
        everything = self._urgent or (self._due_us is not None and now.steady_us >= self._due_us)
        batches = {}
        for neighbour, unsent in self._unsent.items():
            if unsent and (
                everything or (neighbour in busy and now.steady_us >= self._next_ride_us[neighbour])
            ):
                self._next_ride_us[neighbour] = now.steady_us + self._interval_us // _RIDES_AN_INTERVAL
                batches[neighbour] = tuple(unsent.values())
                unsent.clear()
        self._urgent = False
        if not any(self._unsent.values()):
            self._due_us = None
        elif self._due_us is None:
            self._due_us = now.steady_us + self._interval_us
        return batches

    def wait_us(self, now: Instant) -> int | None:
        return None if self._due_us is None else self._due_us - now.steady_us

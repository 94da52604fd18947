"""State sync: which records go to which neighbour, and when.

A change of links goes everywhere at once, since messages are routed by it. Any other goes only to the
satellites near its owner, so what a link carries does not grow with the constellation. It goes with the
next message that crosses the link anyway, or else after an interval: a write costs far more than what is
in it. So views are freshest where there is traffic.
"""

from collections.abc import Container, Iterable, Mapping

from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.messages import Record
from dvnfp.protocol.timing import Timing


class Sync:
    def __init__(self, timing: Timing, near: Mapping[str, Container[str]]) -> None:
        """`near` has, for each neighbour, the owners whose every change it is to hear of."""
        self._timing = timing
        self._near = near
        self._unsent: dict[str, dict[str, Record]] = {}  # by neighbour, then by owner
        self._next_ride_us: dict[str, int] = {}
        self._due_us: int | None = None
        self._urgent = False

    def link_up(self, neighbour: str, records: Iterable[Record]) -> None:
        """Queue `records` to go at once to a neighbour, which may have missed any of them."""
        self._unsent[neighbour] = {record.owner: record for record in records}
        self._next_ride_us.setdefault(neighbour, 0)
        self._urgent = True

    def link_down(self, neighbour: str) -> None:
        self._unsent.pop(neighbour, None)

    def changed(self, record: Record, *, links_changed: bool) -> None:
        """Queue a record that is new in the view for the neighbours that are to hear of it."""
        self._urgent |= links_changed
        owner = record.owner
        for neighbour, unsent in self._unsent.items():
            if neighbour != owner and (links_changed or owner in self._near[neighbour]):
                unsent[owner] = record

    def heard(self, neighbour: str, record: Record, latest: Record) -> None:
        """Correct what is queued for a neighbour that has shown it has `record`.

        `latest` is the view's record of the same owner.
        """
        if (unsent := self._unsent.get(neighbour)) is None:
            return
        owner = record.owner
        if owner in unsent and not unsent[owner].supersedes(record):
            del unsent[owner]
        elif record is not latest and owner not in self._near[neighbour] and latest.reroutes(record):
            # Links have changed and changed back, and `latest` came here first, so it was passed to nobody.
            self._urgent, unsent[owner] = True, latest

    def would_ride(self, now: Instant, busy: Iterable[str]) -> bool:
        for neighbour in busy:
            if self._unsent.get(neighbour) and now.steady_us >= self._next_ride_us[neighbour]:
                return True
        return False

    def due(self, now: Instant, busy: Container[str]) -> dict[str, tuple[Record, ...]]:
        """What to send now, by neighbour. Something else is about to go to those in `busy`."""
        everything = self._urgent or (self._due_us is not None and now.steady_us >= self._due_us)
        batches, is_any_left = {}, False
        for neighbour, unsent in self._unsent.items():
            if not unsent:
                continue
            if everything or (neighbour in busy and now.steady_us >= self._next_ride_us[neighbour]):
                self._next_ride_us[neighbour] = now.steady_us + self._timing.ride_us
                batches[neighbour] = tuple(unsent.values())
                unsent.clear()
            else:
                is_any_left = True
        self._urgent = False
        if not is_any_left:
            self._due_us = None
        elif self._due_us is None:
            self._due_us = now.steady_us + self._timing.sync_us
        return batches

    def wait_us(self, now: Instant) -> int:
        return NEVER_US if self._due_us is None else self._due_us - now.steady_us

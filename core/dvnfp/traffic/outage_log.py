"""When each part was out of use: what a client has seen, set against the faults that it injected itself."""

from collections.abc import Sequence
from typing import NamedTuple

from dvnfp.faults import Fault, outages_from
from dvnfp.model.outage import Outage, Part
from dvnfp.model.topology import Topology
from dvnfp.protocol.clock import NEVER_US


class _Seen(NamedTuple):
    outage: Outage  # from the last contact
    noticed_us: int


class OutageLog:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._open: dict[Part, _Seen] = {}
        self._closed: list[_Seen] = []

    def __contains__(self, part: Part) -> bool:
        return part in self._open

    def begin(self, part: Part, last_contact_us: int, now_us: int) -> None:
        self._open.setdefault(part, _Seen(Outage(part, last_contact_us, None, is_estimate=True), now_us))

    def end(self, part: Part, at_us: int) -> None:
        outage, noticed_us = self._open.pop(part)
        self._closed.append(_Seen(outage._replace(until_us=max(at_us, outage.from_us)), noticed_us))

    def outages(self, injected: Sequence[Fault] = ()) -> list[Outage]:
        """Those that were injected are dated by that. A part is back only once it is seen to work again."""
        seen = [*self._closed, *self._open.values()]
        # A satellite that is told to stop goes on for a while, so only what is seen can date its end.
        sudden, causes = (
            [
                _ended_by(o, seen)
                for o, _ in outages_from(injected, self._topology, stop_us)
                if o.from_us < NEVER_US
            ]
            for stop_us in (NEVER_US, 0)
        )
        exact = list(sudden)
        for outage, noticed_us in seen:
            related = [
                c for c in causes if c.part.takes_down(outage.part) and c.overlaps(outage.from_us, noticed_us)
            ]
            if causes_us := [c.from_us for c in related if c in sudden] or [c.from_us for c in related]:
                exact.append(outage._replace(from_us=max(outage.from_us, min(causes_us)), is_estimate=False))
            else:
                exact.append(outage)
        return sorted(_joined(exact), key=lambda outage: (outage.from_us, outage.part))


def _ended_by(injected: Outage, seen: Sequence[_Seen]) -> Outage:
    """Somebody else may have put it right sooner."""
    ends_us = [
        outage.until_us
        for outage, noticed_us in seen
        if outage.part == injected.part and outage.until_us is not None and noticed_us >= injected.from_us
    ]
    ends_us += [] if injected.until_us is None else [injected.until_us]
    return injected._replace(until_us=min(ends_us, default=None))


def _joined(outages: Sequence[Outage]) -> list[Outage]:
    """One for each spell of each part."""
    joined: list[Outage] = []
    for outage in sorted(outages, key=lambda outage: (outage.part, outage.from_us, outage.is_estimate)):
        if outage.until_us is not None and outage.until_us <= outage.from_us:
            continue
        last = joined[-1] if joined else None
        if not (last and last.part == outage.part and last.overlaps(outage.from_us, outage.from_us)):
            joined.append(outage)
        elif last.until_us is not None and (outage.until_us is None or outage.until_us > last.until_us):
            joined[-1] = last._replace(until_us=outage.until_us)
    return joined

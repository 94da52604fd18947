"""When each part was out of use: what a client has seen, set against the faults that it injected itself."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby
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

    def begin(self, part: Part, last_contact_us: int, now_us: int, *, is_silence: bool = False) -> None:
        outage = Outage(part, last_contact_us, None, is_estimate=True, is_silence=is_silence)
        self._open.setdefault(part, _Seen(outage, now_us))

    def end(self, part: Part, at_us: int) -> None:
        outage, noticed_us = self._open.pop(part)
        self._closed.append(_Seen(outage._replace(until_us=max(at_us, outage.from_us)), noticed_us))

    def outages(self, injected: Sequence[Fault] = ()) -> list[Outage]:
        """Every outage, in order of start.

        Those that were injected are dated by their injection. A part is back only once it is seen to work
        again.
        """
        seen = defaultdict[Part, list[_Seen]](list)  # each in order
        for each in (*self._closed, *self._open.values()):
            seen[each.outage.part].append(each)
        # A satellite that is told to stop goes on for a while, so only what is seen can date its end.
        sudden, causes = (
            _by_part(
                _ended_by(o, seen.get(o.part, []))
                for o, _ in outages_from(injected, self._topology, stop_us)
                if o.from_us < NEVER_US
            )
            for stop_us in (NEVER_US, 0)
        )
        exact = [outage for outages in sudden.values() for outage in outages]
        for outage, noticed_us in chain(*seen.values()):
            if causes_us := _starts_us(sudden, outage, noticed_us) or _starts_us(causes, outage, noticed_us):
                exact.append(Outage(outage.part, max(outage.from_us, min(causes_us)), outage.until_us))
            else:
                exact.append(outage)
        return sorted(_joined(exact), key=lambda outage: (outage.from_us, outage.part))


def _by_part(outages: Iterable[Outage]) -> dict[Part, list[Outage]]:
    return {part: list(each) for part, each in groupby(_joined(outages), lambda outage: outage.part)}


def _starts_us(causes: Mapping[Part, list[Outage]], seen: Outage, noticed_us: int) -> list[int]:
    """When each of the causes began that can explain a `seen` outage.

    Of one part's causes, only the last before it was noticed counts.
    """
    starts_us = []
    for part in seen.part.needs & causes.keys():
        begun = bisect_right(causes[part], noticed_us, key=lambda outage: outage.from_us)
        if begun and (last := causes[part][begun - 1]).overlaps(seen.from_us, noticed_us):
            starts_us.append(last.from_us)
    return starts_us


def _ended_by(injected: Outage, seen: Sequence[_Seen]) -> Outage:
    """An injected outage, ended earlier if it was `seen` to end: somebody else may have put it right."""
    first = bisect_left(seen, injected.from_us, key=lambda each: each.noticed_us)
    ends_us = [injected.until_us, *(outage.until_us for outage, _ in seen[first : first + 1])]
    return injected._replace(until_us=min((us for us in ends_us if us is not None), default=None))


def _joined(outages: Iterable[Outage]) -> list[Outage]:
    """The outages, with those of one part that overlap made one.

    That is a silence only if all of them are.
    """
    joined: list[Outage] = []
    for outage in sorted(outages, key=lambda outage: (outage.part, outage.from_us, outage.is_estimate)):
        if outage.until_us is not None and outage.until_us <= outage.from_us:
            continue
        last = joined[-1] if joined else None
        if not (last and last.part == outage.part and last.overlaps(outage.from_us, outage.from_us)):
            joined.append(outage)
        else:
            until_us = last.until_us and outage.until_us and max(last.until_us, outage.until_us)
            joined[-1] = last._replace(until_us=until_us, is_silence=last.is_silence and outage.is_silence)
    return joined

"""Each link's bandwidth and delay over time. While a change is settling, the easier of its terms hold."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple

from dvnfp.errors import InputError
from dvnfp.scenario import Scenario
from dvnfp.verify.claims import LinkChange

# ("host", satellite, resource), ("link", owner, peer) or ("cloud link", satellite, site)
Thing = tuple[str, ...]
Crossed = Counter[tuple[Thing, int]]  # how often a placement crosses each link, with its topology's delay

_MOST_SUMS = 10_000
_SAME_INSTANT_US = 1000  # changes that an owner makes in one step are dated a microsecond apart

_when = itemgetter(0)


class _Change(NamedTuple):
    kbps: int
    delay_us: int
    from_us: int
    settled_us: float


class LinkHistory:
    def __init__(self, scenario: Scenario, changes: Sequence[LinkChange]) -> None:
        # An owner checks a plan's delays when it grants the hold, up to this long before the start.
        self._planning_us = round(scenario.protocol.reply_timeout_s * 1.1e6)
        self._has_orbits = scenario.sky is not None
        self._changes: dict[Thing, list[_Change]] = {}
        owned = {(r.owner, r.peer) for link in scenario.topology.links for r in link.resources}
        for number, change in sorted(enumerate(changes, 1), key=lambda numbered: numbered[1].from_s):
            if change.ends not in owned:
                raise InputError(
                    f"link_changes #{number}: {change.ends[0]!r} owns no link to {change.ends[1]!r}"
                )
            settled_us = math.inf if change.settled_s is None else round(change.settled_s * 1e6)
            thousandths = round(change.bandwidth_mbps * 1000), round(change.delay_ms * 1000)
            self._changes.setdefault(("link", *change.ends), []).append(
                _Change(*thousandths, round(change.from_s * 1e6), settled_us)
            )
        self._settlings = {
            thing: sorted(int(change.settled_us) for change in changes if change.settled_us < math.inf)
            for thing, changes in self._changes.items()
        }
        self._delays: dict[frozenset[str], list[tuple[int, int]]] = {}  # from when, for both directions
        for change in () if scenario.sky else sorted(changes, key=lambda change: change.from_s):
            made = round(change.from_s * 1e6), round(change.delay_ms * 1000)
            self._delays.setdefault(frozenset(change.ends), []).append(made)

    def settlings(self) -> list[tuple[int, Thing]]:
        return sorted((at_us, thing) for thing, times_us in self._settlings.items() for at_us in times_us)

    def delay_us(self, thing: Thing, original_us: int, at_us: int) -> int:
        """The delay that data met on a link at that time, which is the latest that either end had set."""
        made = self._delays.get(frozenset(thing[1:]), ())
        return made[count - 1][1] if (count := bisect_right(made, at_us, key=_when)) else original_us

    def has_changed(self, things: Iterable[Thing]) -> bool:
        return any(self._delays_of(things))

    def next_change_us(self, things: Iterable[Thing], at_us: int) -> int | None:
        times_us = []
        for made in self._delays_of(things):
            if (count := bisect_right(made, at_us, key=_when)) < len(made):
                times_us.append(made[count][0])
        return min(times_us, default=None)

    def _delays_of(self, things: Iterable[Thing]) -> list[list[tuple[int, int]]]:
        links = [frozenset(thing[1:]) for thing in things if thing[0] == "link"] if self._delays else []
        return [self._delays[link] for link in links if link in self._delays]

    def size(self, thing: Thing, original: int, at_us: int) -> int:
        if thing not in self._changes:
            return original
        return max(change.kbps if change else original for change in self._in_force(thing, at_us, at_us))

    def planned_delays_us(self, crossed: Crossed, start_us: int) -> list[int]:
        """Each sum that the crossed links' delays can have had, in a plan that started at `start_us`."""
        if not self._changes:
            return [sum([times * delay_us for (_, delay_us), times in crossed.items()])]
        sums = {0}
        for (thing, original_us), times in crossed.items():
            options_us = self._delays_us(thing, original_us, start_us - self._planning_us, start_us)
            sums = {total + times * us for total in sorted(sums)[:_MOST_SUMS] for us in options_us}
        return sorted(sums)

    def longest_delay_us(self, crossed: Crossed, start_us: int, end_us: int | None) -> int:
        """The most that the crossed links' delays are known to have added up to during a span.

        It looks only at the times when changes to them settled, and is 0 if none did.
        """
        if not self._changes:
            return 0
        until_us = math.inf if end_us is None else end_us
        times_us = []
        for (kind, a, b), _ in crossed:
            for settled_us in (self._settlings.get(thing, []) for thing in ((kind, a, b), (kind, b, a))):
                times_us += settled_us[bisect_right(settled_us, start_us) : bisect_left(settled_us, until_us)]
        return max(
            (
                sum(times * min(self._delays_us(*link, at_us, at_us)) for link, times in crossed.items())
                for at_us in times_us
            ),
            default=0,
        )

    def _delays_us(self, thing: Thing, original_us: int, from_us: int, until_us: int) -> set[int]:
        """The delays that a link can have had between the two times.

        Both directions of a duplex link have one delay, which either of its owners may have changed.
        """
        if self._has_orbits:
            return {original_us}
        reverse = (thing[0], thing[2], thing[1])
        changes = self._in_force(thing, from_us, until_us)
        if reverse in self._changes:
            changes += self._in_force(reverse, from_us, until_us)
        return {change.delay_us if change else original_us for change in changes}

    def _in_force(self, thing: Thing, from_us: int, until_us: int) -> list[_Change | None]:
        """A link's changes that can have held between the two times. None stands for the scenario's terms."""
        changes, in_force = self._changes.get(thing, []), list[_Change | None]()
        for number in reversed(
            range(bisect_right(changes, until_us + _SAME_INSTANT_US, key=lambda c: c.from_us))
        ):
            in_force.append(changes[number])
            if changes[number].settled_us <= from_us:
                return in_force
        return [*in_force, None]

"""Each link's bandwidth and delay over time. While a change is settling, the easier of its terms hold."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dvnfp.errors import InputError
from dvnfp.scenario import Scenario
from dvnfp.verify.claims import LinkChange

# ("cpu", satellite), ("memory", satellite), ("link", owner, peer) or ("cloud link", satellite, site)
Thing = tuple[str, ...]
Crossed = Counter[tuple[Thing, int]]  # how often a placement crosses each link, with its topology's delay

_MOST_SUMS = 10_000
_SAME_INSTANT_US = 1000  # changes that an owner makes in one step are dated a microsecond apart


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

    def settlings(self) -> list[tuple[int, Thing]]:
        return sorted(
            (int(change.settled_us), thing)
            for thing, changes in self._changes.items()
            for change in changes
            if change.settled_us < math.inf
        )

    def size(self, thing: Thing, original: int, at_us: int) -> int:
        if thing not in self._changes:
            return original
        return max(change.kbps if change else original for change in self._in_force(thing, at_us, at_us))

    def planned_delays_us(self, crossed: Crossed, start_us: int) -> list[int]:
        """What the crossings can have added up to, in a plan that started then."""
        if not self._changes:
            return [sum([times * delay_us for (_, delay_us), times in crossed.items()])]
        sums = {0}
        for (thing, original_us), times in crossed.items():
            options_us = self._delays_us(thing, original_us, start_us - self._planning_us, start_us)
            sums = {total + times * us for total in sorted(sums)[:_MOST_SUMS] for us in options_us}
        return sorted(sums)

    def longest_delay_us(self, crossed: Crossed, start_us: int, end_us: int | None) -> int:
        """The most that they are known to have added up to, at the changes that settled during a span."""
        if not self._changes:
            return 0
        until_us = math.inf if end_us is None else end_us
        times_us = [at_us for at_us, _ in self.settlings() if start_us < at_us < until_us]
        return max(
            (
                sum(times * min(self._delays_us(*link, at_us, at_us)) for link, times in crossed.items())
                for at_us in times_us
            ),
            default=0,
        )

    def _delays_us(self, thing: Thing, original_us: int, from_us: int, until_us: int) -> set[int]:
        """Both directions of a duplex link have one delay, which either of its owners may have changed."""
        if self._has_orbits:
            return {original_us}
        reverse = (thing[0], thing[2], thing[1])
        changes = self._in_force(thing, from_us, until_us)
        if reverse in self._changes:
            changes += self._in_force(reverse, from_us, until_us)
        return {change.delay_us if change else original_us for change in changes}

    def _in_force(self, thing: Thing, from_us: int, until_us: int) -> list[_Change | None]:
        """At any time between the two. None stands for the scenario's own terms."""
        in_force: list[_Change | None] = [None]
        for change in self._changes.get(thing, ()):
            if change.settled_us <= from_us:
                in_force = [change]
            elif change.from_us <= until_us + _SAME_INSTANT_US:
                in_force.append(change)
        return in_force

"""The constraints that must go on holding after a span has started.

Spans come in order of their requests' arrival, and none starts before that. So all that happens before an
arrival can be judged when it comes, and then forgotten.
"""

import math
from collections import Counter
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count

from dvnfp.model.resources import spoken_name
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.verify.constraints import TIME_TOLERANCE_US, Broken, Rules, Span, Violation
from dvnfp.verify.links import LinkHistory, Thing

_CAPACITY_RULES = {"host": "(8)", "link": "(13)", "cloud link": "(16)"}


class SpanEvents:
    """When each span starts (True) and ends. What ends at an instant is free for what starts then.

    A span of no length comes between the two, so even that must fit beside what goes on.
    """

    def __init__(self) -> None:
        self._events: list[tuple[int, int, int, bool, Span]] = []
        self._order = count()

    def add(self, span: Span, end_us: int | None) -> None:
        start_turn, end_turn = (1, 1) if end_us == span.start_us else (2, 0)
        heappush(self._events, (span.start_us, start_turn, next(self._order), True, span))
        if end_us is not None:
            heappush(self._events, (end_us, end_turn, next(self._order), False, span))

    def before(self, until_us: float) -> Iterator[tuple[int, bool, Span]]:
        while self._events and self._events[0][0] < until_us:
            at_us, _, _, starts, span = heappop(self._events)
            yield at_us, starts, span


class Capacity:
    """Finds each request that is the one too many, or is still on a link that has shrunk."""

    def __init__(self, scenario: Scenario, links: LinkHistory) -> None:
        self.violations: list[Violation] = []
        self._links = links
        self._settlings = links.settlings()[::-1]
        self._events = SpanEvents()
        self._use = Counter[Thing]()
        self._alive: dict[int, Span] = {}
        self._sizes = Counter[Thing]()  # of a resource that a satellite does not list, it has none
        for satellite in scenario.topology.satellites:
            for name, size in satellite.sizes.items():
                self._sizes["host", satellite.id, name] = size
        for link in scenario.topology.links:
            for ends in link.ends, link.ends[::-1]:
                self._sizes["link", *ends] = link.bandwidth_kbps
        for cloud_link in scenario.topology.cloud_links:
            self._sizes["cloud link", cloud_link.satellite, cloud_link.site] = cloud_link.bandwidth_kbps

    def add(self, span: Span) -> None:
        self._events.add(span, span.sure_until_us)

    def advance(self, until_us: float = math.inf) -> None:
        use = self._use
        for at_us, starts, span in self._events.before(until_us):
            self._settle(at_us)
            for thing, amount in span.takes.items():
                use[thing] += amount if starts else -amount
            if starts:
                self._alive[id(span)] = span
                self._check(span, [thing for thing, amount in span.takes.items() if amount], at_us)
            else:
                del self._alive[id(span)]
        self._settle(until_us)

    def _settle(self, until_us: float) -> None:
        while self._settlings and self._settlings[-1][0] < until_us:
            settled_us, thing = self._settlings.pop()
            if users := [user for user in self._alive.values() if user.takes[thing]]:
                self._check(users[-1], [thing], settled_us)

    def _check(self, span: Span, things: list[Thing], at_us: int) -> None:
        for thing in things:
            if (used := self._use[thing]) > (size := self._links.size(thing, self._sizes[thing], at_us)):
                number, (what, *names), unit = _CAPACITY_RULES[thing[0]], thing, "Mbps"
                if what == "host":
                    what, unit = spoken_name(names.pop())
                amounts = f"{used / 1000:.10g} {unit} of {size / 1000:.10g}"
                place = f"{what.replace('CPU', 'cpu')} {' - '.join(map(repr, names))}"
                detail = f"at {at_us / 1e6} s, {place} is at {amounts}"
                self.violations.append(Violation(span.request.id, f"{number} capacity", detail))
                return


class Motion:
    """Finds each span that goes on into a step whose topology does not allow it."""

    def __init__(self, scenario: Scenario, rules: Rules, known_until_us: int) -> None:
        """Check a span with no end only until `known_until_us`: nobody can say what became of it later."""
        self.violations: list[Violation] = []
        self._timeline = timeline_of(scenario)
        self._rules = rules
        self._known_until_us = known_until_us
        self._looks: list[tuple[int, int, Span]] = []
        self._order = count()

    def add(self, span: Span) -> None:
        self._look_after(span.start_us, span)

    def advance(self, until_us: float = math.inf) -> None:
        while self._looks and self._looks[0][0] < until_us:
            at_us, _, span = heappop(self._looks)
            try:
                self._rules.check_at(span, at_us)
                self._look_after(at_us, span)
            except Broken as broken:
                rule, how = broken.args
                self.violations.append(Violation(span.request.id, rule, f"from {at_us / 1e6} s, {how}"))

    def _look_after(self, at_us: int, span: Span) -> None:
        end_us = self._known_until_us if span.sure_until_us is None else span.sure_until_us
        step_us = self._timeline.next_step_us(at_us)
        if step_us is not None and step_us < end_us - TIME_TOLERANCE_US:
            heappush(self._looks, (step_us, next(self._order), span))

"""Constraints (5) to (24), checked against the scenario's own lists of satellites and links."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from dvnfp.model.request import Request
from dvnfp.model.topology import CloudLink, Topology
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.verify.claims import Claimed, ClaimedSpan
from dvnfp.verify.links import Crossed, LinkHistory, Thing

# Another program may round what it writes: delays to two decimals, times to milliseconds.
_DELAY_TOLERANCE_US = 6
TIME_TOLERANCE_US = 1000


@dataclass(frozen=True)
class Violation:
    """One thing that `verify_run` found wrong. `str` gives it as a line for people.

    Attributes:
        request: The id of the request at fault. None if there is none, as when the summary is wrong.
        constraint: The rule's name, after its number in the paper if it has one, such as "(8) capacity".
        detail: How the rule is broken.
    """

    request: str | None
    constraint: str
    detail: str

    def __str__(self) -> str:
        place = "" if self.request is None else f"request {self.request!r}: "
        return f"{place}{self.constraint}: {self.detail}"


class Broken(Exception):
    """Raised when a decision breaks a constraint. Its arguments are the constraint's name, and how."""


class Span(NamedTuple):
    """A placement that is sound by itself, and what it takes from `start_us` until `end_us`."""

    request: Request
    takes: Counter[Thing]
    delay_us: int
    start_us: int
    end_us: int | None
    sure_until_us: int | None  # its end; but its start, if the run was cut off before it was heard to end
    is_move: bool
    claimed: ClaimedSpan
    places: tuple[tuple[str, str], ...]  # each VNF's satellite or site


class Rules:
    def __init__(self, scenario: Scenario, links: LinkHistory, *, is_partial: bool) -> None:
        self._links = links
        self._is_partial = is_partial
        self._deciding_us = round(scenario.protocol.decision_limit_s * 1e6)
        self._timeline = timeline_of(scenario)
        self._crossings_of = lru_cache(maxsize=32)(_crossings)

    def spans(self, request: Request, claimed: Claimed) -> list[Span]:
        """Check a decision by itself, and return its spans, of which a request that went local has none.

        Raises `Broken` at the first constraint that it breaks.
        """
        if claimed.outcome == "local":
            if claimed.hosts or claimed.routes or claimed.moves or not claimed.reason:
                raise Broken("outcome", "a local decision has a reason, and no hosts, routes or moves")
            if claimed.reason == "uncovered" and all(
                self._is_covered(request, from_us) for from_us in self._tries_us(request, claimed)
            ):
                raise Broken("outcome", "it is said to be uncovered, but both of its ends are covered")
            return []
        if claimed.ended == "lapsed" and not self._is_partial:
            raise Broken("outcome", "it is left as lapsed, which only a partial run may do")
        spans: list[Span] = []
        parts = (claimed, *(claimed.moves or ()))
        for number, part in enumerate(parts):
            try:
                ending = claimed.ended if part is parts[-1] else "moved"
                if number and (part.outcome == "local" or part.start_s is None):
                    raise Broken("moves", "it must be on the edge or in the cloud, and have a start_s")
                spans.append(self._span(request, part, ending, is_move=number > 0))
                if number and spans[-1].start_us < (spans[-2].end_us or 0):
                    raise Broken(
                        "moves", f"it starts at {part.start_s} s, before the span before it has ended"
                    )
            except Broken as broken:
                raise Broken(broken.args[0], f"move {number}: " * (number > 0) + broken.args[1]) from None
        return spans

    def check_at(self, span: Span, at_us: int) -> None:
        """Raise `Broken` unless the topology at `at_us` still allows the span."""
        _, crossed, fixed_us, _ = self._trace(span.request, span.claimed, at_us)
        _check_deadline(span.request, fixed_us + sum(us * n for (_, us), n in crossed.items()))

    def delay_at_us(self, span: Span, at_us: int) -> int | None:
        """A span's whole delay with the links as they are then. None if motion has taken a part of it."""
        try:
            _, crossed, fixed_us, _ = self._trace(span.request, span.claimed, at_us)
        except Broken:
            return None
        return fixed_us + sum(self._links.delay_us(*link, at_us) * times for link, times in crossed.items())

    def _tries_us(self, request: Request, claimed: Claimed) -> set[int]:
        """The earliest times at which the first and the last try to decide a request can have begun."""
        late_us = round((claimed.latency_ms or 0) * 1000) - self._deciding_us
        return {request.arrival_us, request.arrival_us + max(0, late_us)}

    def _is_covered(self, request: Request, from_us: int) -> bool:
        """Whether both ends of a request are covered for as long as a try that begins at `from_us` lasts."""
        at_us: int | None = from_us
        while at_us is not None and at_us <= from_us + self._deciding_us:
            located = self._timeline.located(request, at_us)
            if not (located.source and located.destination):
                return False
            at_us = self._timeline.next_step_us(at_us)
        return True

    def _span(self, request: Request, claimed: ClaimedSpan, ending: str | None, *, is_move: bool) -> Span:
        start_us, end_us = _times_us(request, claimed, ending)
        sure_until_us = start_us if self._is_partial and ending is None else end_us
        takes, crossed, fixed_us, site = self._trace(request, claimed, start_us)
        planned_us = self._links.planned_delays_us(crossed, start_us)
        claimed_us = (claimed.delay_ms or 0) * 1000
        delay_us = min((fixed_us + us for us in planned_us), key=lambda us: abs(claimed_us - us))
        if claimed.delay_ms is None or abs(claimed_us - delay_us) > _DELAY_TOLERANCE_US:
            raise Broken(
                "(24) delay",
                f"delay_ms is {json.dumps(claimed.delay_ms)}, but the placement takes {delay_us / 1000}",
            )
        _check_deadline(
            request, max(delay_us, fixed_us + self._links.longest_delay_us(crossed, start_us, sure_until_us))
        )
        places = [("site", site)] * len(request.vnfs) if site else [("host", s) for s in claimed.hosts or ()]
        return Span(
            request, takes, delay_us, start_us, end_us, sure_until_us, is_move, claimed, tuple(places)
        )

    def _trace(
        self, request: Request, claimed: ClaimedSpan, at_us: int
    ) -> tuple[Counter[Thing], Crossed, int, str]:
        """What a placement takes, the links that it crosses, its delay apart from those, and any site."""
        topology, request = self._timeline.topology(at_us), self._timeline.located(request, at_us)
        routes, in_cloud = claimed.routes or (), claimed.outcome == "cloud"
        bandwidths = (
            (request.bandwidth_kbps[0], request.bandwidth_kbps[-1]) if in_cloud else request.bandwidth_kbps
        )
        _check_chain(request, claimed.hosts or (), routes, len(bandwidths), in_cloud=in_cloud)

        takes, crossed, crossings = Counter[Thing](), Crossed(), self._crossings_of(topology)
        for route, bandwidth in zip(routes, bandwidths, strict=True):
            for a, b in pairwise(route):
                if (a, b) not in crossings:
                    raise Broken("(7) links", f"there is no link between {a!r} and {b!r}")
                takes[crossings[a, b][0]] += bandwidth
                crossed[crossings[a, b]] += 1
        for host, vnf in zip(claimed.hosts or (), request.vnfs, strict=False):
            for name, amount in vnf.needs.items():
                takes["host", host, name] += amount

        fixed_us, site = sum(vnf.compute_us for vnf in request.vnfs), ""
        for satellite, covering, delays_us in (
            (routes[0][0], request.source, request.uplinks_us),
            (routes[-1][-1], request.destination, request.downlinks_us),
        ):
            fixed_us += dict(zip(covering, delays_us, strict=False)).get(satellite, topology.access_delay_us)
        if in_cloud:
            other_us = fixed_us + self._links.planned_delays_us(crossed, at_us)[0]
            for link, bandwidth in zip(_gateways(topology, claimed, other_us), bandwidths, strict=True):
                takes["cloud link", link.satellite, link.site] += bandwidth
                fixed_us, site = fixed_us + link.delay_us, link.site
        return takes, crossed, fixed_us, site


def _crossings(topology: Topology) -> dict[tuple[str, str], tuple[Thing, int]]:
    return {
        (a, b): (("link", a, b) if link.duplex else ("link", *link.ends), link.delay_us)
        for link in topology.links
        for a, b in (link.ends, link.ends[::-1])
    }


def _gateways(topology: Topology, claimed: ClaimedSpan, other_delay_us: int) -> tuple[CloudLink, CloudLink]:
    """A placement's links up to the cloud and down from it.

    Where it names no site, they are those of the site that best fits the claimed delay.
    """
    assert claimed.routes
    up, down = claimed.routes[0][-1], claimed.routes[1][0]
    pairs = [
        (first, second)
        for first in topology.cloud_links
        if first.satellite == up and claimed.site in (None, first.site)
        for second in topology.cloud_links
        if (second.satellite, second.site) == (down, first.site)
    ]
    if not pairs:
        site = "one cloud site" if claimed.site is None else f"the site {claimed.site!r}"
        raise Broken("(14) gateways", f"{up!r} and {down!r} do not both have a link to {site}")
    unexplained_us = (claimed.delay_ms or 0) * 1000 - other_delay_us
    return min(pairs, key=lambda pair: abs(pair[0].delay_us + pair[1].delay_us - unexplained_us))


def _check_deadline(request: Request, delay_us: int) -> None:
    if request.max_delay_us is not None and delay_us > request.max_delay_us:
        allowed_ms = request.max_delay_us / 1000
        raise Broken("(24) deadline", f"it takes {delay_us / 1000} ms of the {allowed_ms} allowed")


def _check_chain(
    request: Request, hosts: Sequence[str], routes: Sequence[Sequence[str]], edges: int, *, in_cloud: bool
) -> None:
    if in_cloud and hosts:
        raise Broken("(15) edge or cloud", "a chain in the cloud has no hosts on satellites")
    if not in_cloud and len(hosts) != len(request.vnfs):
        raise Broken("(6) hosts", f"there are {len(hosts)} hosts for {len(request.vnfs)} VNFs")
    if len(routes) != edges or not all(routes):
        raise Broken("(7) chain", f"it needs {edges} routes, none of them empty")
    if routes[0][0] not in request.source:
        raise Broken("(5) coverage", f"the ingress {routes[0][0]!r} does not cover the source")
    if routes[-1][-1] not in request.destination:
        raise Broken("(5) coverage", f"the egress {routes[-1][-1]!r} does not cover the destination")
    for number, (host, (before, after)) in enumerate(zip(hosts, pairwise(routes), strict=False), 1):
        if before[-1] != host or after[0] != host:
            raise Broken(
                "(7) chain",
                f"VNF {number} is on {host!r}, but its routes meet {before[-1]!r} and {after[0]!r}",
            )


def _times_us(request: Request, claimed: ClaimedSpan, ending: str | None) -> tuple[int, int | None]:
    """A span's start and end, checked against its request's lifetime.

    A file that gives no times means the whole lifetime.
    """
    due_us = None if request.duration_us is None else request.arrival_us + request.duration_us
    start_us = request.arrival_us if claimed.start_s is None else round(claimed.start_s * 1e6)
    end_us = None if claimed.end_s is None else round(claimed.end_s * 1e6)
    if start_us < request.arrival_us - TIME_TOLERANCE_US:
        raise Broken("lifetime", f"it starts at {claimed.start_s} s, before it arrives")
    start_us = max(start_us, request.arrival_us)
    on_time = due_us is not None and end_us is not None and abs(end_us - due_us) <= TIME_TOLERANCE_US
    if ending in ("released", "lost", "lapsed", "moved"):
        if end_us is None or (due_us is not None and end_us > due_us and not on_time):
            raise Broken("lifetime", f"it was {ending}, so end_s must lie within its lifetime")
    elif on_time or "end_s" not in claimed.model_fields_set:
        end_us = due_us
    elif end_us != due_us:
        due = "until it is released" if due_us is None else f"until {due_us / 1e6} s"
        raise Broken(
            "lifetime",
            f"end_s is {json.dumps(claimed.end_s)}, but it lives {due} and was neither released nor lost",
        )
    if (end_us is not None and end_us < start_us) or (due_us is not None and due_us <= start_us):
        raise Broken("lifetime", f"it starts at {claimed.start_s} s, when it has already ended")
    return start_us, end_us

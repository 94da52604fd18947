"""What one satellite believes about all the others. It may be stale; safety never depends on it."""

from collections.abc import Mapping, Set
from dataclasses import replace
from functools import cached_property, lru_cache

from dvnfp.model.placement import Walk
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Hop, Link, Topology
from dvnfp.model.units import s_to_us
from dvnfp.planners.board import Board
from dvnfp.planners.paths import PathFinder, shared_finder
from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.messages import Record
from dvnfp.protocol.room import Room
from dvnfp.scenario import Scenario, timeline_of

JOURNEY_US = 300_000  # no message is routed over a link that motion takes away sooner

_Ends = tuple[str, str]


class View:
    def __init__(self, satellite: str, scenario: Scenario) -> None:
        topology, settings = scenario.topology, scenario.protocol
        self.timeline = timeline_of(scenario)
        self.common_us = 0
        self.records: dict[str, Record] = {}
        self.revisions: dict[str, int] = {}  # of the owners that have changed a link
        self.calm_from_us = 0  # until then, news of a change of links may still be on its way
        self._sync_hops = settings.sync_hops
        self._near: Set[str] | None = None
        self._satellite = satellite
        self._scenario_topology = topology
        self._path_count = scenario.planner.paths
        self._settling_us = s_to_us(settings.reply_timeout_s) // 2
        self._topology: Topology | None = topology
        self._hops: Mapping[str, Hop] | None = None  # its own
        self._finder: PathFinder | None = None
        self._reachable: Set[str] | None = None
        self._broken = frozenset[_Ends]()
        self._relinked: set[str] = set()  # owners whose links `_broken` has yet to catch up with
        self._next_step_us = -NEVER_US
        # For so long that no request meets the same refusal twice.
        self._room = Room(topology, self.records, belief_us=s_to_us(settings.decision_limit_s))

    @cached_property
    def board(self) -> Board:
        topology, satellite = self._scenario_topology, self._satellite
        return Board(topology, satellite, topology.hop_counts(satellite, self._sync_hops))

    @property
    def near(self) -> Set[str]:
        """Those of whose every change it is sure to hear. News does not make long detours."""
        if self._near is None:
            self._near = self._scenario_topology.hop_counts(
                self._satellite, self._sync_hops, self.joins
            ).keys()
        return self._near

    def advance(self, now: Instant) -> None:
        self.common_us = now_us = now.common_us
        if self._scenario_topology.orbiting and now_us >= self._next_step_us:
            here_us, ahead_us = (self.timeline.next_step_us(now_us + us) for us in (0, JOURNEY_US))
            self._next_step_us = (
                min(here_us, ahead_us - JOURNEY_US)
                if here_us is not None and ahead_us is not None
                else NEVER_US
            )
            self._finder = self._reachable = self._hops = None

    def accept(self, record: Record, now: Instant) -> bool:
        """Keep the record if it is newer than the one known."""
        owner = record.owner
        known = self.records.get(owner)
        if known is None or known.version <= record.version:
            self._room.heard(record, now.common_us)
        if known is not None and known.version >= record.version:
            return False
        self.records[owner] = record
        if record.prices or (known and known.prices):
            self.board.post(owner, record.prices)
        if reroutes(known, record):
            if (record.terms or owner in self.revisions) and record.revision != self.revisions.get(owner, 0):
                self.revisions[owner], self._topology, self._hops = record.revision, None, None
            self._finder = self._reachable = self._near = None
            self._relinked.add(owner)
            self.unsettle(now)
        return True

    def unsettle(self, now: Instant) -> None:
        self.calm_from_us = now.steady_us + self._settling_us

    def incarnation(self, satellite: str) -> int:
        return self.records[satellite].version[0] if satellite in self.records else 0

    @property
    def topology(self) -> Topology:
        """Every link that ever exists, working or not, on its latest terms."""
        if self._topology is None:
            links = tuple(map(self._on_latest_terms, self._scenario_topology.links))
            self._topology = replace(self._scenario_topology, links=links)
        return self._topology

    @property
    def finder(self) -> PathFinder:
        """Paths over the links that work."""
        if self._finder is None:
            self._finder = self._find_over(self._lasting(self.common_us + JOURNEY_US))
        return self._finder

    def finder_until(self, until_us: int) -> PathFinder:
        """Paths over the links that work, and that motion leaves until then."""
        return self._find_over(self._lasting(until_us)) if self._scenario_topology.orbiting else self.finder

    def delay_us(self, neighbour: str) -> int:
        """Of the link to it, now."""
        if self._hops is None:
            self._hops = self._lasting(self.common_us).hops[self._satellite]
        hop = self._hops.get(neighbour)
        return hop.delay_us if hop else 0

    @property
    def reachable(self) -> Set[str]:
        """The satellites that messages can get to. Asked at each change of links, so it finds no paths."""
        if self._reachable is None:
            working = self._lasting(self.common_us + JOURNEY_US), self._broken_links()
            self._reachable = _part_with(self._satellite, *working)
        return self._reachable

    def route_to(self, satellite: str) -> Walk:
        """The quickest, to one that is reachable."""
        return self.finder.tree(self._satellite).walk(satellite)

    def joins(self, a: str, b: str) -> bool:
        """A dead satellite's last record still lists its links, so both ends must vouch for one."""
        records = self.records
        return a in records and b in records and b in records[a].neighbours and a in records[b].neighbours

    def lacks_links(self) -> bool:
        """Whether a link that should exist now starts at a reachable satellite and does not work."""
        hops, reachable = self._lasting(self.common_us + JOURNEY_US).hops, self.reachable
        return any(b in hops[a] and (a in reachable or b in reachable) for a, b in self._broken_links())

    def free(self, now: Instant) -> Amounts:
        return self._room.at(now.common_us, self.near)

    def _lasting(self, until_us: int) -> Topology:
        """Between orbits, terms change only a link's bandwidth, and `free` has that."""
        return (
            self.timeline.topology(self.common_us, until_us)
            if self._scenario_topology.orbiting
            else self.topology
        )

    def _find_over(self, topology: Topology) -> PathFinder:
        return _finder_without(topology, self._broken_links(), self._path_count)

    def _broken_links(self) -> frozenset[_Ends]:
        """Ends are in order of name. One between two that are unheard of is left out: nothing leads to it."""
        if self._relinked:
            hops, relinked, self._relinked = self._scenario_topology.hops, self._relinked, set()
            kept = [(a, b) for a, b in self._broken if a not in relinked and b not in relinked]
            down = [_in_order(a, b) for a in relinked for b in hops[a] if not self.joins(a, b)]
            self._broken = frozenset(kept + down)
        return self._broken

    def _on_latest_terms(self, link: Link) -> Link:
        records = [self.records[end] for end in link.ends if end in self.records]
        terms = [term for record in records for term in record.terms if term.peer in link.ends]
        if not terms:
            return link
        latest = max(terms, key=lambda term: term.since_us)
        return replace(link, bandwidth_kbps=latest.bandwidth_kbps, delay_us=latest.delay_us)


def reroutes(known: Record | None, record: Record) -> bool:
    """Whether it changes how messages must be routed or addressed."""
    return (
        known is None
        or known.neighbours != record.neighbours
        or known.version[0] != record.version[0]
        or known.terms != record.terms
    )


def _in_order(a: str, b: str) -> _Ends:
    return (a, b) if a < b else (b, a)


# The rest are functions of their arguments alone, so agents in one process may share what they come to.


@lru_cache(maxsize=32)
def _finder_without(topology: Topology, broken: frozenset[_Ends], path_count: int) -> PathFinder:
    links = tuple(link for link in topology.links if _in_order(*link.ends) not in broken)
    return shared_finder(replace(topology, links=links) if broken else topology, path_count)


def _part_with(satellite: str, topology: Topology, broken: frozenset[_Ends]) -> Set[str]:
    parts = _parts_found(topology, broken)
    if part := next((part for part in parts if satellite in part), None):
        return part
    hops, frontier, reached = topology.hops, [satellite], {satellite}
    for a in frontier:
        frontier += (new := [b for b in hops[a] if b not in reached and _in_order(a, b) not in broken])
        reached.update(new)
    parts.append(part := frozenset(reached))
    return part


@lru_cache(maxsize=32)
def _parts_found(topology: Topology, broken: frozenset[_Ends]) -> list[frozenset[str]]:
    return []

"""What one satellite believes about all the others. It may be stale; safety never depends on it."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from functools import lru_cache
from operator import sub

from dvnfp.model.placement import Walk
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.timeline import Timeline
from dvnfp.model.topology import Link, Topology
from dvnfp.planners.board import Board
from dvnfp.planners.paths import PathFinder, shared_finder
from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.messages import Record

_CONTESTED_SHARE = 0.5
_NEVER_US = 1 << 63
JOURNEY_US = 300_000  # no message is routed over a link that motion takes away sooner


class View:
    def __init__(self, satellite: str, timeline: Timeline, path_count: int, settling_us: int) -> None:
        topology = timeline.frame
        self.timeline = timeline
        self.common_us = 0
        self.records: dict[str, Record] = {}
        self.revisions: dict[str, int] = {}  # of the owners that have changed a link
        self.calm_from_us = 0  # until then, news of a change of links may still be on its way
        self.board = Board(topology, satellite)
        self._satellite = satellite
        self._scenario_topology = topology
        self._path_count = path_count
        self._settling_us = settling_us
        self._topology: Topology | None = topology
        self._finder: PathFinder | None = None
        self._reachable: set[str] | None = None
        self._next_step_us = -_NEVER_US
        self._free = dict.fromkeys(topology.capacity, 0)
        self._recount: Timers[str] = Timers()

    def advance(self, now: Instant) -> None:
        self.common_us = now_us = now.common_us
        if self._scenario_topology.orbiting and now_us >= self._next_step_us:
            here_us, ahead_us = (self.timeline.next_step_us(now_us + us) for us in (0, JOURNEY_US))
            self._next_step_us = (
                min(here_us, ahead_us - JOURNEY_US)
                if here_us is not None and ahead_us is not None
                else _NEVER_US
            )
            self._finder = self._reachable = None

    def accept(self, record: Record, now: Instant) -> bool:
        """Keep the record if it is newer than the one known."""
        known = self.records.get(record.owner)
        if known is not None and known.version >= record.version:
            return False
        self.records[record.owner] = record
        self._recount.set(record.owner, 0)
        if record.prices or (known and known.prices):
            self.board.post(record.owner, record.prices)
        if record.revision != self.revisions.get(record.owner, 0):
            self.revisions[record.owner], self._topology = record.revision, None
        if reroutes(known, record):
            self._finder = self._reachable = None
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
        hop = self._lasting(self.common_us).hops[self._satellite].get(neighbour)
        return hop.delay_us if hop else 0

    @property
    def reachable(self) -> Set[str]:
        """The satellites that messages can get to. Asked at each change of links, so it finds no paths."""
        if self._reachable is None:
            hops, frontier = self._lasting(self.common_us + JOURNEY_US).hops, [self._satellite]
            self._reachable = reached = set(frontier)
            for here in frontier:
                frontier += (new := [s for s in hops[here] if s not in reached and self.joins(here, s)])
                reached.update(new)
        return self._reachable

    def route_to(self, satellite: str) -> Walk:
        """The quickest, to one that is reachable."""
        return self.finder.quickest_walks(self._satellite)[satellite]

    def joins(self, a: str, b: str) -> bool:
        """A dead satellite's last record still lists its links, so both ends must vouch for one."""
        records = self.records
        return a in records and b in records and b in records[a].neighbours and a in records[b].neighbours

    def lacks_links(self) -> bool:
        """Whether a link that should exist now starts at a reachable satellite and does not work."""
        hops = self._lasting(self.common_us + JOURNEY_US).hops
        return not all(self.joins(a, b) for a in self.reachable for b in hops[a])

    def free(self, now: Instant) -> Amounts:
        """What no owner has set aside, counting the expiries that each has announced."""
        topology = self._scenario_topology
        for owner in self._recount.pop_due(now.common_us):
            record = self.records[owner]
            used = record.used
            for at_us, freed in record.expiries:
                if at_us > now.common_us:
                    self._recount.set(owner, at_us)
                    break
                used = tuple(map(sub, used, freed))
            for resource, amount in zip(topology.owned[owner], used, strict=True):
                self._free[resource] = topology.capacity[resource] - amount
            for term in record.terms:
                resource = topology.hops[owner][term.peer].resource
                self._free[resource] += term.bandwidth_kbps - topology.capacity[resource]
        return self._free

    def uncontested(self, free: Amounts) -> Amounts:
        """Without the last half of each resource, which others are likely to be racing for."""
        capacity = self.topology.capacity
        return {r: max(0, amount - int(capacity[r] * _CONTESTED_SHARE)) for r, amount in free.items()}

    def _lasting(self, until_us: int) -> Topology:
        """Between orbits, terms change only a link's bandwidth, and `free` has that."""
        return (
            self.timeline.topology(self.common_us, until_us)
            if self._scenario_topology.orbiting
            else self.topology
        )

    def _find_over(self, topology: Topology) -> PathFinder:
        broken = frozenset(
            [number for number, link in enumerate(topology.links) if not self.joins(*link.ends)]
        )
        return _finder_without(topology, broken, self._path_count)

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


@lru_cache(maxsize=32)
def _finder_without(topology: Topology, broken: frozenset[int], path_count: int) -> PathFinder:
    links = tuple(link for number, link in enumerate(topology.links) if number not in broken)
    return shared_finder(replace(topology, links=links), path_count)


class Consulted(Mapping[Resource, int]):
    """Free amounts that note whose were read: only those owners' news could change a planner's answer."""

    def __init__(self, free: Amounts) -> None:
        self.owners: dict[str, None] = {}  # a set in a repeatable order
        self._free = free

    def __getitem__(self, resource: Resource) -> int:
        amount = self._free[resource]
        self.owners[resource.owner] = None
        return amount

    def __iter__(self) -> Iterator[Resource]:
        return iter(self._free)

    def __len__(self) -> int:
        return len(self._free)

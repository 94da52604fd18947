"""What one satellite believes about all the others. It may be stale; safety never depends on it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from operator import sub

from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Link, Topology
from dvnfp.planners.paths import CandidatePath, PathFinder, shared_finder
from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.messages import Record

_CONTESTED_SHARE = 0.5


class View:
    def __init__(self, satellite: str, topology: Topology, path_count: int) -> None:
        self.records: dict[str, Record] = {}
        self._satellite = satellite
        self._topology = topology
        self._path_count = path_count
        self._finder: PathFinder | None = None
        self._free = dict.fromkeys(topology.capacity, 0)
        self._recount: Timers[str] = Timers()

    def accept(self, record: Record) -> bool:
        """Keep the record if it is newer than the one known."""
        known = self.records.get(record.owner)
        if known is not None and known.version >= record.version:
            return False
        self.records[record.owner] = record
        self._recount.set(record.owner, 0)
        if known is None or known.neighbours != record.neighbours:
            self._finder = None
        return True

    @property
    def finder(self) -> PathFinder:
        """Paths over the links that work."""
        if self._finder is None:
            working = tuple(filter(self._works, self._topology.links))
            self._finder = shared_finder(replace(self._topology, links=working), self._path_count)
        return self._finder

    @property
    def reachable(self) -> Mapping[str, CandidatePath]:
        """The quickest path to each satellite that messages can get to."""
        return self.finder.quickest_from(self._satellite)

    def missing_links(self) -> list[Link]:
        """The scenario's links that start at a reachable satellite and do not work."""
        reachable = self.reachable
        return [
            link
            for link in self._topology.links
            if not self._works(link) and (link.ends[0] in reachable or link.ends[1] in reachable)
        ]

    def free(self, now: Instant) -> Amounts:
        """What no owner has set aside, counting the expiries that each has announced."""
        capacity = self._topology.capacity
        for owner in self._recount.pop_due(now.common_us):
            record = self.records[owner]
            used = record.used
            for at_us, freed in record.expiries:
                if at_us > now.common_us:
                    self._recount.set(owner, at_us)
                    break
                used = tuple(map(sub, used, freed))
            for resource, amount in zip(self._topology.owned[owner], used, strict=True):
                self._free[resource] = capacity[resource] - amount
        return self._free

    def uncontested(self, now: Instant) -> Amounts:
        """The same, without the last half of each resource, which others are likely to be racing for."""
        capacity = self._topology.capacity
        return {r: max(0, free - int(capacity[r] * _CONTESTED_SHARE)) for r, free in self.free(now).items()}

    def _works(self, link: Link) -> bool:
        # A dead satellite's last record still lists its links, so both ends must vouch for one.
        return all(
            end in self.records and other in self.records[end].neighbours
            for end, other in (link.ends, link.ends[::-1])
        )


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

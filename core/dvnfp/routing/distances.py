"""How far each satellite is from a destination, at the least: the estimates that guide the layered search."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import product

from dvnfp.model.placement import Walk
from dvnfp.model.resources import Resource
from dvnfp.model.topology import Topology
from dvnfp.routing.trees import Tree

# These are plain tuples, which unpack faster than named ones, and the search does little else.
# A way out of a satellite: the least delay from taking it on; the neighbour, the link and its delay; and
# the least delay and the fewest links from that neighbour on.
Exit = tuple[int, str, Resource, int, int, int]
# For each satellite that can get there: the least delay, the fewest links, and its exits, best first.
Table = dict[str, tuple[int, int, tuple[Exit, ...]]]
# Up one cloud link and down another of the same site, or the same one: the two, where it lands, the delay.
CloudArc = tuple[Resource, Resource, str, int]

_KEPT = 512


def with_delays(covering: Walk, access_us: tuple[int, ...]) -> dict[str, int]:
    """Each covering satellite's own access delay. Where all have the topology's, none is counted here."""
    return dict(zip(covering, access_us, strict=True)) if access_us else dict.fromkeys(covering, 0)


class Distances:
    def __init__(self, topology: Topology, tree: Callable[[str], Tree]) -> None:
        self.topology = topology
        self.cloud_arcs: dict[str, list[CloudArc]] = {}  # by the gateway that they leave from
        for gateways in topology.gateways.values():
            for (entry, up), (landing, down) in product(gateways.items(), repeat=2):
                arc = up.resource, down.resource, landing, up.delay_us + down.delay_us
                self.cloud_arcs.setdefault(entry, []).append(arc)
        self._tree = tree
        self.to = lru_cache(maxsize=_KEPT)(self._to)
        self._lengths_from = lru_cache(maxsize=_KEPT)(self._find_lengths_from)

    def _to(self, destination: Walk, access_us: tuple[int, ...]) -> tuple[Table, Table]:
        """Two tables of the distances to a destination: over links alone, and through the cloud."""
        direct = self._table({s: (us, 0) for s, us in with_delays(destination, access_us).items()})
        entries = {}
        for gateway, arcs in self.cloud_arcs.items():
            if ways := [(us + direct[to][0], direct[to][1]) for _, _, to, us in arcs if to in direct]:
                entries[gateway] = min(us for us, _ in ways), min(hops for _, hops in ways)
        return direct, self._table(entries)

    def _table(self, targets: Mapping[str, tuple[int, int]]) -> Table:
        """Each satellite's distance to the nearest target. A target adds a delay and a count of links."""
        least: dict[str, tuple[int, int]] = {}
        for target, (more_us, more_hops) in targets.items():
            delays_us, hop_counts = self._lengths_from(target)
            for satellite, delay_us in delays_us.items():
                way = delay_us + more_us, hop_counts[satellite] + more_hops
                known = least.get(satellite, way)
                least[satellite] = min(known[0], way[0]), min(known[1], way[1])

        def exits(satellite: str) -> tuple[Exit, ...]:
            hops = self.topology.hops[satellite].items()
            ways = [(us + least[to][0], to, link, us, *least[to]) for to, (link, us) in hops]
            return tuple(sorted(ways, key=lambda way: way[0]))

        return {satellite: (*way, exits(satellite)) for satellite, way in least.items()}

    def _find_lengths_from(self, origin: str) -> tuple[dict[str, int], dict[str, int]]:
        tree = self._tree(origin)
        return {s: tree.delay_us(s) for s in tree}, self.topology.hop_counts(origin)

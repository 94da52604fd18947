"""Candidate paths: the paper's d shortest, found on demand and remembered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import islice, pairwise, product
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import lazy_loader

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Topology
from dvnfp.planners.distances import Distances

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = lazy_loader.load("networkx")  # a client that only starts or asks daemons never needs it

_PREPARED_SATELLITES = 12


class Layout(NamedTuple):
    """A path's distinct resources, and the index among them of each position's and each hop's.

    A search can then keep what is left in one short list, even if the path visits a satellite twice.
    The list has CPUs first, then memories, then links.
    """

    read: Callable[[Amounts], tuple[int, ...]]
    memories: tuple[Resource, ...]
    cpu: tuple[int, ...]
    memory: tuple[int, ...]
    links: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class CandidatePath:
    """A walk from an ingress to an egress."""

    satellites: Walk
    delay_us: int  # of its links alone
    _topology: Topology = field(repr=False)

    def place(self, positions: Sequence[int]) -> Placement:
        """Host each VNF at its index into `satellites`. The indices must not decrease."""
        return _place(self.satellites, tuple(positions))

    @cached_property
    def _layout(self) -> Layout:
        index: dict[Resource, int] = {}

        def indices(resources: list[Resource]) -> tuple[int, ...]:
            return tuple(index.setdefault(resource, len(index)) for resource in resources)

        topology = self._topology
        cpu = indices([topology.cpu[satellite] for satellite in self.satellites])
        memory = indices([topology.memory[satellite] for satellite in self.satellites])
        links = indices(_links(topology, self.satellites))
        return Layout(itemgetter(*index), tuple(index)[min(memory) : max(memory) + 1], cpu, memory, links)


class Leg(NamedTuple):
    """A way between a covering satellite and a cloud site, the cloud link included."""

    delay_us: int
    walk: Walk
    links: tuple[Resource, ...]


class PathFinder:
    """The paths of one topology. Ties in delay go to the path with fewer hops."""

    def __init__(self, topology: Topology, count: int) -> None:
        self.topology = topology
        self._count = count
        self._graph: nx.Graph[str] = nx.Graph()
        self._graph.add_nodes_from(topology.ids)
        self._graph.add_weighted_edges_from((*link.ends, link.delay_us) for link in topology.links)
        # Cached for each finder, so that what is remembered goes with its topology.
        self.quickest_from = cache(self._quickest_from)
        self.edge_paths = cache(self._edge_paths)
        self.cloud_legs = cache(self._cloud_legs)
        self._simple_paths = cache(self._find_simple_paths)
        self._round_trips = cache(self._find_round_trips)

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.topology, self._graph)

    def prepare(self, origin: str) -> None:
        """Find ahead of time what the first requests from `origin` will ask for, as far as that is cheap."""
        nearest = list(self.quickest_from(origin))[:_PREPARED_SATELLITES]
        for target in nearest:
            for ingress in (origin, *self.topology.hops[origin]):
                self.edge_paths((ingress,), (target,))
            for site in self.topology.gateways:
                self.cloud_legs((target,), site, False)

    def _quickest_from(self, origin: str) -> dict[str, CandidatePath]:
        """The quickest path to every satellite that `origin` can reach, itself included."""
        walks = nx.single_source_dijkstra_path(self._graph, origin)
        return {target: self._path(walk) for target, walk in walks.items()}

    def _edge_paths(self, source: Walk, destination: Walk) -> tuple[CandidatePath, ...]:
        """The d of least delay over all pairs of covering satellites."""
        paths = [
            path
            for ingress, egress in product(source, destination)
            for path in (
                self._round_trips(ingress) if ingress == egress else self._simple_paths(ingress, egress)
            )
        ]
        return tuple(sorted(paths, key=_rank)[: self._count])

    def _cloud_legs(self, covering: Walk, site: str, upward: bool) -> tuple[Leg, ...]:
        """The d of least delay over all covering satellites and all of the site's gateways."""
        legs = []
        for satellite, (gateway, hop) in product(covering, self.topology.gateways[site].items()):
            for path in self._simple_paths(satellite, gateway):
                walk = path.satellites if upward else path.satellites[::-1]
                legs.append(
                    Leg(path.delay_us + hop.delay_us, walk, (*_links(self.topology, walk), hop.resource))
                )
        return tuple(sorted(legs, key=lambda leg: (leg.delay_us, len(leg.walk)))[: self._count])

    def _find_simple_paths(self, origin: str, target: str) -> list[CandidatePath]:
        if target < origin:
            return [self._path(path.satellites[::-1]) for path in self._simple_paths(target, origin)]
        walks = nx.shortest_simple_paths(self._graph, origin, target, weight="weight")
        try:
            return [self._path(walk) for walk in islice(walks, self._count)]
        except nx.NetworkXNoPath:
            return []

    def _find_round_trips(self, origin: str) -> list[CandidatePath]:
        """Staying put, then out and back to the nearest others, as Fig. 4 does."""
        nearest = sorted(self.quickest_from(origin).values(), key=_rank)[: self._count]
        return [self._path(path.satellites + path.satellites[-2::-1]) for path in nearest]

    def _path(self, walk: Sequence[str]) -> CandidatePath:
        hops = self.topology.hops
        return CandidatePath(tuple(walk), sum(hops[a][b].delay_us for a, b in pairwise(walk)), self.topology)


@lru_cache(maxsize=16)
def shared_finder(topology: Topology, count: int) -> PathFinder:
    """Paths depend on the topology alone, so a study's runs and a simulation's agents find them once."""
    return PathFinder(topology, count)


def _rank(path: CandidatePath) -> tuple[int, int]:
    return path.delay_us, len(path.satellites)


def _links(topology: Topology, walk: Walk) -> list[Resource]:
    return [topology.hops[a][b].resource for a, b in pairwise(walk)]


@lru_cache(maxsize=8192)
def via_cloud(up: Walk, down: Walk, site: str) -> Placement:
    return Placement((), (up, down), site)


@lru_cache(maxsize=8192)
def _place(walk: Walk, positions: tuple[int, ...]) -> Placement:
    cuts = (0, *positions, len(walk) - 1)
    return Placement(
        tuple([walk[position] for position in positions]),
        tuple([walk[start : end + 1] for start, end in pairwise(cuts)]),
    )

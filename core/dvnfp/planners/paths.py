"""Candidate paths: the paper's d shortest, found on demand and remembered."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import islice, pairwise, product
from typing import NamedTuple

import networkx as nx

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.resources import Kind, Resource
from dvnfp.model.topology import Topology


class Layout(NamedTuple):
    """A path's distinct resources, and the index among them of each position's and each hop's.

    A search can then keep what is left in one short list, even if the path visits a satellite twice.
    """

    resources: tuple[Resource, ...]
    memories: tuple[Resource, ...]
    cpu: tuple[int, ...]
    memory: tuple[int, ...]
    links: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Path:
    satellites: Walk
    delay_us: int  # of its links alone
    _topology: Topology

    def place(self, positions: Sequence[int]) -> Placement:
        """Host each VNF at its index into `satellites`. The indices must not decrease."""
        satellites = self.satellites
        cuts = (0, *positions, len(satellites) - 1)
        return Placement(
            tuple([satellites[position] for position in positions]),
            tuple([satellites[start : end + 1] for start, end in pairwise(cuts)]),
        )

    @cached_property
    def _layout(self) -> Layout:
        index: dict[Resource, int] = {}

        def indices(resources: list[Resource]) -> tuple[int, ...]:
            return tuple(index.setdefault(resource, len(index)) for resource in resources)

        topology = self._topology
        cpu = indices([topology.cpu[satellite] for satellite in self.satellites])
        memory = indices([topology.memory[satellite] for satellite in self.satellites])
        links = indices([topology.hops[a][b].resource for a, b in pairwise(self.satellites)])
        memories = tuple(resource for resource in index if resource.kind is Kind.MEMORY)
        return Layout(tuple(index), memories, cpu, memory, links)


class CloudRoute(NamedTuple):
    placement: Placement
    delay_us: int  # of both legs and both cloud links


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
        self.cloud_routes = cache(self._cloud_routes)
        self._simple_paths = cache(self._find_simple_paths)
        self._round_trips = cache(self._find_round_trips)

    def _quickest_from(self, origin: str) -> dict[str, Path]:
        """The quickest path to every satellite that `origin` can reach, itself included."""
        walks = nx.single_source_dijkstra_path(self._graph, origin)
        return {target: self._path(walk) for target, walk in walks.items()}

    def _edge_paths(self, source: Walk, destination: Walk) -> tuple[Path, ...]:
        """The d of least delay over all pairs of covering satellites."""
        paths = [
            path
            for ingress, egress in product(source, destination)
            for path in (self._round_trips(ingress) if ingress == egress else self._simple_paths(ingress, egress))
        ]
        return tuple(sorted(paths, key=_rank)[: self._count])

    def _cloud_routes(self, source: Walk, destination: Walk) -> tuple[CloudRoute, ...]:
        """Each of the d legs up to a site joined with each of the d legs down, by rising delay."""
        routes = [
            CloudRoute(Placement((), (up, down[::-1]), site), up_us + down_us)
            for site in self.topology.gateways
            for (up_us, up), (down_us, down) in product(self._legs(source, site), self._legs(destination, site))
        ]
        return tuple(sorted(routes, key=lambda route: route.delay_us))

    def _legs(self, covering: Walk, site: str) -> list[tuple[int, Walk]]:
        legs = [
            (path.delay_us + hop.delay_us, path.satellites)
            for satellite in covering
            for gateway, hop in self.topology.gateways[site].items()
            for path in self._simple_paths(satellite, gateway)
        ]
        return sorted(legs, key=lambda leg: (leg[0], len(leg[1])))[: self._count]

    def _find_simple_paths(self, origin: str, target: str) -> list[Path]:
        if target < origin:
            return [self._path(path.satellites[::-1]) for path in self._simple_paths(target, origin)]
        walks = nx.shortest_simple_paths(self._graph, origin, target, weight="weight")
        try:
            return [self._path(walk) for walk in islice(walks, self._count)]
        except nx.NetworkXNoPath:
            return []

    def _find_round_trips(self, origin: str) -> list[Path]:
        """Staying put, then out and back to the nearest others, as Fig. 4 does."""
        nearest = sorted(self.quickest_from(origin).values(), key=_rank)[: self._count]
        return [self._path(path.satellites + path.satellites[-2::-1]) for path in nearest]

    def _path(self, walk: Sequence[str]) -> Path:
        hops = self.topology.hops
        return Path(tuple(walk), sum(hops[a][b].delay_us for a, b in pairwise(walk)), self.topology)


@lru_cache(maxsize=4)
def shared_finder(topology: Topology, count: int) -> PathFinder:
    """One finder for the many runs of an experiment on one topology."""
    return PathFinder(topology, count)


def _rank(path: Path) -> tuple[int, int]:
    return path.delay_us, len(path.satellites)

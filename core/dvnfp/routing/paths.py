"""Candidate paths: the paper's d shortest, found on demand and remembered."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from heapq import heapify, heappop, heappush
from itertools import groupby, islice, pairwise, tee
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import lazy_loader

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Topology
from dvnfp.routing.distances import Distances, with_delays
from dvnfp.routing.trees import Graph

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = lazy_loader.load("networkx")  # a client that only starts or asks daemons never needs it

T = TypeVar("T")

_PREPARED_SATELLITES = 12
_KEPT = 8192  # of each kind of search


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
    """A walk from an ingress to an egress, along which a planner may host a request's VNFs.

    `Context.paths` gives those of a request.

    Attributes:
        satellites: The walk, in order. A round trip visits a satellite twice.
        delay_us: The delay of its links; and of access too, at an end whose satellites differ in that.
    """

    satellites: Walk
    delay_us: int
    _topology: Topology = field(repr=False)

    def place(self, positions: Sequence[int]) -> Placement:
        """The placement that hosts each VNF at its index into `satellites`, and routes along this path.

        `positions` has one index for each VNF. If they decrease, it raises `InvalidPlacement`.
        """
        return _place(self.satellites, tuple(positions))

    @cached_property
    def layout(self) -> Layout:
        """The path's CPUs, memories and links, indexed so that a search can keep what is left in one list."""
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


class _Found(Iterable[T]):
    """Paths that are each found once, when first needed. Most plans look at only the first."""

    def __init__(self, paths: Iterable[T]) -> None:
        (self._unread,) = tee(paths, 1)

    def __iter__(self) -> Iterator[T]:
        return tee(self._unread)[1]


class PathFinder:
    """The paths of one topology. Ties in delay go to the path with fewer hops."""

    def __init__(self, topology: Topology, count: int) -> None:
        self.topology = topology
        self._count = count
        # Cached for each finder, so that what is remembered goes with its topology.
        kept = lru_cache(maxsize=_KEPT)
        self._numbered = Graph(topology)
        self.tree = self._numbered.tree
        self.route = kept(self._route)
        self.edge_paths = kept(self._edge_paths)
        self.cloud_legs = kept(self._cloud_legs)
        self._simple_paths = kept(self._find_simple_paths)
        self._round_trips = kept(self._find_round_trips)
        self._path = kept(self._make_path)

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.topology, self.tree)

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self.topology.ids)
        graph.add_weighted_edges_from((*link.ends, link.delay_us) for link in self.topology.links)
        return graph

    def prepare(self, origin: str) -> None:
        """Find ahead of time what the first requests from `origin` will ask for, as far as that is cheap."""
        # Paths between orbits are soon out of date, but the first search also loads its code.
        nearest = list(self.tree(origin))[: 1 if self.topology.orbiting else _PREPARED_SATELLITES]
        for target in nearest:
            for ingress in (origin, *self.topology.hops[origin]):
                list(self.edge_paths((ingress,), (), (target,), ()))
            for site in () if self.topology.orbiting else self.topology.gateways:
                list(self.cloud_legs((target,), (), site, False))

    def quickest_between(
        self, origins: Mapping[str, int], targets: Mapping[str, int], usable: Callable[[Resource], bool]
    ) -> Walk | None:
        """The quickest walk over `usable` links from any origin to any target. None if there is none.

        `origins` and `targets` map each satellite to a delay of its own, which is added to the walk's.
        """
        hops = self.topology.hops

        def weight(a: str, b: str, _: object) -> int | None:
            return hops[a][b].delay_us if usable(hops[a][b].resource) else None

        ways: list[tuple[float, int, Walk]] = []
        for least_us, origin, target in sorted(self._pairs(origins, targets)):
            if ways and min(ways)[0] < least_us:
                break
            walk = self.tree(origin).walk(target)
            if all(map(usable, _links(self.topology, walk))):
                ways.append((least_us, len(walk), walk))
                continue
            with suppress(nx.NetworkXNoPath):
                delay_us, detour = nx.bidirectional_dijkstra(self._graph, origin, target, weight)
                ways.append((origins[origin] + delay_us + targets[target], len(detour), tuple(detour)))
        return min(ways)[2] if ways else None

    def _route(self, origin: str, target: str) -> Walk:
        """The walk that a message takes from `origin` to `target`.

        One from owner to owner goes one or two links, which is not worth a large search.
        """
        hops = self.topology.hops
        if self._numbered.is_large:
            if target in hops[origin]:
                return origin, target
            if between := hops[origin].keys() & hops[target].keys():
                return (
                    origin,
                    min((hops[origin][s].delay_us + hops[s][target].delay_us, s) for s in between)[1],
                    target,
                )
        return self.tree(origin).walk(target)

    def _pairs(
        self, origins: Mapping[str, int], targets: Mapping[str, int]
    ) -> Iterator[tuple[int, str, str]]:
        """Each origin and target that links join, as (least delay, origin, target)."""
        for origin, first_us in origins.items():
            tree = self.tree(origin)
            for target, last_us in targets.items():
                if target in tree:
                    yield first_us + tree.delay_us(target) + last_us, origin, target

    def _edge_paths(
        self, source: Walk, uplinks_us: tuple[int, ...], destination: Walk, downlinks_us: tuple[int, ...]
    ) -> Iterable[CandidatePath]:
        """The d paths of least delay, over all pairs of covering satellites."""
        ends = with_delays(source, uplinks_us), with_delays(destination, downlinks_us)
        return _Found(self._quickest(*ends, round_trips=True))

    def _cloud_legs(
        self, covering: Walk, access_us: tuple[int, ...], site: str, upward: bool
    ) -> Iterable[Leg]:
        """The d legs of least delay, over all covering satellites and all of the site's gateways."""
        gateways = self.topology.gateways.get(site, {})
        ends = with_delays(covering, access_us), {gateway: hop.delay_us for gateway, hop in gateways.items()}

        def leg(path: CandidatePath) -> Leg:
            walk, cloud_link = path.satellites[:: 1 if upward else -1], gateways[path.satellites[-1]].resource
            return Leg(path.delay_us, walk, (*_links(self.topology, walk), cloud_link))

        return _Found(map(leg, self._quickest(*ends, round_trips=False)))

    def _quickest(
        self, origins: Mapping[str, int], targets: Mapping[str, int], *, round_trips: bool
    ) -> Iterator[CandidatePath]:
        """A merge of every pair's paths. A pair is searched only when its least delay could be the next."""
        pairs = list(self._pairs(origins, targets))
        heap: list[tuple[float, int, int, CandidatePath | None]] = [
            (least_us, 0, index, None) for index, (least_us, _, _) in enumerate(pairs)
        ]
        heapify(heap)
        searches: dict[int, Iterator[CandidatePath]] = {}
        found = 0
        while heap:
            _, _, index, path = heappop(heap)
            _, a, b = pairs[index]
            if path:
                yield path
                if (found := found + 1) == self._count:
                    return
            else:
                searches[index] = iter(
                    self._round_trips(a) if round_trips and a == b else self._between(a, b)
                )
            if path := next(searches[index], None):
                if more_us := origins[a] + targets[b]:
                    path = replace(path, delay_us=path.delay_us + more_us)
                heappush(heap, (*_rank(path), index, path))

    def _between(self, origin: str, target: str) -> Iterator[CandidatePath]:
        """The paths between two satellites that links join, quickest first.

        Finding a second path costs a search for each hop, so that waits until it is needed, which is seldom.
        """
        tree, first = self.tree(origin), None
        if self._numbered.is_large or tree.is_unrivalled(target):
            yield self._path(first := tree.walk(target))
        yield from (path for path in self._simple_paths(origin, target) if path.satellites != first)

    def _find_simple_paths(self, origin: str, target: str) -> Iterable[CandidatePath]:
        if target < origin:
            return _Found(self._path(path.satellites[::-1]) for path in self._simple_paths(target, origin))
        walks = islice(nx.shortest_simple_paths(self._graph, origin, target, weight="weight"), self._count)
        ties = groupby(map(self._path, map(tuple, walks)), attrgetter("delay_us"))
        return _Found(path for _, tied in ties for path in sorted(tied, key=_rank))

    def _find_round_trips(self, origin: str) -> list[CandidatePath]:
        """The paths from `origin` to itself: staying put, then to the nearest others and back (Fig. 4)."""
        tree = self.tree(origin)
        ties = (map(self._path, map(tree.walk, tied)) for _, tied in groupby(tree, tree.delay_us))
        nearest = islice((path for tied in ties for path in sorted(tied, key=_rank)), self._count)
        return [self._path(path.satellites + path.satellites[-2::-1]) for path in nearest]

    def _make_path(self, walk: Walk) -> CandidatePath:
        hops = self.topology.hops
        return CandidatePath(walk, sum(hops[a][b].delay_us for a, b in pairwise(walk)), self.topology)


@lru_cache(maxsize=32)
def shared_finder(topology: Topology, count: int) -> PathFinder:
    """The finder of this topology's paths that the whole process shares.

    Paths depend on the topology alone, so a study's runs and a simulation's agents find them once.
    """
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

"""The quickest ways from one satellite to all the others.

A large simulation wants one for every satellite at every step of the orbits. networkx's takes several
times as long as ours, and keeps every path whole. SciPy's is the quickest, but too much for a daemon to load.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, lru_cache
from heapq import heappop, heappush
from typing import Any

from dvnfp.model.placement import Walk
from dvnfp.model.topology import Topology

_UNREACHED_US = 1 << 62
_LARGE = 400  # satellites. From here, SciPy's search soon repays the time that it takes to load.
_HOP_BITS = 15  # of a weight, below its delay, so that ties go to the way with fewer hops
_KEPT_ENTRIES = 30_000_000  # in all the trees of one size, at 10 bytes each


class Graph:
    """A topology with its satellites numbered."""

    def __init__(self, topology: Topology) -> None:
        self.ids = topology.ids
        self.is_large = len(self.ids) >= _LARGE
        self.numbers = {satellite: number for number, satellite in enumerate(self.ids)}
        self._topology = topology
        self._tree = _trees_of_size(len(self.ids))

    def tree(self, origin: str) -> "Tree":
        return self._tree(self, origin)

    @cached_property
    def exits(self) -> list[list[tuple[int, int]]]:
        numbers, hops = self.numbers, self._topology.hops
        return [[(numbers[b], hop.delay_us) for b, hop in hops[a].items()] for a in self.ids]

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        links, size = self._topology.links, len(self.ids)
        firsts, seconds = ([self.numbers[link.ends[end]] for link in links] for end in (0, 1))
        weights = [float((link.delay_us << _HOP_BITS) + 1) for link in links]
        return csr_array(
            (weights * 2, (array("i", firsts + seconds), array("i", seconds + firsts))), (size, size)
        )


class Tree:
    """The quickest way from one origin to each satellite. Of ways that tie, it has the first one found."""

    def __init__(self, graph: Graph, origin: str) -> None:
        self._graph = graph
        search = _search_large if graph.is_large else _search
        self._delays_us, self._parents, self._nearest_first = search(graph, graph.numbers[origin])

    def __contains__(self, satellite: str) -> bool:
        return self.delay_us(satellite) != _UNREACHED_US

    def __iter__(self) -> Iterator[str]:
        """The satellites that can be reached, nearest first, beginning with the origin."""
        delays_us, parents = self._delays_us, self._parents
        numbers = self._nearest_first or sorted(
            (n for n, delay_us in enumerate(delays_us) if delay_us != _UNREACHED_US),
            key=lambda n: (delays_us[n], parents[n] != n),
        )
        return map(self._graph.ids.__getitem__, numbers)

    def delay_us(self, target: str) -> int:
        return self._delays_us[self._graph.numbers[target]]

    def walk(self, target: str) -> Walk:
        return tuple(map(self._graph.ids.__getitem__, reversed(self._way_back(target))))

    def is_unrivalled(self, target: str) -> bool:
        """Whether no other way to `target` is as quick as the tree's."""
        delays_us, exits = self._delays_us, self._graph.exits
        return all(
            [delays_us[before] + hop_us for before, hop_us in exits[here]].count(delays_us[here]) == 1
            for here in self._way_back(target)[:-1]
        )

    def _way_back(self, target: str) -> list[int]:
        way, parents = [here := self._graph.numbers[target]], self._parents
        while parents[here] != here:
            way.append(here := parents[here])
        return way


@cache
def _trees_of_size(satellites: int) -> Callable[[Graph, str], Tree]:
    """The cache of trees for all graphs of that many satellites.

    All the steps of a constellation share it, so that memory does not grow as the square of its size.
    """
    return lru_cache(maxsize=min(_KEPT_ENTRIES // satellites, 32 * satellites))(Tree)


def _search(graph: Graph, root: int) -> tuple[Sequence[int], Sequence[int], Sequence[int]]:
    """Dijkstra's search. Gives each satellite's delay and parent, and the order of reaching them."""
    exits = graph.exits
    delays_us, parents, settled = [_UNREACHED_US] * len(exits), [root] * len(exits), []
    delays_us[root], pushes, heap = 0, 0, [(0, 0, root)]
    while heap:
        so_far_us, _, here = heappop(heap)
        if so_far_us == delays_us[here]:
            settled.append(here)
            for there, hop_us in exits[here]:
                if so_far_us + hop_us < delays_us[there]:
                    delays_us[there], parents[there] = so_far_us + hop_us, here
                    heappush(heap, (so_far_us + hop_us, pushes := pushes + 1, there))
    return array("q", delays_us), array("H", parents), array("H", settled)


def _search_large(graph: Graph, root: int) -> tuple[Sequence[int], Sequence[int], Sequence[int]]:
    """`_search` by SciPy, for a large graph. It leaves the order empty, since that is seldom wanted."""
    import numpy as np
    from scipy.sparse.csgraph import dijkstra

    weights, parents = dijkstra(graph.matrix, indices=root, return_predecessors=True)
    delays_us = np.where(weights == np.inf, _UNREACHED_US, weights / (1 << _HOP_BITS)).astype(np.int64)
    parents = np.where(parents < 0, root, parents).astype(np.uint16)
    return array("q", delays_us.tobytes()), array("H", parents.tobytes()), ()

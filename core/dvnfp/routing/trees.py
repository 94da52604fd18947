"""The quickest ways from one satellite to all the others.

A large simulation wants one for every satellite at every step of the orbits. networkx's takes several
times as long, and keeps every path whole.
"""

from array import array
from collections.abc import Iterator
from heapq import heappop, heappush

from dvnfp.model.placement import Walk
from dvnfp.model.topology import Topology

_UNREACHED_US = 1 << 62


class Graph:
    """A topology with its satellites numbered."""

    def __init__(self, topology: Topology) -> None:
        self.ids = topology.ids
        self.numbers = numbers = {satellite: number for number, satellite in enumerate(self.ids)}
        self.exits = [[(numbers[b], hop.delay_us) for b, hop in topology.hops[a].items()] for a in self.ids]


class Tree:
    """Of ways that tie, it has the one that Dijkstra's search meets first."""

    def __init__(self, graph: Graph, origin: str) -> None:
        exits, root = graph.exits, graph.numbers[origin]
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
        self._graph = graph
        self._delays_us = array("q", delays_us)
        self._parents = array("I", parents)
        self._nearest_first = array("I", settled)

    def __contains__(self, satellite: str) -> bool:
        return self.delay_us(satellite) != _UNREACHED_US

    def __iter__(self) -> Iterator[str]:
        """Those that can be reached, nearest first, from the origin itself."""
        return map(self._graph.ids.__getitem__, self._nearest_first)

    def delay_us(self, target: str) -> int:
        return self._delays_us[self._graph.numbers[target]]

    def walk(self, target: str) -> Walk:
        return tuple(map(self._graph.ids.__getitem__, reversed(self._way_back(target))))

    def is_unrivalled(self, target: str) -> bool:
        """Whether no other way to it is as quick."""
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

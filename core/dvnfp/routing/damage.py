"""What is left of a topology when parts of it are out of use.

These are functions of their arguments alone, so agents in one process may share what they come to.
"""

from collections.abc import Set
from dataclasses import replace
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple

from dvnfp.model.placement import Placement
from dvnfp.model.topology import Topology, in_order
from dvnfp.routing.paths import PathFinder, shared_finder

Pairs = frozenset[tuple[str, str]]


class Damage(NamedTuple):
    links: Pairs = frozenset()  # each one's ends, in order of name
    cloud_links: Pairs = frozenset()  # each one's gateway and site

    def breaks(self, placement: Placement) -> bool:
        return not (
            self.links.isdisjoint(starmap(in_order, placement.crossings))
            and self.cloud_links.isdisjoint(placement.cloud_crossings)
        )


@lru_cache(maxsize=32)
def finder_without(topology: Topology, damage: Damage, shunned: frozenset[str], count: int) -> PathFinder:
    """Paths over what works, that touch none of the `shunned` satellites."""
    if any(damage) or shunned:
        topology = replace(
            topology,
            links=tuple(
                link
                for link in topology.links
                if in_order(*link.ends) not in damage.links and shunned.isdisjoint(link.ends)
            ),
            cloud_links=tuple(
                link
                for link in topology.cloud_links
                if (link.satellite, link.site) not in damage.cloud_links and link.satellite not in shunned
            ),
        )
    return shared_finder(topology, count)


def part_with(satellite: str, topology: Topology, broken: Pairs) -> Set[str]:
    """The satellites that it is still connected to."""
    parts = _parts_found(topology, broken)
    if not (part := next((part for part in parts if satellite in part), None)):
        part = frozenset(topology.hop_counts(satellite, works=lambda a, b: in_order(a, b) not in broken))
        parts.append(part)
    return part


@lru_cache(maxsize=32)
def _parts_found(topology: Topology, broken: Pairs) -> list[frozenset[str]]:
    return []

"""What is left of a topology when parts of it are out of use.

These are functions of their arguments alone, so agents in one process may share what they come to.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple

from dvnfp.model.placement import Placement
from dvnfp.model.topology import Pairs, Topology, in_order
from dvnfp.routing.paths import PathFinder, shared_finder


class Damage(NamedTuple):
    links: Pairs = frozenset()  # each one's ends, in order of name
    cloud_links: Pairs = frozenset()  # each one's gateway and site

    def breaks(self, placement: Placement) -> bool:
        return any(self) and not (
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


def part_with(satellite: str, topology: Topology, broken: Pairs) -> frozenset[str]:
    """The satellites that `satellite` is still connected to, without the `broken` links.

    Equal answers are one object, and so are quick to compare.
    """
    parts = _parts_found(topology, broken)
    if not (part := next((part for part in parts if satellite in part), None)):
        part = frozenset(topology.hop_counts(satellite, works=lambda a, b: in_order(a, b) not in broken))
        parts.append(part := _first_seen(part))
    return part


@lru_cache(maxsize=32)
def _parts_found(topology: Topology, broken: Pairs) -> list[frozenset[str]]:
    return []


@lru_cache(maxsize=256)
def _first_seen(part: frozenset[str]) -> frozenset[str]:
    return part


@lru_cache(maxsize=256)
def newcomers(part: frozenset[str], before: frozenset[str]) -> frozenset[str]:
    return part - before

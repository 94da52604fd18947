"""What is left of a topology when some of its links are broken.

These are functions of their arguments alone, so agents in one process may share what they come to.
"""

from collections.abc import Set
from dataclasses import replace
from functools import lru_cache

from dvnfp.model.topology import Topology
from dvnfp.planners.paths import PathFinder, shared_finder

Broken = frozenset[tuple[str, str]]  # each link's ends, in order of name


def in_order(a: str, b: str) -> tuple[str, str]:
    return (a, b) if a < b else (b, a)


@lru_cache(maxsize=32)
def finder_without(topology: Topology, broken: Broken, path_count: int) -> PathFinder:
    links = tuple(link for link in topology.links if in_order(*link.ends) not in broken)
    return shared_finder(replace(topology, links=links) if broken else topology, path_count)


def part_with(satellite: str, topology: Topology, broken: Broken) -> Set[str]:
    """The satellites that it is still connected to."""
    parts = _parts_found(topology, broken)
    if not (part := next((part for part in parts if satellite in part), None)):
        part = frozenset(topology.hop_counts(satellite, works=lambda a, b: in_order(a, b) not in broken))
        parts.append(part)
    return part


@lru_cache(maxsize=32)
def _parts_found(topology: Topology, broken: Broken) -> list[frozenset[str]]:
    return []

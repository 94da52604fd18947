"""From planes of satellites to the links among them: a ring in each plane, and a partner in the next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from dvnfp.orbits.geometry import Fleet, Floats, apart_deg, in_reach, mean_angle_deg
from dvnfp.orbits.settings import Orbit, Partners, SkySettings

_SEAM_DEG = 170  # planes this far apart fly past each other in opposite directions
_LEANS_SLOTS = (0.02, 0.2, -0.2)  # so that where two partners are about as near, all choose the same way


@dataclass(frozen=True)
class Wiring:
    planes: list[list[str]]  # eastwards, from the seam if there is one; each in its order of flight
    links: list[tuple[str, str]]
    has_seam: bool


def wire(
    planes: Sequence[Sequence[str]], orbits: Mapping[str, Orbit], start_unix_s: float, partners: Partners
) -> Wiring:
    """Link each plane in a ring, and its satellites to partners in the next plane, except across a seam.

    Partners are chosen once: the nearest at the start, or those in equal slots. A plane's slots are counted
    in the direction of flight, from its first satellite in `orbits`.
    """
    ids = [satellite for plane in planes for satellite in plane]
    # Rounded, so that an ideal shell's first satellite is at 0 and not at 359.99.
    node_deg, phase_deg = (
        dict(zip(ids, (angles + 0.25) % 360, strict=True))
        for angles in Fleet([orbits[s] for s in ids], start_unix_s).nodes_and_phases_deg(start_unix_s)
    )
    by_node = sorted((mean_angle_deg(np.array([node_deg[s] for s in plane])), plane) for plane in planes)
    gaps_deg = np.diff([node for node, _ in by_node], append=by_node[0][0] + 360)
    has_seam = bool(gaps_deg.max() >= _SEAM_DEG)
    first = int(gaps_deg.argmax()) + 1 if has_seam else 0
    ordered = [sorted(plane, key=phase_deg.__getitem__) for _, plane in by_node[first:] + by_node[:first]]

    links = [pair for plane in ordered for pair in pairwise(plane + plane[:1] * (len(plane) > 2))]
    for (here, there), gap_deg in zip(
        pairwise(ordered + ordered[:1]), np.roll(gaps_deg, -first), strict=True
    ):
        if gap_deg < _SEAM_DEG and partners == "equal_slots":
            links += zip(_by_slot(here, orbits), _by_slot(there, orbits), strict=False)
        elif gap_deg < _SEAM_DEG:
            # A tilted plane further east is also further ahead.
            lead_deg = gap_deg * math.cos(math.radians(orbits[here[0]].inclination_deg))
            ours, theirs = (np.array([phase_deg[s] for s in plane]) for plane in (here, there))
            pairs = max((_partners(ours, theirs + lead_deg, lean) for lean in _LEANS_SLOTS), key=len)
            links += [(here[a], there[b]) for a, b in pairs]
    return Wiring(ordered, links, has_seam)


def parts(wiring: Wiring, orbits: Mapping[str, Orbit], settings: SkySettings) -> list[set[str]]:
    """The groups that are joined by lines of sight at the start, the largest first."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(ids := [satellite for plane in wiring.planes for satellite in plane])
    if wiring.links:
        start_s = settings.start.timestamp()
        places = dict(zip(ids, Fleet([orbits[s] for s in ids], start_s).positions(start_s), strict=True))
        firsts, seconds = (np.array([places[s] for s in ends]) for ends in zip(*wiring.links, strict=True))
        graph.add_edges_from(
            link
            for link, sees in zip(wiring.links, in_reach(firsts, seconds, settings.max_range_km), strict=True)
            if sees
        )
    return sorted(nx.connected_components(graph), key=len, reverse=True)


def _by_slot(plane: list[str], orbits: Mapping[str, Orbit]) -> list[str]:
    first = plane.index(next(filter(set(plane).__contains__, orbits)))
    return plane[first:] + plane[:first]


def _partners(ours_deg: Floats, theirs_deg: Floats, lean_slots: float) -> list[tuple[int, int]]:
    """Pair the satellites of two planes by their phases, and return the pairs of indices.

    Each has at most one partner, within a slot of it. Where the planes hold unequal numbers, some have none.
    """
    slot_deg = 360 / min(len(ours_deg), len(theirs_deg))
    offsets_deg = np.abs(apart_deg(theirs_deg[None, :], ours_deg[:, None] + lean_slots * slot_deg))
    partner_of: dict[int, int] = {}
    near = np.argwhere(offsets_deg < slot_deg).tolist()
    for ours, theirs in sorted(near, key=lambda pair: offsets_deg[pair[0], pair[1]]):
        if ours not in partner_of and theirs not in partner_of.values():
            partner_of[ours] = theirs
    return sorted(partner_of.items())

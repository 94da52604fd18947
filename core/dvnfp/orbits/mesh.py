"""Links for a shell that is too thin or too uneven to be wired plane by plane.

The satellites of one shell go round in the same time, so two that are near for one orbit stay near. Each
terminal faces its own way: with four, ahead, behind, left and right. Nearest neighbours alone would make
clumps, which no short route crosses.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from networkx.utils import UnionFind

from dvnfp.orbits.geometry import Fleet, Floats, apart_deg, in_reach
from dvnfp.orbits.settings import Orbit, SkySettings

_SAMPLES = 24  # of one orbit
_CHOICES = 8  # for each terminal, in case the nearer ones are taken
_WORTH_A_TERMINAL = 0.5  # the share of an orbit for which a link must exist, unless it joins two parts


class _Candidate(NamedTuple):
    longest_km: int  # over an orbit
    ends: tuple[int, int]
    facings: tuple[int, int]
    share: float  # of an orbit for which it exists


def mesh(
    ids: Sequence[str], orbits: Mapping[str, Orbit], settings: SkySettings, terminals: int
) -> list[tuple[str, str]]:
    candidates = _candidates([orbits[s] for s in ids], settings, terminals)
    links: dict[tuple[int, int], None] = {}
    used, faced, parts = Counter[int](), set[tuple[int, int]](), UnionFind(range(len(ids)))

    def link(candidate: _Candidate) -> None:
        if candidate.ends not in links and all(used[end] < terminals for end in candidate.ends):
            links[candidate.ends] = None
            used.update(candidate.ends)
            faced.update(zip(candidate.ends, candidate.facings, strict=True))
            parts.union(*candidate.ends)

    for each in candidates:
        if each.share == 1 and faced.isdisjoint(zip(each.ends, each.facings, strict=True)):
            link(each)
    # The terminals that are still free join the parts first, and then add ways round.
    for each in sorted(candidates, key=lambda each: -each.share):
        if each.share and parts[each.ends[0]] != parts[each.ends[1]]:
            link(each)
    for each in candidates:
        if each.share >= _WORTH_A_TERMINAL:
            link(each)
    return [(ids[a], ids[b]) for a, b in sorted(links)]


def _candidates(orbits: Sequence[Orbit], settings: SkySettings, terminals: int) -> list[_Candidate]:
    """The pairs of satellites that might be linked, the shortest first."""
    start_s, period_s = settings.start.timestamp(), 86_400 / median(orbit.revs_per_day for orbit in orbits)
    fleet = Fleet(orbits, start_s)
    tracks = np.array([fleet.inertial(start_s + period_s * n / _SAMPLES)[0] for n in range(_SAMPLES)])
    nodes_deg, phases_deg = np.nan_to_num(fleet.nodes_and_phases_deg(start_s))
    tilt = np.radians(median(orbit.inclination_deg for orbit in orbits))

    def facing(aside_deg: Floats, ahead_deg: Floats) -> Floats:
        # A tilted plane further east is also further ahead.
        angles = np.arctan2(aside_deg * np.sin(tilt), apart_deg(ahead_deg + aside_deg * np.cos(tilt), 0))
        return np.asarray(np.rint(angles / (2 * np.pi) * terminals) % terminals)

    directions = np.nan_to_num(tracks / np.linalg.norm(tracks, axis=2, keepdims=True))
    pairs: set[tuple[int, int]] = set()
    for a in range(len(orbits)):
        nearest = np.argsort(-(directions @ directions[:, a, :, None])[..., 0].min(axis=0), kind="stable")
        nearest = nearest[nearest != a]
        facings = facing(apart_deg(nodes_deg[nearest], nodes_deg[a]), phases_deg[nearest] - phases_deg[a])
        for way in range(terminals):
            pairs.update((min(a, b), max(a, b)) for b in nearest[facings == way][:_CHOICES].tolist())

    firsts, seconds = np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2).T
    longest_km = np.nan_to_num(np.linalg.norm(tracks[:, firsts] - tracks[:, seconds], axis=2)).max(axis=0)
    shares = np.mean([in_reach(at[firsts], at[seconds], settings.max_range_km) for at in tracks], axis=0)
    aside_deg, ahead_deg = (
        apart_deg(nodes_deg[seconds], nodes_deg[firsts]),
        phases_deg[seconds] - phases_deg[firsts],
    )
    columns = longest_km, firsts, seconds, facing(aside_deg, ahead_deg), facing(-aside_deg, -ahead_deg)
    rows = np.array(columns).T.astype(np.int64).tolist()
    return sorted(
        _Candidate(km, (a, b), (there, back), share)
        for (km, a, b, there, back), share in zip(rows, shares.tolist(), strict=True)
    )

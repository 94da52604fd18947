"""Where drawn requests begin and end: under satellites of a topology, or at points on the ground."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dvnfp.model.request import Point
from dvnfp.scenario import Scenario
from dvnfp.traffic.columns import Column
from dvnfp.traffic_settings import RequestSettings

End = tuple[tuple[str, ...], Point | None]  # its covering satellites, or else a point
Ends = Callable[[], Iterator[End]]

_EARTH_RADIUS_KM = 6371  # the mean
_KEPT = 1024  # sources whose surroundings are remembered


def sources_and_destinations(
    scenario: Scenario, kind: RequestSettings, count: int, rng: Generator
) -> tuple[Ends, Ends]:
    sources = _anywhere(scenario, kind, count, rng)
    if kind.destination_within_hops is not None:
        return sources, _within_hops(sources, scenario, kind, count, rng)
    if (km := kind.destination_within_km) is None:
        return sources, _anywhere(scenario, kind, count, rng)
    angle, picks = min(math.pi, km / _EARTH_RADIUS_KM), _shares(count, rng)
    if kind.sites:
        near = _site_near(kind, angle)
        return sources, lambda: (((), near(s[1], pick)) for s, pick in zip(sources(), picks, strict=True))
    turns = _shares(count, rng)
    return sources, lambda: (
        ((), _point_near(s[1], angle, *shares)) for s, *shares in zip(sources(), picks, turns, strict=True)
    )


def _shares(count: int, rng: Generator) -> Column:
    return Column(rng, count, lambda rng, n: rng.random(n))


def _anywhere(scenario: Scenario, kind: RequestSettings, count: int, rng: Generator) -> Ends:
    if scenario.sky is None:
        ids = list(_with_users(scenario))
        firsts = Column(rng, count, lambda rng, n: rng.integers(len(ids), size=n))
        return _covered(lambda: map(ids.__getitem__, firsts), scenario, kind.overlap, count, rng)
    if sites := kind.sites:
        points, weights = [Point(lat, lon) for lat, lon, _ in sites], np.array([site[2] for site in sites])
        picks = Column(rng, count, lambda rng, n: rng.choice(len(points), n, p=weights / weights.sum()))
        return lambda: (((), points[pick]) for pick in picks)
    # Evenly by area, as far north and south as the satellites fly.
    reach = max(math.sin(math.radians(orbit.inclination_deg)) for orbit in scenario.sky.orbits)
    lats = Column(rng, count, lambda rng, n: np.degrees(np.arcsin(rng.uniform(-reach, reach, n))).round(4))
    lons = Column(rng, count, lambda rng, n: rng.uniform(-180, 180, n).round(4))
    return lambda: (((), point) for point in map(Point, lats, lons))


def _with_users(scenario: Scenario) -> dict[str, None]:
    """The satellites that are not only for transit, as a set in the scenario's order."""
    transit = set(scenario.traffic.transit_only)
    return {satellite: None for satellite in scenario.topology.ids if satellite not in transit}


def _covered(
    firsts: Callable[[], Iterator[str]], scenario: Scenario, overlap: float, count: int, rng: Generator
) -> Ends:
    """Ends that each have their first satellite and, with chance `overlap`, one of its neighbours too."""
    alone = {s: (s,) for s in _with_users(scenario)}
    paired = {s: [(s, other) for other in scenario.topology.hops[s] if other in alone] for s in alone}
    overlaps, picks = Column(rng, count, lambda rng, n: rng.random(n) < overlap), _shares(count, rng)

    def end(first: str, overlapped: bool, pick: float) -> End:
        pairs = paired[first]
        return pairs[int(pick * len(pairs))] if overlapped and pairs else alone[first], None

    return lambda: map(end, firsts(), overlaps, picks)


def _within_hops(
    sources: Ends, scenario: Scenario, kind: RequestSettings, count: int, rng: Generator
) -> Ends:
    """Destinations within `destination_within_hops` of their sources, counted between first satellites."""
    ends, hops = _with_users(scenario), kind.destination_within_hops or 0
    around = lru_cache(_KEPT)(
        lambda s: [each for each in scenario.topology.hop_counts(s, hops) if each in ends]
    )

    def first(source: End, pick: float) -> str:
        near = around(source[0][0])
        return near[int(pick * len(near))]

    picks = _shares(count, rng)
    return _covered(lambda: map(first, sources(), picks), scenario, kind.overlap, count, rng)


def _site_near(kind: RequestSettings, angle: float) -> Callable[[Point | None, float], Point]:
    """A function that picks by weight among the sites within `angle` of a source, its own included."""
    lats, lons = np.radians([site[:2] for site in kind.sites]).T
    weights = np.array([site[2] for site in kind.sites])

    @lru_cache(_KEPT)
    def around(source: Point) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        lat, lon = np.radians(source)
        haversines = (
            np.sin((lats - lat) / 2) ** 2 + np.cos(lats) * np.cos(lat) * np.sin((lons - lon) / 2) ** 2
        )
        (rows,) = np.nonzero((haversines <= math.sin(angle / 2) ** 2) & (weights > 0))
        return rows, weights[rows].cumsum()

    def near(source: Point | None, pick: float) -> Point:
        rows, sums = around(source)
        return Point(*kind.sites[rows[sums.searchsorted(pick * sums[-1])]][:2])

    return near


def _point_near(source: Point | None, most_angle: float, pick: float, turn: float) -> Point:
    """A point within `most_angle` of the source, drawn evenly by area from two shares of 0 to 1."""
    assert source
    lat, bearing = math.radians(source.lat_deg), turn * math.tau
    angle = math.acos(1 - pick * (1 - math.cos(most_angle)))
    sin_lat = math.sin(lat) * math.cos(angle) + math.cos(lat) * math.sin(angle) * math.cos(bearing)
    east = math.atan2(
        math.sin(bearing) * math.sin(angle) * math.cos(lat), math.cos(angle) - math.sin(lat) * sin_lat
    )
    lon_deg = (source.lon_deg + math.degrees(east) + 180) % 360 - 180
    return Point(round(math.degrees(math.asin(max(-1, min(1, sin_lat)))), 4), round(lon_deg, 4))

"""Where satellites and ground points are, and who sees whom. Lengths are in kilometres."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.propagation import gstime

from dvnfp.model.request import Point
from dvnfp.orbits.settings import Orbit

Floats = NDArray[np.float64]

EARTH_RADIUS_KM = 6378.137  # WGS 84, at the equator
_FLATTENING = 1 / 298.257223563
_GM_KM3_S2 = 398_600.8
_LIGHT_KM_US = 0.299792458
_ATMOSPHERE_KM = 80  # a link must pass above this
_DAY_S = 86_400
_UNIX_ZERO_JULIAN = 2_440_587.5
_UNIX_ZERO_SGP4_DAYS = 7306  # SGP4 counts from 1949-12-31


def revs_per_day(altitude_km: float) -> float:
    return math.sqrt(_GM_KM3_S2 / (EARTH_RADIUS_KM + altitude_km) ** 3) * _DAY_S / math.tau


def altitude_km(orbit: Orbit) -> float:
    """The mean, above the equator."""
    return math.cbrt(_GM_KM3_S2 / (orbit.revs_per_day * math.tau / _DAY_S) ** 2) - EARTH_RADIUS_KM


def light_us(distances_km: Floats) -> list[int]:
    delays_us: list[int] = np.rint(np.nan_to_num(distances_km) / _LIGHT_KM_US).astype(np.int64).tolist()
    return delays_us


class Fleet:
    """A row for each satellite. That of one which SGP4 cannot place, as after its decay, is NaN."""

    def __init__(self, orbits: Sequence[Orbit], start_unix_s: float) -> None:
        self._records = SatrecArray([_record(orbit, start_unix_s) for orbit in orbits])

    def inertial(self, unix_s: float) -> tuple[Floats, Floats]:
        """Positions and velocities, in SGP4's own frame."""
        days, seconds = divmod(unix_s, _DAY_S)
        errors, positions, velocities = self._records.sgp4(
            np.array([_UNIX_ZERO_JULIAN + days]), np.array([seconds / _DAY_S])
        )
        positions[errors != 0] = np.nan
        return positions[:, 0], velocities[:, 0]

    def positions(self, unix_s: float) -> Floats:
        """Fixed to the Earth. Taking UTC for UT1 is wrong by at most 400 m."""
        angle = gstime(_UNIX_ZERO_JULIAN + unix_s / _DAY_S)
        cos, sin = math.cos(angle), math.sin(angle)
        x, y, z = self.inertial(unix_s)[0].T
        return np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=1)

    def nodes_and_phases_deg(self, unix_s: float) -> tuple[Floats, Floats]:
        """Where each orbit crosses the equator northwards, and how far past that its satellite is."""
        positions, velocities = self.inertial(unix_s)
        normals = np.cross(positions, velocities)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        is_equatorial = np.hypot(normals[:, 0], normals[:, 1]) < 0.01  # and so has no node to speak of
        nodes = np.where(is_equatorial, 0, np.arctan2(normals[:, 0], -normals[:, 1]))
        towards = np.stack([np.cos(nodes), np.sin(nodes), np.zeros_like(nodes)], axis=1)
        phases = np.arctan2((np.cross(normals, towards) * positions).sum(1), (towards * positions).sum(1))
        return np.degrees(nodes) % 360, np.degrees(phases) % 360


def look(point: Point, positions: Floats) -> tuple[Floats, Floats]:
    """Each satellite's elevation in degrees, and its range, from a point at sea level."""
    lat, lon = map(math.radians, point)
    up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
    squashed = (1 - _FLATTENING) ** 2
    place = up * [1, 1, squashed] * EARTH_RADIUS_KM / math.sqrt(1 - (1 - squashed) * math.sin(lat) ** 2)
    offsets = positions - place
    ranges = np.linalg.norm(offsets, axis=1)
    return np.degrees(np.arcsin(np.clip((offsets * up).sum(1) / ranges, -1, 1))), ranges


def beneath_deg(positions: Floats) -> tuple[Floats, Floats]:
    """Geocentric latitudes, and longitudes."""
    x, y, z = positions.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def in_sight(firsts: Floats, seconds: Floats) -> NDArray[np.bool_]:
    """Whether the line between each pair stays clear of the atmosphere."""
    lines = seconds - firsts
    shares = np.clip(-(firsts * lines).sum(1) / np.maximum((lines * lines).sum(1), 1e-9), 0, 1)
    lowest: Floats = np.linalg.norm(firsts + shares[:, None] * lines, axis=1)
    return lowest > EARTH_RADIUS_KM + _ATMOSPHERE_KM


def apart_deg(angles: Floats, other: Floats | float) -> Floats:
    """How far each is ahead of the other, from -180 to 180."""
    return (angles - other + 180) % 360 - 180


def mean_angle_deg(angles: Floats) -> float:
    return float(np.degrees(np.angle(np.exp(1j * np.radians(angles)).sum())) % 360)


def _record(orbit: Orbit, start_unix_s: float) -> Satrec:
    record = Satrec()
    epoch_days = (orbit.epoch.timestamp() if orbit.epoch else start_unix_s) / _DAY_S + _UNIX_ZERO_SGP4_DAYS
    perigee, inclination, anomaly, node = (
        math.radians(angle % 360)
        for angle in (orbit.perigee_deg, orbit.inclination_deg, orbit.anomaly_deg, orbit.node_deg)
    )
    radians_a_minute = orbit.revs_per_day * math.tau / 1440
    elements = orbit.eccentricity, perigee, inclination, anomaly, radians_a_minute, node
    record.sgp4init(WGS72, "i", 0, epoch_days, orbit.bstar, 0, 0, *elements)
    return record

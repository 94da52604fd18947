"""Where satellites and ground points are, and who sees whom. Lengths are in kilometres."""

import math
from collections.abc import Sequence
from functools import lru_cache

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
_RUNAWAY_RATIO = 1.03  # to its apogee, from the Earth's centre; the forces that SGP4 models add far less
_DAY_S = 86_400
_UNIX_ZERO_JULIAN = 2_440_587.5
_J2000_JULIAN = 2_451_545.0
_UNIX_ZERO_SGP4_DAYS = 7306  # SGP4 counts from 1949-12-31


def revs_per_day(altitude_km: float) -> float:
    return math.sqrt(_GM_KM3_S2 / (EARTH_RADIUS_KM + altitude_km) ** 3) * _DAY_S / math.tau


def altitude_km(orbit: Orbit) -> float:
    """An orbit's mean height, above the equator."""
    return math.cbrt(_GM_KM3_S2 / (orbit.revs_per_day * math.tau / _DAY_S) ** 2) - EARTH_RADIUS_KM


def sunk_km(orbit: Orbit, unix_s: float) -> float:
    """How far drag has lowered an orbit's mean height from its epoch to `unix_s`. 0 if SGP4 fails."""
    record, (days, seconds) = _record(orbit, unix_s), divmod(unix_s, _DAY_S)
    error, *_ = record.sgp4(_UNIX_ZERO_JULIAN + days, seconds / _DAY_S)
    return 0 if error else float((record.a - record.am) * record.radiusearthkm)


def light_us(distances_km: Floats) -> NDArray[np.int64]:
    return np.rint(np.fmax(distances_km, 0) / _LIGHT_KM_US).astype(np.int64)  # NaN gives 0


def horizon_km(altitude_km: float) -> float:
    """The longest line of sight between two satellites at that height."""
    return 2 * math.sqrt(
        max(0, (EARTH_RADIUS_KM + altitude_km) ** 2 - (EARTH_RADIUS_KM + _ATMOSPHERE_KM) ** 2)
    )


class Fleet:
    """Propagates many orbits at once with SGP4, and gives arrays with a row for each satellite.

    The position of one that SGP4 cannot place, as after its decay, is NaN. So is that of a runaway: with much
    drag or an old epoch, SGP4 throws one far out and reports no error.
    """

    def __init__(self, orbits: Sequence[Orbit], start_unix_s: float) -> None:
        self._records = SatrecArray([_record(orbit, start_unix_s) for orbit in orbits])
        apogees_km = [(EARTH_RADIUS_KM + altitude_km(orbit)) * (1 + orbit.eccentricity) for orbit in orbits]
        self._farthest_km = np.array(apogees_km) * _RUNAWAY_RATIO

    def inertial(self, unix_s: float) -> tuple[Floats, Floats]:
        """Positions and velocities, in SGP4's own frame."""
        positions, velocities = self._propagated(unix_s)
        positions[np.linalg.norm(positions, axis=1) > self._farthest_km] = np.nan
        return positions, velocities

    def runaways_km(self, unix_s: float) -> dict[int, float]:
        """The height of each satellite that SGP4 has thrown far out of its orbit, by its row."""
        radii_km = np.linalg.norm(self._propagated(unix_s)[0], axis=1)
        return {
            int(row): radii_km[row] - EARTH_RADIUS_KM for row in np.flatnonzero(radii_km > self._farthest_km)
        }

    def positions(self, unix_s: float) -> Floats:
        """Each satellite's position, in a frame that is fixed to the Earth."""
        return _fixed_to_earth(self.inertial(unix_s)[0], unix_s)

    def track(self, unix_s: Floats) -> Floats:
        """The first satellite's position at each of these times, in SGP4's own frame."""
        days, seconds = np.divmod(unix_s, _DAY_S)
        errors, positions, _ = self._records.sgp4(_UNIX_ZERO_JULIAN + days, seconds / _DAY_S)
        positions[errors != 0] = np.nan
        track: Floats = positions[0]
        return track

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

    def _propagated(self, unix_s: float) -> tuple[Floats, Floats]:
        days, seconds = divmod(unix_s, _DAY_S)
        errors, positions, velocities = self._records.sgp4(
            np.array([_UNIX_ZERO_JULIAN + days]), np.array([seconds / _DAY_S])
        )
        positions[errors != 0] = np.nan
        return positions[:, 0], velocities[:, 0]


def look(point: Point, positions: Floats) -> tuple[Floats, Floats]:
    """Each satellite's elevation in degrees, and its range, from a point at sea level."""
    place, up = _standing_at(point)
    offsets = positions - place
    ranges = np.sqrt((offsets * offsets).sum(1))
    return np.degrees(np.arcsin(((offsets * up).sum(1) / ranges).clip(-1, 1))), ranges


def in_view(point: Point, positions: Floats, least_deg: float) -> tuple[NDArray[np.intp], Floats]:
    """The rows of the satellites that a point sees at `least_deg` or higher, and their ranges."""
    place, up = _standing_at(point)
    # Most are below the horizon, which is quick to see.
    (risen,) = (positions @ up >= place @ up - 1).nonzero()
    elevations_deg, ranges_km = look(point, positions[risen])
    is_seen = elevations_deg >= least_deg
    return risen[is_seen], ranges_km[is_seen]


def position_of(point: Point) -> Floats:
    return _standing_at(point)[0]


@lru_cache(maxsize=64)  # a point is looked at for many steps in a row
def _standing_at(point: Point) -> tuple[Floats, Floats]:
    """The position of a point at sea level, and the unit vector that is up there."""
    lat, lon = map(math.radians, point)
    up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
    squashed = (1 - _FLATTENING) ** 2
    return up * [1, 1, squashed] * EARTH_RADIUS_KM / math.sqrt(1 - (1 - squashed) * math.sin(lat) ** 2), up


def beneath_deg(positions: Floats) -> tuple[Floats, Floats]:
    """The geocentric latitude and the longitude beneath each position."""
    x, y, z = positions.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def geodetic(position: Floats) -> tuple[float, float, float]:
    """The latitude and longitude beneath a position, as a map has them, and its height above that point."""
    x, y, z = map(float, position)
    eccentricity2, from_axis_km, lat = 1 - (1 - _FLATTENING) ** 2, math.hypot(x, y), 0.0
    for _ in range(4):  # each round gains more than two digits
        normal_km = EARTH_RADIUS_KM / math.sqrt(1 - eccentricity2 * math.sin(lat) ** 2)
        lat = math.atan2(z + eccentricity2 * normal_km * math.sin(lat), from_axis_km)
    height_km = from_axis_km * math.cos(lat) + z * math.sin(lat) - EARTH_RADIUS_KM**2 / normal_km
    return math.degrees(lat), math.degrees(math.atan2(y, x)), height_km


def towards_sun(unix_s: Floats) -> Floats:
    """The unit vector to the sun at each time, in SGP4's frame.

    It follows the Astronomical Almanac's short series, which is good to 0.01 degrees.
    """
    days = unix_s / _DAY_S + _UNIX_ZERO_JULIAN - _J2000_JULIAN
    anomaly = np.radians(357.528 + 0.9856003 * days)
    lon = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439 - 4e-7 * days)
    return np.stack([np.cos(lon), np.cos(tilt) * np.sin(lon), np.sin(tilt) * np.sin(lon)], axis=1)


def night_outline(unix_s: float) -> list[tuple[float, float]]:
    """The longitudes and latitudes of a polygon round the ground on which the sun has set, for a map."""
    ((x, y, z),) = _fixed_to_earth(towards_sun(np.array([unix_s])), unix_s)
    lons = np.arange(-180, 181, 2)
    lats = np.degrees(np.arctan(-(x * np.cos(np.radians(lons)) + y * np.sin(np.radians(lons))) / (z or 1e-9)))
    dark_pole = -90 if z >= 0 else 90
    return [*zip(lons.tolist(), lats.round(1).tolist(), strict=True), (180, dark_pole), (-180, dark_pole)]


def _fixed_to_earth(inertial: Floats, unix_s: float) -> Floats:
    """Turn positions from SGP4's frame to the Earth's. Taking UTC for UT1 is wrong by at most 400 m."""
    angle = gstime(_UNIX_ZERO_JULIAN + unix_s / _DAY_S)
    cos, sin = math.cos(angle), math.sin(angle)
    x, y, z = inertial.T
    return np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=1)


def in_reach(firsts: Floats, seconds: Floats, range_km: float | None) -> NDArray[np.bool_]:
    """Whether the line between each pair stays clear of the atmosphere, and is no longer than the range."""
    lines = seconds - firsts
    shares = np.clip(-(firsts * lines).sum(1) / np.maximum((lines * lines).sum(1), 1e-9), 0, 1)
    lowest: Floats = np.linalg.norm(firsts + shares[:, None] * lines, axis=1)
    lengths: Floats = np.linalg.norm(lines, axis=1)
    return (lowest > EARTH_RADIUS_KM + _ATMOSPHERE_KM) & (lengths <= (range_km or math.inf))


def apart_deg(angles: Floats, other: Floats | float) -> Floats:
    """How far each angle is ahead of `other`, from -180 to 180."""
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

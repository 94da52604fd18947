"""The satellites and links that a Walker shell or an orbit file stands for."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from dvnfp.errors import InputError, located, suggestion
from dvnfp.formats.scenarios.orbit_file import OrbitFile, read_orbit_file
from dvnfp.formats.scenarios.shorthands import Expansion, OrbitsTable, ShellTable, Sizes
from dvnfp.orbits.geometry import EARTH_RADIUS_KM, altitude_km, revs_per_day
from dvnfp.orbits.settings import LeftOut, Orbit, SkySettings, from_unix
from dvnfp.orbits.survey import newest_epoch_s, survey
from dvnfp.orbits.wiring import Wiring, parts, wire

_NOT_CONNECTED = "it does not make a connected constellation"
_MOST_STRAYS = 0.1  # the share of a shell that may be left out for being cut off from the rest
# What a file is given unless the scenario says: Iridium's figures, and Starlink's elevation if it is dense.
_SPARSE_ELEVATION_DEG = 8.2
_STAR_MAX_LAT_DEG = 60
_DENSE_COVERS = 3


def expand_shell(shell: ShellTable, settings: SkySettings) -> Expansion:
    spread_deg = 180 if shell.pattern == "star" else 360
    spacing_deg = shell.plane_spacing_deg or spread_deg / shell.planes
    if spacing_deg * (shell.planes - 1) >= spread_deg:
        raise InputError(
            f"plane_spacing_deg: {shell.planes} planes do not fit in a {shell.pattern}'s {spread_deg} degrees"
        )
    lead_slots = 0.5 if shell.phasing is None else shell.phasing / shell.planes
    planes = [[shell.name(plane, slot) for slot in range(shell.per_plane)] for plane in range(shell.planes)]
    orbits = {
        name: Orbit(
            revs_per_day=round(revs_per_day(shell.altitude_km), 8),
            inclination_deg=shell.inclination_deg,
            node_deg=round(plane * spacing_deg, 6),
            anomaly_deg=round((slot + plane * lead_slots % 1) * 360 / shell.per_plane, 6),
        )
        for plane, names in enumerate(planes)
        for slot, name in enumerate(names)
    }
    wiring = wire(planes, orbits, settings.start.timestamp())
    if len(groups := parts(wiring, orbits, settings)) > 1:
        raise InputError(f"{_NOT_CONNECTED}: {_in_parts(groups)}; it needs more satellites, or higher ones")
    return _expansion(shell, planes, wiring, orbits, [])


def expand_orbits(table: OrbitsTable, settings: SkySettings) -> tuple[Expansion, SkySettings]:
    """With the settings that the scenario leaves to the file filled in."""
    file, given = read_orbit_file(Path(table.file)), settings.model_fields_set
    with located(table.file):
        keep, unwanted = _matching("keep", table.keep, file), _matching("leave_out", table.leave_out, file)
        orbits = {satellite: orbit for satellite, orbit in file.orbits.items() if satellite not in unwanted}
        if not orbits:
            raise InputError("leave_out: it leaves nothing")
        if "start" not in given:
            settings = settings.changed(start=from_unix(round(newest_epoch_s(file.orbits))))
        with located(_NOT_CONNECTED):
            wiring, left_out = _connected(orbits, settings, keep, table)
    left_out += [LeftOut(s, "unwanted", "leave_out names it") for s in file.orbits if s in unwanted]

    flying = [orbits[satellite] for plane in wiring.planes for satellite in plane]
    if "min_elevation_deg" not in given and _covers(flying, settings.min_elevation_deg) < _DENSE_COVERS:
        settings = settings.changed(min_elevation_deg=_SPARSE_ELEVATION_DEG)
    if "cross_plane_max_lat_deg" not in given and wiring.has_seam:
        settings = settings.changed(cross_plane_max_lat_deg=_STAR_MAX_LAT_DEG)
    return _expansion(table, wiring.planes, wiring, orbits, left_out + file.repeats), settings


def _connected(
    orbits: Mapping[str, Orbit], settings: SkySettings, keep: set[str], table: OrbitsTable
) -> tuple[Wiring, list[LeftOut]]:
    start_s = settings.start.timestamp()
    found = survey(orbits, start_s, keep, (table.inclination_deg, table.altitude_km))
    planes, left_out = found.planes, found.left_out
    allowed = _MOST_STRAYS * sum(map(len, planes))
    while len(groups := parts(wiring := wire(planes, orbits, start_s), orbits, settings)) > 1:
        strays = [satellite for plane in planes for satellite in plane if satellite not in groups[0]]
        if (allowed := allowed - len(strays)) < 0 or keep.intersection(strays):
            in_planes = f"{sum(map(len, found.planes)):,} of its {len(orbits):,} satellites fly in planes"
            raise InputError(f"{in_planes}, and {_in_parts(groups)}")
        left_out += [LeftOut(s, "cut off", "no line of sight joins it to the rest") for s in strays]
        planes = [kept for plane in planes if (kept := [s for s in plane if s in groups[0]])]
    return wiring, left_out


def _in_parts(groups: Sequence[set[str]]) -> str:
    return f"lines of sight leave them in {len(groups):,} parts, the largest of {len(groups[0]):,}"


def _matching(key: str, patterns: Sequence[str], file: OrbitFile) -> set[str]:
    matches: set[str] = set()
    for pattern in patterns:
        regex = re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."))
        if not (
            found := {s for s, number in file.numbers.items() if regex.fullmatch(s) or pattern == number}
        ):
            raise InputError(f"{key}: there is no satellite {pattern!r}{suggestion(pattern, file.orbits)}")
        matches |= found
    return matches


def _covers(orbits: Sequence[Orbit], elevation_deg: float) -> float:
    """How many of them a point sees, in the mean over the globe."""
    elevation = math.radians(elevation_deg)
    ratio = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + median(map(altitude_km, orbits)))
    return len(orbits) * (1 - math.cos(math.acos(ratio * math.cos(elevation)) - elevation)) / 2


def _expansion(
    sizes: Sizes,
    planes: list[list[str]],
    wiring: Wiring,
    orbits: Mapping[str, Orbit],
    left_out: list[LeftOut],
) -> Expansion:
    satellites = [
        sizes.satellite(s, number, orbits[s]) for number, plane in enumerate(planes, 1) for s in plane
    ]
    return Expansion(satellites, [sizes.link(ends) for ends in wiring.links], left_out)

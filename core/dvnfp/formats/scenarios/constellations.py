"""The satellites and links that a Walker shell or an orbit file stands for."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from statistics import median

from dvnfp.errors import InputError, located, suggestion
from dvnfp.formats.scenarios.orbit_file import OrbitFile, catalogue_number, read_orbit_file
from dvnfp.formats.scenarios.shorthands import Expansion, OrbitsTable, ShellTable, Sizes
from dvnfp.orbits.assembly import Assembly, Selection
from dvnfp.orbits.geometry import EARTH_RADIUS_KM, altitude_km, horizon_km, revs_per_day
from dvnfp.orbits.settings import LeftOut, Orbit, SkySettings, from_unix
from dvnfp.orbits.survey import newest_epoch_s
from dvnfp.orbits.wiring import Wiring, wire

# What a file is given unless the scenario says: Iridium's figures, and Starlink's elevation if it is dense.
_SPARSE_ELEVATION_DEG = 8.2
_STAR_MAX_LAT_DEG = 60
_DENSE_COVERS = 3


def expand_shells(shells: Sequence[ShellTable], settings: SkySettings) -> Expansion:
    """The satellites and links of Walker shells. Numbering runs on from one shell to the next."""
    expansion = Expansion([], [])
    for number, shell in enumerate(shells, 1):
        with located("shell" if len(shells) == 1 else f"shell #{number}"):
            planes, orbits = _walker(shell, len(expansion.satellites))
        wiring = replace(wire(planes, orbits, settings.start.timestamp(), shell.partners), planes=planes)
        _add_shell(expansion, shell, wiring, orbits, number)
    return expansion


def _walker(shell: ShellTable, before: int) -> tuple[list[list[str]], dict[str, Orbit]]:
    spread_deg = 180 if shell.pattern == "star" else 360
    spacing_deg = shell.plane_spacing_deg or spread_deg / shell.planes
    if spacing_deg * (shell.planes - 1) >= spread_deg:
        raise InputError(
            f"plane_spacing_deg: {shell.planes} planes do not fit in a {shell.pattern}'s {spread_deg} degrees"
        )
    lead_slots = 0.5 if shell.phasing is None else shell.phasing / shell.planes
    planes = [
        [shell.name(plane, before + slot) for slot in range(shell.per_plane)] for plane in range(shell.planes)
    ]
    orbits = {
        name: Orbit(
            revs_per_day=shell.revs_per_day or round(revs_per_day(shell.altitude_km or 0), 8),
            inclination_deg=shell.inclination_deg,
            node_deg=round(plane * spacing_deg, 6),
            anomaly_deg=round((slot + plane * lead_slots % 1) * 360 / shell.per_plane, 6),
        )
        for plane, names in enumerate(planes)
        for slot, name in enumerate(names)
    }
    return planes, orbits


def expand_orbits(table: OrbitsTable, settings: SkySettings) -> tuple[Expansion, SkySettings]:
    """An orbit file's satellites and links, and `settings` with what the scenario leaves open filled in."""
    file, given = read_orbit_file(table.file), settings.model_fields_set
    with located(table.file):
        keep, unwanted = _matching("keep", table.keep, file), _matching("leave_out", table.leave_out, file)
        orbits = {satellite: orbit for satellite, orbit in file.orbits.items() if satellite not in unwanted}
        if not orbits:
            raise InputError("leave_out: it leaves nothing")
        if "start" not in given:
            settings = settings.changed(start=from_unix(round(newest_epoch_s(file.orbits))))
        selection = Selection(
            table.shells == "all",
            table.inclination_deg,
            table.altitude_km,
            keep,
            table.terminals,
            table.partners,
        )
        shells, left_out, is_one_grid = Assembly(orbits, settings, selection).assemble()
    left_out += [LeftOut(s, "unwanted", "leave_out names it") for s in file.orbits if s in unwanted]
    expansion = Expansion([], [], left_out + file.left_out)
    for number, wiring in enumerate(shells, 1):
        _add_shell(expansion, table, wiring, orbits, number)

    flying = [[orbits[s] for plane in wiring.planes for s in plane] for wiring in shells]
    if "min_elevation_deg" not in given and _covers(flying[0], settings.min_elevation_deg) < _DENSE_COVERS:
        settings = settings.changed(min_elevation_deg=_SPARSE_ELEVATION_DEG)
    if "cross_plane_max_lat_deg" not in given and all(wiring.has_seam for wiring in shells):
        settings = settings.changed(cross_plane_max_lat_deg=_STAR_MAX_LAT_DEG)
    # A lone grid gets no range, since stores know their scenario by a digest that would have it.
    if "max_range_km" not in given and not is_one_grid:
        highest_km = max(altitude_km(orbit) for shell in flying for orbit in shell)
        settings = settings.changed(max_range_km=math.ceil(horizon_km(highest_km) / 100) * 100)
    return expansion, settings


def _matching(key: str, patterns: Sequence[str], file: OrbitFile) -> set[str]:
    matches: set[str] = set()
    for pattern in patterns:
        wanted = catalogue_number(pattern)
        regex = re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."))
        if not (found := {s for s, number in file.numbers.items() if regex.fullmatch(s) or wanted == number}):
            raise InputError(f"{key}: there is no satellite {pattern!r}{suggestion(pattern, file.orbits)}")
        matches |= found
    return matches


def _covers(orbits: Sequence[Orbit], elevation_deg: float) -> float:
    """How many of these satellites a point sees above that elevation, in the mean over the globe."""
    elevation = math.radians(elevation_deg)
    ratio = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + median(map(altitude_km, orbits)))
    return len(orbits) * (1 - math.cos(math.acos(ratio * math.cos(elevation)) - elevation)) / 2


def _add_shell(
    expansion: Expansion, sizes: Sizes, wiring: Wiring, orbits: Mapping[str, Orbit], number: int
) -> None:
    first_plane = (expansion.satellites[-1].plane or 0) + 1 if expansion.satellites else 1
    turns = count()
    for plane, members in enumerate(wiring.planes, first_plane):
        expansion.satellites.extend(
            sizes.satellite(s, next(turns), shell=number, plane=plane, orbit=orbits[s]) for s in members
        )
    expansion.links.extend(map(sizes.link, wiring.links))

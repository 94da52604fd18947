"""Scenarios from TOML."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from dvnfp.errors import InputError, located, suggestion
from dvnfp.faults import Fault
from dvnfp.formats.scenarios.orbit_file import SUFFIXES
from dvnfp.formats.scenarios.shorthands import (
    Expansion,
    GridTable,
    LinkTable,
    OrbitsTable,
    SatelliteTable,
    ShellTable,
    Sizes,
)
from dvnfp.formats.scenarios.sites_file import read_sites
from dvnfp.formats.text import read_text
from dvnfp.model import units
from dvnfp.model.request import Point
from dvnfp.model.topology import DEFAULT_SITE, CloudLink, Link, Satellite, Topology, check_satellite_count
from dvnfp.orbits.settings import CloudSite, LeftOut, Sky, SkySettings
from dvnfp.scenario import PlannerSettings, ProtocolSettings, Scenario, SimSettings, TrafficSettings
from dvnfp.schema import Amount, Id, Number, Table, check_version

VERSION = 1
_PRESETS = Path(__file__).parents[2] / "presets"
_FOR_ORBIT_FILES = "iridium"  # the preset that lends one all that it does not say


class _CloudLinkTable(Table):
    satellite: Id
    bandwidth_mbps: Amount
    delay_ms: Amount
    site: Id = DEFAULT_SITE


class _CloudSiteTable(Table):
    id: Id = DEFAULT_SITE
    lat: Number
    lon: Number
    bandwidth_mbps: Amount

    @model_validator(mode="after")
    def _is_on_earth(self) -> Self:
        units.check_id("id", self.id)
        Point(self.lat, self.lon).check()
        return self


class _LeftOutTable(Table):
    id: Id
    reason: str
    detail: str = ""


class _ScenarioTable(Table):
    version: int = VERSION
    name: str = "unnamed"
    access_delay_ms: Amount = 13.1
    grid: GridTable | None = None
    shell: ShellTable | None = None
    orbits: OrbitsTable | None = None
    satellites: tuple[SatelliteTable, ...] = ()
    links: tuple[LinkTable, ...] = ()
    cloud_links: tuple[_CloudLinkTable, ...] = ()
    cloud_sites: tuple[_CloudSiteTable, ...] = ()
    left_out: tuple[_LeftOutTable, ...] = ()
    sky: SkySettings | None = None
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    planner: PlannerSettings = Field(default_factory=PlannerSettings)
    protocol: ProtocolSettings = Field(default_factory=ProtocolSettings)
    sim: SimSettings = Field(default_factory=SimSettings)
    faults: tuple[Fault, ...] = ()


def build_scenario(**fields: Any) -> Scenario:
    """A scenario from the keys of its file, with the same units and checks."""
    check_version(fields, VERSION)
    if isinstance(traffic := fields.get("traffic"), dict) and isinstance(traffic.get("sites"), str | Path):
        fields["traffic"] = traffic | {"sites": read_sites(Path(traffic["sites"])).sites}
    table = _ScenarioTable.parse(fields)
    shorthand, settings = _expand(table)
    # What was written comes first, so that an error's numbering is the file's.
    satellites, links = [*table.satellites, *shorthand.satellites], [*table.links, *shorthand.links]
    orbiting = any(satellite.orbit for satellite in satellites)
    _check_is_of_one_kind(table, satellites, links, orbiting=orbiting)
    topology = Topology(
        tuple(Satellite(s.id, units.capacity(s.cpu), units.capacity(s.memory_gb)) for s in satellites),
        tuple(
            Link(x.ends, units.capacity(x.bandwidth_mbps), units.ms_to_us(x.delay_ms or 0), x.duplex)
            for x in links
        ),
        tuple(
            CloudLink(x.satellite, units.capacity(x.bandwidth_mbps), units.ms_to_us(x.delay_ms), x.site)
            for x in table.cloud_links
        ),
        access_delay_us=units.ms_to_us(table.access_delay_ms),
        orbiting=orbiting,
    )
    sky = None
    if orbiting:
        sky = Sky(
            settings,
            tuple(satellite.orbit for satellite in satellites if satellite.orbit),
            tuple(satellite.plane or 1 for satellite in satellites),
            tuple(
                CloudSite(x.id, Point(x.lat, x.lon), units.capacity(x.bandwidth_mbps))
                for x in table.cloud_sites
            ),
            (*(LeftOut(x.id, x.reason, x.detail) for x in table.left_out), *shorthand.left_out),
        )
        topology = _frame(topology, sky)
    return Scenario(
        topology, table.traffic, table.planner, table.protocol, table.sim, table.faults, table.name, sky
    )


def parse_scenario(text: str, default_name: str = "unnamed", folder: Path = Path()) -> Scenario:
    """The files that it names are looked for from `folder`."""
    fields = _fields(text)
    for table, key in (fields.get("orbits"), "file"), (fields.get("traffic"), "sites"):
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(folder / table[key])
    return build_scenario(**{"name": default_name} | fields)


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}


def load_scenario(name_or_path: str | Path = "paper") -> Scenario:
    """A preset by its name, a scenario file or an orbit file. One named like a preset needs `./` in front."""
    path = presets().get(name_or_path) if isinstance(name_or_path, str) else None
    path = path or Path(name_or_path)
    if not path.suffix and not path.exists():
        hint = suggestion(str(name_or_path), presets()) or f" ({', '.join(presets())})"
        raise InputError(f"{name_or_path}: there is no such file or preset{hint}")
    name = path.stem.encode(errors="replace").decode()
    if path.suffix.lower() in SUFFIXES:
        return _around_orbit_file(path, name)
    text = read_text(path)
    if path.is_file() and re.search(r"^1 \w{5}[UCS] |MEAN_MOTION", text[:1000], re.MULTILINE):
        return _around_orbit_file(path, name)
    with located(name_or_path):
        return parse_scenario(text, name, path.parent)


def _fields(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def _around_orbit_file(path: Path, name: str) -> Scenario:
    fields = _fields(read_text(presets()[_FOR_ORBIT_FILES]))
    sizes = {key: value for key, value in fields.pop("shell").items() if key in Sizes.model_fields}
    return build_scenario(**fields | {"name": name, "sky": {}, "orbits": sizes | {"file": str(path)}})


def _expand(table: _ScenarioTable) -> tuple[Expansion, SkySettings]:
    settings = table.sky or SkySettings()
    if len(used := [key for key in ("grid", "shell", "orbits") if getattr(table, key)]) > 1:
        raise InputError(f"{used[0]} and {used[1]} each stand for the constellation; choose one")
    if planes := table.grid or table.shell:
        check_satellite_count(used[0], planes.planes * planes.per_plane)
    if table.shell or table.orbits:
        from dvnfp.formats.scenarios import constellations  # which loads numpy and sgp4

        if table.orbits:
            return constellations.expand_orbits(table.orbits, settings)
        assert table.shell
        with located("shell"):
            return constellations.expand_shell(table.shell, settings), settings
    return table.grid.expand() if table.grid else Expansion([], []), settings


def _check_is_of_one_kind(
    table: _ScenarioTable, satellites: list[SatelliteTable], links: list[LinkTable], *, orbiting: bool
) -> None:
    """Either geometry gives every delay and gateway, or the file does."""
    for number, satellite in enumerate(satellites, 1):
        if orbiting and not satellite.orbit:
            raise InputError(f"satellites #{number}, orbit: is missing, and others have one")
    for number, link in enumerate(links, 1):
        if (link.delay_ms is None) != orbiting:
            cause = "between orbits it comes from distance; leave it out" if orbiting else "is missing"
            raise InputError(f"links #{number}, delay_ms: {cause}")
    if orbiting and table.cloud_links:
        raise InputError("cloud_links: under orbits the gateways change; give cloud_sites, with lat and lon")
    for key in () if orbiting else ("cloud_sites", "sky", "left_out"):
        if getattr(table, key):
            raise InputError(f"{key}: it needs satellites with orbits, as from [shell] or [orbits]")
    if len(names := [site.id for site in table.cloud_sites]) > len(set(names)):
        raise InputError(f"cloud_sites: two have the id {max(names, key=names.count)!r}")


def _frame(topology: Topology, sky: Sky) -> Topology:
    """Any satellite may come to be a gateway. Links get their lengths at the start, as typical ones."""
    from dvnfp.orbits.motion import Motion

    delays_us = Motion(topology, sky).link_delays_us(units.s_to_us(sky.settings.epoch_s))
    return replace(
        topology,
        links=tuple(replace(link, delay_us=us) for link, us in zip(topology.links, delays_us, strict=True)),
        cloud_links=tuple(
            CloudLink(satellite, site.bandwidth_kbps, 0, site.id)
            for site in sky.cloud_sites
            for satellite in topology.ids
        ),
    )

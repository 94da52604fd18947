"""Scenarios from TOML."""

import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from dvnfp.errors import InputError, located, suggestion
from dvnfp.faults import Fault
from dvnfp.files.kinds import GRAPHS, ORBITS, Kind, kind_of, wrong_kind
from dvnfp.files.sheets import number_in
from dvnfp.files.text import read_text
from dvnfp.formats.scenarios.orbit_file import SUFFIXES
from dvnfp.formats.scenarios.power import PowerTable, check_base_loads, power_of
from dvnfp.formats.scenarios.shorthands import (
    CloudLinkTable,
    Expansion,
    GraphTable,
    GridTable,
    LinkTable,
    OrbitsTable,
    SatelliteTable,
    ShellTable,
    Sizes,
)
from dvnfp.model import units
from dvnfp.model.request import Point
from dvnfp.model.topology import DEFAULT_SITE, CloudLink, Link, Satellite, Topology, check_satellite_count
from dvnfp.orbits.settings import CloudSite, LeftOut, Sky, SkySettings
from dvnfp.scenario import (
    GroundSettings,
    PlannerSettings,
    ProtocolSettings,
    Scenario,
    SimSettings,
    with_sites_read,
)
from dvnfp.schema import Amount, Id, Number, Table, check_version
from dvnfp.traffic_settings import TrafficSettings

if TYPE_CHECKING:
    import networkx as nx

# New values, by keys such as "grid.cpu". In a list of tables, "satellites.cpu" changes every one, and
# "satellites.s6.cpu" the one with that id or name.
Changes = Mapping[str, object]

VERSION = 1
_NO_CHANGES: Changes = {}
_GRAPH_SUFFIXES = (".graphml", ".gml")
_ACCEPTED = "A scenario is TOML, an orbit file (TLE or OMM), or a graph (GraphML, GML or networkx's JSON)."
_PRESETS = Path(__file__).parents[2] / "presets"
_FOR_ORBIT_FILES = "iridium"  # the preset that lends a bare orbit file all that it does not say
_FOR_MANY, _MANY_SATELLITES = "starlink-1", 1000  # lends its protocol, whose news does not go far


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
    shell: tuple[ShellTable, ...] = ()
    graph: GraphTable | None = None
    orbits: OrbitsTable | None = None
    satellites: tuple[SatelliteTable, ...] = ()
    links: tuple[LinkTable, ...] = ()
    cloud_links: tuple[CloudLinkTable, ...] = ()
    cloud_sites: tuple[_CloudSiteTable, ...] = ()
    left_out: tuple[_LeftOutTable, ...] = ()
    sky: SkySettings | None = None
    power: PowerTable | None = None
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    planner: PlannerSettings = Field(default_factory=PlannerSettings)
    protocol: ProtocolSettings = Field(default_factory=ProtocolSettings)
    sim: SimSettings = Field(default_factory=SimSettings)
    ground: GroundSettings = Field(default_factory=GroundSettings)
    faults: tuple[Fault, ...] = ()


def build_scenario(**fields: Any) -> Scenario:
    """A scenario from the keys of its file, with the same units and checks.

    A table is given as a dictionary, and a list of tables as a list of them; docs/reference/formats.md has
    the keys. Raises `InputError` if a key is missing or unknown, or a value is invalid.
    """
    return _build(fields, None)


def scenario_from_graph(network: "nx.Graph[Any]", /, **fields: Any) -> Scenario:
    """A scenario with a satellite for each node of a networkx graph, and a link for each edge.

    Args:
        network: Its nodes may have `cpu` and `memory_gb`, and its edges `bandwidth_mbps` and `delay_ms`.
        **fields: A scenario file's other keys, as for `build_scenario`. Among them, `graph` can name other
            attributes to read, and give the sizes of the nodes and edges that have none.

    Raises:
        InputError: If the graph or a field is invalid.
    """
    return _build({"graph": {}} | fields, network)


def _build(fields: dict[str, Any], network: "nx.Graph[Any] | None") -> Scenario:
    check_version(fields, VERSION)
    notes, passed_over = list[str](), dict[str, int]()
    if isinstance(fields.get("traffic"), dict):
        traffic, notes = with_sites_read(fields["traffic"])
        fields = fields | {"traffic": traffic}
    table = _parsed(fields)
    if table.graph and table.graph.file and network is None:
        from dvnfp.formats.scenarios.graph_file import read_graph  # which loads networkx

        network, passed_over = read_graph(table.graph.file)
    if network is not None and "access_delay_ms" in network.graph and "access_delay_ms" not in fields:
        table = _parsed(
            fields | {"access_delay_ms": number_in("access_delay_ms", str(network.graph["access_delay_ms"]))}
        )
    shorthand, settings = _expand(table, network, passed_over)
    # What was written comes first, so that an error's numbering is the file's.
    satellites, links = _merged(table.satellites, shorthand.satellites), [*table.links, *shorthand.links]
    orbiting = any(satellite.orbit for satellite in satellites)
    _check_is_of_one_kind(table, satellites, links, orbiting=orbiting)
    topology = Topology(
        tuple(_satellite(s, table.power) for s in satellites),
        tuple(
            Link(x.ends, units.capacity(x.bandwidth_mbps), units.ms_to_us(x.delay_ms or 0), x.duplex)
            for x in links
        ),
        tuple(
            CloudLink(x.satellite, units.capacity(x.bandwidth_mbps), units.ms_to_us(x.delay_ms), x.site)
            for x in (*table.cloud_links, *shorthand.cloud_links)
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
            shells if len(set(shells := tuple(satellite.shell for satellite in satellites))) > 1 else (),
        )
        topology = _frame(topology, sky)
    transit = *table.traffic.transit_only, *shorthand.junctions
    scenario = Scenario(
        topology,
        table.traffic.changed(transit_only=tuple(dict.fromkeys(transit)))
        if shorthand.junctions
        else table.traffic,
        table.planner,
        table.protocol,
        table.sim,
        table.faults,
        table.name,
        sky,
        (*shorthand.notes, *notes, *_traffic_notes(table.traffic, topology)),
        table.ground,
    )
    check_base_loads(scenario)
    return scenario


def _merged(written: Sequence[SatelliteTable], expanded: Sequence[SatelliteTable]) -> list[SatelliteTable]:
    """The written satellites, and then the shorthand's.

    A written satellite changes the shorthand's of the same id, which keeps its place.
    """
    by_id, own, changed = {satellite.id: satellite for satellite in expanded}, [], set[str]()
    for number, satellite in enumerate(written, 1):
        given = satellite.model_fields_set
        with located(f"satellites #{number}"):
            if satellite.id in changed:
                raise InputError(f"{satellite.id!r} is changed a second time")
            if satellite.id in by_id and given.isdisjoint(("shell", "plane", "orbit")):
                changed.add(satellite.id)
                by_id[satellite.id] = by_id[satellite.id].changed(
                    **{k: v for k, v in satellite if k in given}
                )
                continue
        if missing := [key for key in ("cpu", "memory_gb") if getattr(satellite, key) is None]:
            hint = f", and there is no {satellite.id!r} to change" if by_id else ""
            raise InputError(f"satellites #{number}, {missing[0]}: is missing{hint}")
        own.append(satellite)
    return own + [by_id[s.id] if s.id in changed else s for s in expanded]


def _satellite(table: SatelliteTable, power: PowerTable | None) -> Satellite:
    sizes = units.capacity(table.cpu or 0), units.capacity(table.memory_gb or 0)
    further = {name: units.capacity(size) for name, size in table.resources.items()}
    with located(f"satellite {table.id!r}") if table.power else nullcontext():
        return Satellite(table.id, *sizes, further, power_of(power, table.power))


def _traffic_notes(traffic: TrafficSettings, topology: Topology) -> Iterator[str]:
    if traffic.classes and not math.isclose(total := sum(each.share for each in traffic.classes), 1):
        yield f"The classes' shares add up to {total:g}, so each is divided by that."
    for name in sorted(
        {name for kind in traffic.kinds for name in kind.resources} - {*topology.further_names}
    ):
        hint = suggestion(name, topology.further_names) or "."
        yield f"The traffic needs {name!r}, which no satellite has, so only the cloud can run it{hint}"


def _parsed(fields: dict[str, Any]) -> _ScenarioTable:
    fields = {key: value for key, value in fields.items() if key != "shell" or value is not None}
    if isinstance(fields.get("shell", ()), list | tuple):
        return _ScenarioTable.parse(fields)
    with located("shell"):
        shell = ShellTable.parse(fields["shell"])
    return _ScenarioTable.parse(fields | {"shell": [shell]})


def parse_scenario(
    text: str, default_name: str = "unnamed", folder: Path = Path(), changes: Changes = _NO_CHANGES
) -> Scenario:
    """A scenario from its TOML, with `changes` made. The files that it names are looked for from `folder`."""
    fields = _fields(text)
    traffic = fields.get("traffic")
    classes = traffic.get("classes") if isinstance(traffic, dict) else None
    for table, key in (
        (fields.get("orbits"), "file"),
        (fields.get("graph"), "file"),
        (traffic, "sites"),
        *((each, "sites") for each in (classes if isinstance(classes, list) else ())),
    ):
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(folder / table[key])
    return build_scenario(**_changed({"name": default_name} | fields, changes))


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}


def load_scenario(name_or_path: str | Path = "paper") -> Scenario:
    """Load a preset by its name, or a scenario, orbit or graph file by its path.

    A file is known by its content. One that is named like a preset needs `./` first, or to be a `Path`.

    Raises `InputError` if there is no such preset or file, or it is invalid.
    """
    return load_changed(name_or_path, _NO_CHANGES)


def load_changed(name_or_path: str | Path, changes: Changes) -> Scenario:
    """Load a scenario as `load_scenario` does, but as if its file had the values in `changes`."""
    path = presets().get(name_or_path) if isinstance(name_or_path, str) else None
    path = path or Path(name_or_path)
    if not path.suffix and not path.exists():
        hint = suggestion(str(name_or_path), presets()) or f" ({', '.join(presets())})"
        raise InputError(f"{name_or_path}: there is no such file or preset{hint}")
    name = path.stem.encode(errors="replace").decode()
    # A pipe can be read only once, and so is known by its name.
    kind, suffix = (
        kind_of(read_text(path, legacy=True)) if path.is_file() else Kind.OTHER,
        path.suffix.lower(),
    )
    if kind in GRAPHS or (kind is Kind.OTHER and suffix in _GRAPH_SUFFIXES):
        return build_scenario(**_changed({"name": name, "graph": {"file": path}}, changes))
    if kind in ORBITS or (kind is Kind.OTHER and suffix in SUFFIXES):
        return _around_orbit_file(path, name, changes)
    text = read_text(path, legacy=kind not in (Kind.SCENARIO, Kind.OTHER))
    with located(name_or_path):
        if kind not in (Kind.SCENARIO, Kind.OTHER):
            raise wrong_kind(kind, _ACCEPTED)
        return parse_scenario(text, name, path.parent, changes)


def _changed(fields: dict[str, Any], changes: Changes) -> dict[str, Any]:
    def put(table: Any, key: str, value: object) -> Any:
        first, _, rest = key.partition(".")
        if isinstance(table, list):
            names = [row.get("name", row.get("id")) if isinstance(row, dict) else None for row in table]
            if rest and first in names:
                return [
                    put(r, rest, value) if name == first else r for name, r in zip(names, table, strict=True)
                ]
            return [put(row, key, value) for row in table]
        if not isinstance(table, dict):
            raise InputError(f"{table!r:.60} is no table, so it has no key {first!r}")
        return table | {first: put(table.get(first, {}), rest, value) if rest else value}

    for key, value in changes.items():
        fields = put(fields, key, value)
    return fields


def _fields(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def _around_orbit_file(path: Path, name: str, changes: Changes) -> Scenario:
    fields = _fields(read_text(presets()[_FOR_ORBIT_FILES]))
    sizes = {key: value for key, value in fields.pop("shell").items() if key in Sizes.model_fields}
    orbits = sizes | {"file": path, "shells": "all"}
    sky = {"handover_margin_ms": fields["sky"]["handover_margin_ms"]}  # the file says the rest
    scenario = build_scenario(**_changed(fields | {"name": name, "sky": sky, "orbits": orbits}, changes))
    if len(scenario.topology.ids) < _MANY_SATELLITES:
        return scenario
    return scenario.with_protocol(**_changed(_fields(read_text(presets()[_FOR_MANY])), changes)["protocol"])


def _expand(
    table: _ScenarioTable, network: "nx.Graph[Any] | None", passed_over: Mapping[str, int]
) -> tuple[Expansion, SkySettings]:
    settings = table.sky or SkySettings()
    if len(used := [key for key in ("grid", "shell", "orbits", "graph") if getattr(table, key)]) > 1:
        raise InputError(f"{used[0]} and {used[1]} each stand for the constellation; choose one")
    if counts := [each.planes * each.per_plane for each in (table.grid, *table.shell) if each]:
        check_satellite_count(used[0], sum(counts))
    if table.shell or table.orbits:
        from dvnfp.formats.scenarios import constellations  # which loads numpy and sgp4

        if table.orbits:
            return constellations.expand_orbits(table.orbits, settings)
        return constellations.expand_shells(table.shell, settings), settings
    if table.graph:
        from dvnfp.formats.scenarios.graphs import expand_graph

        if network is None:
            raise InputError("graph, file: is missing")
        with located(table.graph.file or "graph"):
            return expand_graph(network, table.graph, passed_over), settings
    return table.grid.expand() if table.grid else Expansion([], []), settings


def _check_is_of_one_kind(
    table: _ScenarioTable, satellites: list[SatelliteTable], links: list[LinkTable], *, orbiting: bool
) -> None:
    """Raise `InputError` unless either geometry gives every delay and gateway, or the file does."""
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
    """The topology with every link that can ever exist under these orbits.

    Any satellite may come to be a gateway. Links get their lengths at the start, as typical ones.
    """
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

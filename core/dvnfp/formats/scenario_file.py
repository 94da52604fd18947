"""Scenarios as TOML."""

import hashlib
import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field

from dvnfp.errors import InputError, located, suggestion
from dvnfp.faults import Fault
from dvnfp.formats.text import read_text
from dvnfp.model import units
from dvnfp.model.topology import DEFAULT_SITE, CloudLink, Link, Satellite, Topology, check_satellite_count
from dvnfp.scenario import PlannerSettings, ProtocolSettings, Scenario, SimSettings, TrafficSettings
from dvnfp.schema import Amount, Count, Flag, Id, Table, check_version

VERSION = 1
_PRESETS = Path(__file__).parent.parent / "presets"
_SETTINGS = ("traffic", "planner", "protocol", "sim")


class _SatelliteTable(Table):
    id: Id
    cpu: Amount
    memory_gb: Amount


class _LinkTable(Table):
    ends: tuple[Id, Id]
    bandwidth_mbps: Amount
    delay_ms: Amount
    duplex: Flag = False


class _CloudLinkTable(Table):
    satellite: Id
    bandwidth_mbps: Amount
    delay_ms: Amount
    site: Id = DEFAULT_SITE


class _GridTable(Table):
    """Shorthand for satellites `s1`, `s2`, ..., plane by plane, each linked to the four around it."""

    planes: Annotated[Count, Field(le=300)]
    per_plane: Annotated[Count, Field(le=300)]
    cpu: Amount
    memory_gb: Amount
    bandwidth_mbps: Amount
    in_plane_delays_ms: Annotated[tuple[Amount, ...], Field(min_length=1)]  # taken in turn along a plane
    cross_plane_delay_ms: Amount
    wrap_planes: Flag = True  # whether the last plane is linked to the first
    duplex: Flag = False

    def satellites(self) -> Iterator[_SatelliteTable]:
        for number in range(1, self.planes * self.per_plane + 1):
            yield _SatelliteTable(id=f"s{number}", cpu=self.cpu, memory_gb=self.memory_gb)

    def links(self) -> Iterator[_LinkTable]:
        delays_ms = self.in_plane_delays_ms
        for plane in range(self.planes):
            for slot, following in _ring(self.per_plane, closed=True):
                yield self._link((plane, slot), (plane, following), delays_ms[slot % len(delays_ms)])
        for plane, following in _ring(self.planes, closed=self.wrap_planes):
            for slot in range(self.per_plane):
                yield self._link((plane, slot), (following, slot), self.cross_plane_delay_ms)

    def _link(self, first: tuple[int, int], second: tuple[int, int], delay_ms: float) -> _LinkTable:
        a, b = (f"s{plane * self.per_plane + slot + 1}" for plane, slot in (first, second))
        return _LinkTable(
            ends=(a, b), bandwidth_mbps=self.bandwidth_mbps, delay_ms=delay_ms, duplex=self.duplex
        )


def _ring(size: int, *, closed: bool) -> list[tuple[int, int]]:
    # Closing a ring of two would only repeat its one link.
    return [(index, (index + 1) % size) for index in range(size if closed and size > 2 else size - 1)]


class _ScenarioTable(Table):
    version: int = VERSION
    name: str = "unnamed"
    access_delay_ms: Amount = 13.1
    grid: _GridTable | None = None
    satellites: tuple[_SatelliteTable, ...] = ()
    links: tuple[_LinkTable, ...] = ()
    cloud_links: tuple[_CloudLinkTable, ...] = ()
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    planner: PlannerSettings = Field(default_factory=PlannerSettings)
    protocol: ProtocolSettings = Field(default_factory=ProtocolSettings)
    sim: SimSettings = Field(default_factory=SimSettings)
    faults: tuple[Fault, ...] = ()


def build_scenario(**fields: Any) -> Scenario:
    """A scenario from the keys of its file, with the same units and checks."""
    check_version(fields, VERSION)
    table = _ScenarioTable.parse(fields)
    if table.grid:
        check_satellite_count("grid", table.grid.planes * table.grid.per_plane)
    # What was written comes first, so that an error's numbering is the file's.
    satellites = (*table.satellites, *(table.grid.satellites() if table.grid else ()))
    links = (*table.links, *(table.grid.links() if table.grid else ()))
    topology = Topology(
        tuple(Satellite(s.id, units.capacity(s.cpu), units.capacity(s.memory_gb)) for s in satellites),
        tuple(
            Link(link.ends, units.capacity(link.bandwidth_mbps), units.ms_to_us(link.delay_ms), link.duplex)
            for link in links
        ),
        tuple(
            CloudLink(
                link.satellite, units.capacity(link.bandwidth_mbps), units.ms_to_us(link.delay_ms), link.site
            )
            for link in table.cloud_links
        ),
        access_delay_us=units.ms_to_us(table.access_delay_ms),
    )
    return Scenario(
        topology, table.traffic, table.planner, table.protocol, table.sim, table.faults, table.name
    )


def parse_scenario(text: str, default_name: str = "unnamed") -> Scenario:
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    return build_scenario(**{"name": default_name} | fields)


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}


def load_scenario(name_or_path: str | Path = "paper") -> Scenario:
    """A preset by its name, or a file. A file that is named like a preset needs `./` in front."""
    path = presets().get(name_or_path) if isinstance(name_or_path, str) else None
    path = path or Path(name_or_path)
    if not path.suffix and not path.exists():
        hint = suggestion(str(name_or_path), presets()) or f" ({', '.join(presets())})"
        raise InputError(f"{name_or_path}: there is no such file or preset{hint}")
    text = read_text(path)
    with located(name_or_path):
        return parse_scenario(text, path.stem.encode(errors="replace").decode())


def format_scenario(scenario: Scenario) -> str:
    """The explicit form, with every setting written out so that later defaults cannot change it."""
    topology = scenario.topology
    tables: list[tuple[str, dict[str, Any]]] = []
    for s in topology.satellites:
        sizes = {"cpu": units.written(s.cpu_millicores), "memory_gb": units.written(s.memory_mb)}
        tables.append(("[[satellites]]", {"id": s.id} | sizes))
    for link in topology.links:
        duplex = {"duplex": True} if link.duplex else {}
        tables.append(("[[links]]", {"ends": link.ends} | _line(link) | duplex))
    for cloud_link in topology.cloud_links:
        site = {} if cloud_link.site == DEFAULT_SITE else {"site": cloud_link.site}
        tables.append(("[[cloud_links]]", {"satellite": cloud_link.satellite} | _line(cloud_link) | site))
    tables += [(f"[{name}]", dict(getattr(scenario, name))) for name in _SETTINGS]
    tables += [("[[faults]]", fault.model_dump(exclude_none=True)) for fault in scenario.faults]

    access_delay_ms = units.written(topology.access_delay_us)
    head = _entries({"version": VERSION, "name": scenario.name, "access_delay_ms": access_delay_ms})
    return head + "".join(f"\n{header}\n{_entries(table)}" for header, table in tables)


def digest(scenario: Scenario, *settings: str) -> str:
    """Of the topology and these protocol settings. It takes no account of the format, which may change."""
    topology = scenario.topology
    parts = (
        [(s.id, s.cpu_millicores, s.memory_mb) for s in topology.satellites],
        [(link.ends, link.bandwidth_kbps, link.delay_us, link.duplex) for link in topology.links],
        [(link.satellite, link.site, link.bandwidth_kbps, link.delay_us) for link in topology.cloud_links],
        topology.access_delay_us,
        [float(getattr(scenario.protocol, setting)) for setting in settings],
    )
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _line(link: Link | CloudLink) -> dict[str, Any]:
    return {"bandwidth_mbps": units.written(link.bandwidth_kbps), "delay_ms": units.written(link.delay_us)}


def _entries(table: dict[str, Any]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def _value(value: object) -> str:
    """tomli-w does the quoting; the layout is ours, since it would spread a pair over four lines."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")

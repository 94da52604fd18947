"""Scenarios to TOML, and to the digest by which daemons and stores know theirs."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

import tomli_w

from dvnfp.formats.scenarios.power import power_fields
from dvnfp.formats.scenarios.reader import VERSION
from dvnfp.model import units
from dvnfp.model.topology import DEFAULT_SITE, CloudLink, Link
from dvnfp.scenario import Scenario
from dvnfp.schema import Table

_SETTINGS = ("traffic", "planner", "protocol", "sim", "ground")
# Released readers do not know these, so they are written only if set, and their defaults must never change.
_ADDED_SETTINGS = ("races", "down_limit_s", "warm_up_slots", "resources", "options", "transit_only")
_UNRELEASED_SETTINGS = (
    *("plan_limit_s", "warm_up_slots", "handover_margin_ms", "site", "options", "transit_only"),
    *("resources", "classes", "destination_within_km", "destination_within_hops"),
)


@dataclass(frozen=True)
class _Verbatim:
    """A planner's option, which must be read back with its type: 2.0 is not written as 2."""

    value: object

    def text(self) -> str:
        if isinstance(self.value, dict):
            return _value({key: _Verbatim(each) for key, each in self.value.items()})
        if isinstance(self.value, list):
            return _value(list(map(_Verbatim, self.value)))
        return repr(self.value) if isinstance(self.value, float) else _value(self.value)


def format_scenario(scenario: Scenario, *, for_released: bool = False) -> str:
    """A scenario as explicit TOML, which needs no other file.

    Every setting is written, lest a default change. With `for_released`, it lacks the settings that a client
    of release 1ddc854 would refuse.
    """

    def written(table: Table) -> dict[str, Any]:
        return {
            key: value
            for key, value in table
            if not (key in _ADDED_SETTINGS and value == type(table).model_fields[key].default)
            and not (key in _UNRELEASED_SETTINGS and for_released)
        }

    topology, sky = scenario.topology, scenario.sky
    tables: list[tuple[str, dict[str, Any]]] = []
    ((usual_power, _),) = Counter(s.power for s in topology.satellites).most_common(1)
    if len(topology.powered) < len(topology.satellites):
        usual_power = None
    for index, s in enumerate(topology.satellites):
        sizes = {
            "cpu": units.written(s.cpu_millicores),
            "memory_gb": units.written(s.memory_mb),
            "resources": {name: units.written(size) for name, size in s.resources.items()} or None,
            "power": power_fields(s.power) if s.power and s.power != usual_power else None,
        }
        shell = {"shell": sky.shells[index]} if sky and sky.shells else {}
        orbit = {"plane": sky.planes[index], "orbit": dict(sky.orbits[index])} if sky else {}
        tables.append(("[[satellites]]", {"id": s.id} | sizes | shell | orbit))
    for link in topology.links:
        geometric = {"delay_ms": None} if sky else {}
        tables.append(
            ("[[links]]", {"ends": link.ends} | _line(link) | geometric | {"duplex": link.duplex or None})
        )
    if sky:
        for name, (lat, lon), kbps in sky.cloud_sites:
            site = {"id": name, "lat": lat, "lon": lon, "bandwidth_mbps": units.written(kbps)}
            tables.append(("[[cloud_sites]]", site))
        tables.append(("[sky]", written(sky.settings)))
    for line in () if sky else topology.cloud_links:
        named = {"site": None if line.site == DEFAULT_SITE else line.site}
        tables.append(("[[cloud_links]]", {"satellite": line.satellite} | _line(line) | named))
    if usual_power:
        tables.append(("[power]", power_fields(usual_power)))
    for name in _SETTINGS:
        settings = written(getattr(scenario, name))
        classes, options = settings.pop("classes", ()), settings.pop("options", None)
        tables += [(f"[{name}]", settings)] if _entries(settings) else []
        for each in classes:
            # In a class, an empty list is not the same as none.
            own: dict[str, Any] = {key: [] if value == () else value for key, value in each.given.items()}
            tables.append(("[[traffic.classes]]", {"name": each.name, "share": each.share} | own))
        tables += [("[planner.options]", {k: _Verbatim(v) for k, v in options.items()})] if options else []
    tables += [("[[faults]]", dict(fault)) for fault in scenario.faults]
    tables += [("[[left_out]]", satellite._asdict()) for satellite in (sky.left_out if sky else ())]

    access_delay_ms = units.written(topology.access_delay_us)
    head = {"version": VERSION, "name": scenario.name, "access_delay_ms": access_delay_ms}
    blocks = [_entries(head), *([header, *_entries(table)] for header, table in tables)]
    return "\n".join("\n".join(block) + "\n" for block in blocks)


def digest(scenario: Scenario, *settings: str, with_epoch: bool = False) -> str:
    """A SHA-256 of a scenario's topology and orbits, and of the protocol settings that are named.

    It takes no account of the file format, which may change. `with_epoch` adds the sky's `epoch_s` and
    `patience_s`.
    """
    topology, sky = scenario.topology, scenario.sky
    parts: list[object] = [
        [(s.id, s.cpu_millicores, s.memory_mb) for s in topology.satellites],
        # A length that is worked out may differ in its last digit from machine to machine.
        [
            (link.ends, link.bandwidth_kbps, 0 if sky else link.delay_us, link.duplex)
            for link in topology.links
        ],
        [(link.satellite, link.site, link.bandwidth_kbps, link.delay_us) for link in topology.cloud_links],
        topology.access_delay_us,
        [float(getattr(scenario.protocol, setting)) for setting in settings],
    ]
    if sky:
        geometry = "start", "time_scale", "step_s", "min_elevation_deg", "cross_plane_max_lat_deg"
        timing = ("epoch_s", "patience_s") if with_epoch else ()
        parts += [
            [_value(dict(orbit)) for orbit in sky.orbits],
            sky.planes,
            [_value(site.point) for site in sky.cloud_sites],
            [_value(getattr(sky.settings, key)) for key in (*geometry, *timing)],
        ]
        if sky.shells or sky.settings.max_range_km:  # released digests have neither
            parts += [sky.shells, _value(sky.settings.max_range_km or 0)]
    if topology.further_names or topology.powered:  # released digests lack these too
        parts.append([(s.resources, s.power) for s in topology.satellites])
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _line(link: Link | CloudLink) -> dict[str, Any]:
    return {"bandwidth_mbps": units.written(link.bandwidth_kbps), "delay_ms": units.written(link.delay_us)}


def _entries(table: dict[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value not in (None, ())]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value(value: object) -> str:
    """A value as TOML. tomli-w does only the quoting, since it would spread a pair over four lines."""
    if isinstance(value, _Verbatim):
        return value.text()
    if isinstance(value, dict):
        return f"{{ {', '.join(_entries(value))} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")

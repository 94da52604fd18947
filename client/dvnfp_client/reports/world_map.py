"""One moment of a constellation with orbits, over a map of the world."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from dvnfp import Point, Scenario
from dvnfp.model.resources import Resource
from dvnfp.orbits.geometry import Floats, beneath_deg
from dvnfp.orbits.motion import Motion
from dvnfp.scenario import timeline_of
from dvnfp_client.reports import charts
from dvnfp_client.terminal import sky_notes

_LAND = Path(__file__).with_name("land.json")
_MOST_LABELLED = 100


def draw(
    scenario: Scenario, at_us: int, use: Mapping[Resource, float] | None, sites: Sequence[Point]
) -> Figure:
    sky, motion = scenario.sky, timeline_of(scenario)
    assert sky
    assert isinstance(motion, Motion)
    topology, positions = motion.topology(at_us), motion.positions(at_us)
    index = {satellite: number for number, satellite in enumerate(topology.ids)}
    crowding = max(1.0, math.sqrt(len(index) / 100))
    figure, (axes,) = charts.panels(1, width_in=11, height_in=6.1)
    axes.add_collection(PolyCollection(json.loads(_LAND.read_text())["land"], color="#e4e4df", linewidth=0))
    if sites:
        lats, lons = np.array(sites).T
        axes.scatter((lons + 180) % 360 - 180, lats, s=6, color="#555555", linewidth=0, label="Users")

    for in_plane, colour, label in (
        (True, charts.BLUE, "Link in a plane"),
        (False, charts.GREEN, "Between planes"),
    ):
        pairs = [[index[end] for end in link.ends] for link in topology.links]
        arcs = [
            piece
            for a, b in pairs
            if (sky.planes[a] == sky.planes[b]) == in_plane
            for piece in _arc(positions[a], positions[b], steps=round(24 / crowding))
        ]
        axes.add_collection(
            LineCollection(arcs, color=colour, linewidth=1 / crowding, alpha=0.8, label=label)
        )

    lats, lons = beneath_deg(positions)
    for number, (name, (lat, lon), _) in enumerate(sky.cloud_sites):
        lon = (lon + 180) % 360 - 180
        label = "" if number else "Cloud site"
        axes.scatter(lon, lat, s=90, marker="*", color=charts.RED, zorder=4, label=label)
        axes.annotate(
            name[:20], (lon, lat), (5, -9), textcoords="offset points", color=charts.RED, fontsize=8
        )
    gateways = {link.satellite for link in topology.cloud_links}
    for is_gateway, marker, label in (False, "o", "Satellite"), (True, "s", "Gateway"):
        group = [satellite for satellite in topology.ids if (satellite in gateways) == is_gateway]
        rows = [index[satellite] for satellite in group]
        fills = (
            [_percent(scenario, use, satellite) for satellite in group]
            if use
            else [100 * (not is_gateway)] * len(group)
        )
        dots = axes.scatter(
            lons[rows],
            lats[rows],
            36 / crowding**1.5,
            fills,
            marker=marker,
            cmap="viridis_r",
            vmin=0,
            vmax=100,
            edgecolors="#333333",
            linewidth=0.5 / crowding,
            zorder=3,
            label=label,
        )
    if use:
        figure.colorbar(dots, ax=axes, shrink=0.7, pad=0.01, label="The fuller of CPU and memory (%)")
    for satellite, row in index.items() if len(index) <= _MOST_LABELLED else ():
        place = float(lons[row]), float(lats[row])
        axes.annotate(
            satellite.split()[-1][:12] if satellite.strip() else satellite,
            place,
            (4, 3),
            textcoords="offset points",
            fontsize=6.5,
        )

    axes.set(
        xlim=(-180, 180), ylim=(-90, 90), aspect=1, xticks=range(-180, 181, 60), yticks=range(-90, 91, 30)
    )
    axes.set(
        xlabel="Longitude",
        ylabel="Latitude",
        title=f"{scenario.name}, {sky_notes.time_text(sky.unix_s(at_us))}",
    )
    figure.legend(loc="outside lower center", ncols=6, markerscale=crowding**0.5)
    return figure


def _percent(scenario: Scenario, use: Mapping[Resource, float], satellite: str) -> float:
    topology = scenario.topology
    return max(100 * use[r] / (topology.capacity[r] or 1) for r in topology.owned[satellite][:2])


def _arc(start: Floats, end: Floats, steps: int) -> Iterator[Floats]:
    """The ground beneath a link. One that crosses the map's edge is drawn on both sides."""
    lats, lons = beneath_deg(np.linspace(start, end, max(2, steps)))
    lons = np.unwrap(lons, period=360)
    for shift in (0, *[360] * bool(lons.min() < -180), *[-360] * bool(lons.max() > 180)):
        yield np.stack([lons + shift, lats], axis=1)

"""One moment of a constellation with orbits, over a map of the world."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure

from dvnfp import Placement, Point, Request, Scenario
from dvnfp.model.resources import Resource
from dvnfp.orbits.geometry import Floats, beneath_deg, night_outline, position_of
from dvnfp.orbits.motion import Motion
from dvnfp.scenario import timeline_of
from dvnfp_client.reports import charts
from dvnfp_client.terminal import sky_notes

_LAND = Path(__file__).with_name("land.json")
_MOST_LABELLED = 100
_MOST_AS_SHAPES = 400  # more are drawn as one picture, which a browser shows at once
_MOST_LINKED = 2000  # beyond this, links would hide the map
_ROUTE = "#d1258a"


class WorldMap:
    def __init__(self, scenario: Scenario, at_us: int) -> None:
        sky, motion = scenario.sky, timeline_of(scenario)
        assert sky
        assert isinstance(motion, Motion)
        self._scenario, self._sky, self._at_us = scenario, sky, at_us
        self._topology, self._positions = motion.topology(at_us), motion.positions(at_us)
        self._lats, self._lons = beneath_deg(self._positions)
        self._rows = {satellite: row for row, satellite in enumerate(self._topology.ids)}
        self._crowding = max(1.0, math.sqrt(len(self._rows) / 100))
        self._is_a_picture = len(self._rows) > _MOST_AS_SHAPES
        self._title = f"{scenario.name}, {sky_notes.time_text(sky.unix_s(at_us))}"

    def of_shells(self, users: Sequence[Point]) -> Figure:
        figure, axes = self._earth(users)
        self._add_links(axes)
        shells = sky_notes.shells(self._sky)
        for number, shell in enumerate(shells):
            # The strong colours of the table first, and then its pale ones.
            colour = colormaps["tab20"]((2 * number + number // 10) % 20)
            label = f"{shell.name}: {len(shell.rows):,}"
            self._add_dots(axes, shell.rows, max(3, 36 / self._crowding**1.2), color=colour, label=label)
        return self._finished(figure, axes)

    def of_load(
        self,
        users: Sequence[Point],
        use: Mapping[Resource, float],
        chains: Sequence[tuple[Request, Placement]],
    ) -> Figure:
        figure, axes = self._earth(users)
        if not self._is_a_picture:
            self._add_links(axes)
        percents = np.array([_percent(self._scenario, use, satellite) for satellite in self._rows])
        size = 36 / self._crowding**0.6
        self._add_dots(axes, np.flatnonzero(percents == 0).tolist(), size / 4, color="#b4bac2", label="Idle")
        busy = [row for row in percents.argsort().tolist() if percents[row]]  # the fullest on top
        scale = {"cmap": "viridis_r", "vmin": 0, "vmax": max(1, percents.max())}
        dots = self._add_dots(axes, busy, size, c=percents[busy], **scale)
        figure.colorbar(dots, ax=axes, shrink=0.7, pad=0.01, label="The fullest of its resources (%)")
        arcs = [arc for each in chains for a, b in pairwise(self._way(*each)) for arc in _arc(a, b, steps=8)]
        if arcs:
            axes.add_collection(LineCollection(arcs, color=_ROUTE, linewidth=1.2, zorder=4, label="A route"))
        return self._finished(figure, axes)

    def of_charge(self, shares: Mapping[str, float]) -> Figure:
        figure, axes = self._earth([])
        percents, rows = [100 * share for share in shares.values()], [self._rows[s] for s in shares]
        scale = {"cmap": "viridis", "vmin": min(99, *percents), "vmax": 100}
        dots = self._add_dots(axes, rows, 48 / self._crowding**0.6, c=percents, **scale)
        figure.colorbar(dots, ax=axes, shrink=0.7, pad=0.01, label="Lowest charge (%)")
        return self._finished(figure, axes)

    def _add_night(self, axes: Axes) -> None:
        """Shade the night, and mark the satellites in eclipse: one stays sunlit some way into the night."""
        outline = night_outline(self._sky.unix_s(self._at_us))
        axes.fill(*np.array(outline).T, color="#1c2430", alpha=0.13, linewidth=0, label="Night")
        motion = timeline_of(self._scenario)
        if dark := [row for s, row in self._rows.items() if not motion.daylight(s).is_sunlit(self._at_us)]:
            size = 130 / self._crowding**1.2
            self._add_dots(axes, dark, size, color="#1c2430", alpha=0.45, label="In eclipse").set_zorder(2.5)

    def _way(self, request: Request, placement: Placement) -> list[Floats]:
        """The positions that a chain passes, from the user to the destination."""
        routes = [[self._positions[self._rows[s]] for s in route] for route in placement.routes]
        site = [position_of(each.point) for each in self._sky.cloud_sites if each.id == placement.site]
        first, last = (
            [position_of(end)] if end else [] for end in (request.source_point, request.destination_point)
        )
        return [*first, *routes[0], *site, *chain(*routes[1:]), *last]

    def _earth(self, users: Sequence[Point]) -> tuple[Figure, Axes]:
        figure, (axes,) = charts.panels(1, width_in=11, height_in=6.9)
        axes.add_collection(
            PolyCollection(json.loads(_LAND.read_text())["land"], color="#e4e4df", linewidth=0)
        )
        if self._topology.powered:
            self._add_night(axes)
        if users:
            lats, lons = np.array(users).T
            marks = axes.scatter(
                _wrapped(lons), lats, s=9, color="#222222", marker="^", linewidth=0, label="Users"
            )
            marks.set(
                zorder=2 if len(users) > _MOST_AS_SHAPES else 5, rasterized=len(users) > _MOST_AS_SHAPES
            )
        for number, (name, (lat, lon), _) in enumerate(self._sky.cloud_sites):
            place, label = (_wrapped(lon), lat), "" if number else "Cloud site"
            axes.scatter(*place, s=90, marker="*", color=charts.RED, zorder=6, label=label)
            text = axes.annotate(name[:20], place, (5, -9), textcoords="offset points", fontsize=8, zorder=6)
            text.set(color=charts.RED, bbox={"facecolor": "white", "linewidth": 0, "alpha": 0.8, "pad": 1})
        return figure, axes

    def _add_links(self, axes: Axes) -> None:
        if len(self._rows) > _MOST_LINKED:
            return
        pairs = [[self._rows[end] for end in link.ends] for link in self._topology.links]
        planes, steps = self._sky.planes, round(24 / self._crowding)
        for in_plane, colour, label in (
            (True, charts.BLUE, "Link in a plane"),
            (False, charts.GREEN, "Between planes"),
        ):
            chosen = [(a, b) for a, b in pairs if (planes[a] == planes[b]) == in_plane]
            arcs = [arc for a, b in chosen for arc in _arc(self._positions[a], self._positions[b], steps)]
            lines = LineCollection(arcs, color=colour, linewidth=1 / self._crowding, alpha=0.8, label=label)
            axes.add_collection(lines).set_rasterized(self._is_a_picture)

    def _add_dots(self, axes: Axes, rows: list[int], size: float, **looks: Any) -> PathCollection:
        places = self._lons[rows], self._lats[rows]
        return axes.scatter(*places, s=size, linewidth=0, zorder=3, rasterized=self._is_a_picture, **looks)

    def _finished(self, figure: Figure, axes: Axes) -> Figure:
        for satellite, row in self._rows.items() if len(self._rows) <= _MOST_LABELLED else ():
            name = satellite.split()[-1][:12] if satellite.strip() else satellite
            place = float(self._lons[row]), float(self._lats[row])
            axes.annotate(name, place, (4, 3), textcoords="offset points", fontsize=6.5)
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
        axes.set(aspect=1, xlabel="Longitude", ylabel="Latitude", title=self._title)
        for mark in figure.legend(loc="outside lower center", ncols=5).legend_handles:
            if isinstance(mark, PathCollection):
                mark.set_sizes([40])
        return figure


def _wrapped(lon_deg: Any) -> Any:
    return (lon_deg + 180) % 360 - 180


def _percent(scenario: Scenario, use: Mapping[Resource, float], satellite: str) -> float:
    topology = scenario.topology
    return max(100 * use[r] / (topology.capacity[r] or 1) for r in topology.hosting[satellite].values())


def _arc(start: Floats, end: Floats, steps: int) -> Iterator[Floats]:
    """The ground beneath a link. One that crosses the map's edge is drawn on both sides."""
    lats, lons = beneath_deg(np.linspace(start, end, max(2, steps)))
    lons = np.unwrap(lons, period=360)
    for shift in (0, *[360] * bool(lons.min() < -180), *[-360] * bool(lons.max() > 180)):
        yield np.stack([lons + shift, lats], axis=1)

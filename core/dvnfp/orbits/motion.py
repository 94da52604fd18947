"""The timeline of a scenario with orbits. Each step has the geometry of its first instant.

It is a function of the scenario alone, so every daemon derives the same one, and none needs telling.
"""

from dataclasses import replace
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dvnfp.model.request import Point, Request
from dvnfp.model.timeline import Position, Timeline
from dvnfp.model.topology import CloudLink, Link, Pairs, Topology, in_order
from dvnfp.model.units import ms_to_us, s_to_us
from dvnfp.orbits.eclipses import Eclipses
from dvnfp.orbits.geometry import Fleet, Floats, beneath_deg, geodetic, in_reach, in_view, light_us, look
from dvnfp.orbits.service import Service
from dvnfp.orbits.settings import Sky

# Over a longer period, the likeliest ingress is too often in another plane than the true one.
_PERIODS_A_STAY = 6


class _Moment(NamedTuple):
    positions: Floats
    link_delays_us: NDArray[np.int64]
    links_exist: NDArray[np.bool_]


class _Sight(NamedTuple):
    delays_us: dict[str, int]  # to each satellite above the least elevation
    stand_in: tuple[str, ...]  # the nearest one, if there is none


class Motion(Timeline):
    def __init__(self, frame: Topology, sky: Sky) -> None:
        super().__init__(frame)
        settings = sky.settings
        self._sky = sky
        self._fleet = Fleet(sky.orbits, settings.start.timestamp())
        self._rows = index = {satellite: number for number, satellite in enumerate(frame.ids)}
        ends = np.array([[index[end] for end in link.ends] for link in frame.links], dtype=np.int64)
        self._firsts, self._seconds = ends.reshape(-1, 2).T
        self._link_numbers = {in_order(*link.ends): number for number, link in enumerate(frame.links)}
        self._link_ends = list(self._link_numbers)
        self._service = Service(frame.ids, sky, self._fleet)
        self._in_plane = np.take(sky.planes, self._firsts) == np.take(sky.planes, self._seconds)
        self._epoch_us = s_to_us(settings.epoch_s)
        self._step_us, self.stay_us, self.longest_gap_us = (
            s_to_us(length_s / settings.time_scale) if settings.time_scale else 0
            for length_s in (settings.step_s, settings.stay_s, settings.patience_s)
        )
        if settings.handover_margin_ms is not None:
            self.handover_margin_us = ms_to_us(settings.handover_margin_ms)
        self._eclipses: dict[str, Eclipses] = {}
        self._moment = lru_cache(maxsize=256)(self._find_moment)
        self._serving = lru_cache(maxsize=256)(self._find_serving)
        self._sight = lru_cache(maxsize=65536)(self._find_sight)
        self._seen_throughout = lru_cache(maxsize=32768)(self._find_seen_throughout)
        self._missing = lru_cache(maxsize=64)(self._find_missing)
        self._topology = lru_cache(maxsize=32)(self._find_topology)
        self._covering = lru_cache(maxsize=16384)(self._find_covering)

    def positions(self, at_us: int) -> Floats:
        return self._moment(self._steps(at_us)[0]).positions

    def position(self, satellite: str, at_us: int) -> Position | None:
        (place,) = self.daylight(satellite).fleet.positions(self._sky.unix_s(at_us))
        return None if np.isnan(place).any() else Position(*geodetic(place))

    def daylight(self, satellite: str) -> Eclipses:
        if satellite not in self._eclipses:
            self._eclipses[satellite] = Eclipses(self._sky.orbits[self._rows[satellite]], self._sky.settings)
        return self._eclipses[satellite]

    def link_delays_us(self, at_us: int) -> list[int]:
        """The delay of each of the frame's links at that time, whether it exists then or not."""
        delays_us: list[int] = self._moment(self._steps(at_us)[0]).link_delays_us.tolist()
        return delays_us

    def delay_us(self, a: str, b: str, at_us: int) -> int:
        return int(self._moment(self._steps(at_us)[0]).link_delays_us[self._link_numbers[in_order(a, b)]])

    def cloud_delay_us(self, gateway: str, site: str, at_us: int) -> int | None:
        point = next(each.point for each in self._sky.cloud_sites if each.id == site)
        return self._sight(point, None, self._steps(at_us)[0]).delays_us.get(gateway)

    def interrupted(self, from_us: int, until_us: int | None = None) -> Pairs:
        return self._missing(self._steps(from_us, until_us), False)

    def absent(self, from_us: int, until_us: int) -> Pairs:
        return self._missing(self._steps(from_us, until_us), True)

    def next_step_us(self, at_us: int) -> int | None:
        return self._epoch_us + self._steps(at_us).stop * self._step_us if self._step_us else None

    def periods(self, from_us: int, until_us: int) -> list[tuple[int, int]]:
        if not self._step_us:
            return super().periods(from_us, until_us)
        steps, size = self._steps(from_us, until_us), max(1, self.stay_us // self._step_us // _PERIODS_A_STAY)
        starts_us = [
            self._epoch_us + n * size * self._step_us for n in range(steps[0] // size, steps[-1] // size + 1)
        ]
        return [(start_us, start_us + size * self._step_us - 1) for start_us in starts_us]

    def topology(self, from_us: int, until_us: int | None = None) -> Topology:
        return self._topology(self._steps(from_us, until_us))

    def located(self, request: Request, from_us: int, until_us: int | None = None) -> Request:
        steps, shell = self._steps(from_us, until_us), self._service.shell_for(request)
        if point := request.source_point:
            seen = self._seen_throughout(point, shell, steps)
            request = replace(request, source_point=None, source=(*seen,), uplinks_us=(*seen.values(),))
        if point := request.destination_point:
            seen = self._seen_throughout(point, shell, steps)
            request = replace(
                request, destination_point=None, destination=(*seen,), downlinks_us=(*seen.values(),)
            )
        return request

    def covering(self, request: Request, from_us: int, until_us: int | None = None) -> tuple[str, ...]:
        if not request.source_point:
            return request.source
        return self._covering(
            request.source_point, self._service.shell_for(request), self._steps(from_us, until_us)
        )

    def _steps(self, from_us: int, until_us: int | None = None) -> range:
        if not self._step_us:
            return range(1)
        first = max(0, from_us - self._epoch_us) // self._step_us
        last = first if until_us is None else max(first, (until_us - self._epoch_us) // self._step_us)
        return range(first, last + 1)

    def _find_moment(self, step: int) -> _Moment:
        settings = self._sky.settings
        positions = self._fleet.positions(settings.start.timestamp() + step * settings.step_s)
        firsts, seconds = positions[self._firsts], positions[self._seconds]
        is_low = np.abs(beneath_deg(positions)[0]) <= settings.cross_plane_max_lat_deg
        exist = in_reach(firsts, seconds, settings.max_range_km)
        exist &= self._in_plane | (is_low[self._firsts] & is_low[self._seconds])
        return _Moment(positions, light_us(np.linalg.norm(seconds - firsts, axis=1)), exist)

    def _find_missing(self, steps: range, throughout: bool) -> Pairs:
        exist = np.array([self._moment(step).links_exist for step in steps])
        (missing,) = np.nonzero(~(exist.any(axis=0) if throughout else exist.all(axis=0)))
        return Pairs(self._link_ends[number] for number in missing)

    def _find_serving(self, shell: int | None, step: int) -> Floats:
        return self._moment(step).positions[self._service.rows(shell)]

    def _find_sight(self, point: Point, shell: int | None, step: int) -> _Sight:
        rows, ids = self._service.rows(shell), self.frame.ids
        positions = self._serving(shell, step)
        seen, ranges_km = in_view(point, positions, self._sky.settings.min_elevation_deg)
        if not len(seen):
            nearest = np.nan_to_num(look(point, positions)[1], nan=np.inf).argmin()
            return _Sight({}, (ids[rows[nearest]],))
        return _Sight(
            dict(zip([ids[row] for row in rows[seen].tolist()], light_us(ranges_km).tolist(), strict=True)),
            (),
        )

    def _find_seen_throughout(self, point: Point, shell: int | None, steps: range) -> dict[str, int]:
        """The satellites that a point sees in every step, each with its longest delay, the nearest first."""
        sights = [self._sight(point, shell, step).delays_us for step in steps]
        longest_us = sights[0]
        for sight in sights[1:]:
            longest_us = {s: max(us, sight[s]) for s, us in longest_us.items() if s in sight}
        return dict(sorted(longest_us.items(), key=itemgetter(1)))

    def _find_covering(self, point: Point, shell: int | None, steps: range) -> tuple[str, ...]:
        sights = [self._sight(point, shell, step) for step in steps]
        return tuple(sorted({s for sight in sights for s in sight.delays_us or sight.stand_in}))

    def _find_topology(self, steps: range) -> Topology:
        moments = [self._moment(step) for step in steps]
        exist = np.all([moment.links_exist for moment in moments], axis=0).tolist()
        delays_us = np.max([moment.link_delays_us for moment in moments], axis=0).tolist()
        return replace(
            self.frame,
            links=tuple(
                Link(link.ends, link.bandwidth_kbps, delay_us, link.duplex)
                for link, delay_us, exists in zip(self.frame.links, delays_us, exist, strict=True)
                if exists
            ),
            cloud_links=tuple(
                CloudLink(satellite, site.bandwidth_kbps, delay_us, site.id)
                for site in self._sky.cloud_sites
                for satellite, delay_us in self._seen_throughout(site.point, None, steps).items()
            ),
        )

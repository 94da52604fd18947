"""The floor of each battery, and a summary's figures of energy, in watts and seconds of the orbits' clock."""

import math
from collections.abc import Iterator

from dvnfp.model.power import Daylight, Power
from dvnfp.model.resources import CPU
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.verify.constraints import Span, Violation
from dvnfp.verify.over_time import SpanEvents

_TOLERANCE = 1e-6  # of a full charge, for the rounding of floats and of written times
_J_A_WH = 3600


class _Course:
    """The charge of one battery, as time goes on."""

    def __init__(self, power: Power, daylight: Daylight) -> None:
        self.power, self._daylight = power, daylight
        self.full_j = self.stored_j = self.least_j = power.battery_mwh / 1000 * _J_A_WH
        self.drawn_j = 0.0
        self.cpu_millicores = 0
        self.last_request: str | None = None  # the latest that was placed on its satellite
        self._clock_us = 0

    def follow(self, until_us: int, warm_us: int) -> Iterator[float]:
        """Run the battery until `until_us`, and yield its charge, as a share, after each phase."""
        solar_w, idle_w, cpu_w = (mw / 1000 for mw in self.power[:3])
        last_us, counted_from_us = self._daylight.clock_us(until_us), self._daylight.clock_us(warm_us)
        while self._clock_us < last_us:
            end_us, is_sunlit = next(self._daylight.phases(self._clock_us))
            is_counted = self._clock_us >= counted_from_us
            end_us = min(end_us, last_us, last_us if is_counted else counted_from_us)
            net_w = (solar_w if is_sunlit else 0) - idle_w - cpu_w * self.cpu_millicores / 1000
            before_j = self.stored_j
            self.stored_j = min(self.full_j, before_j + net_w * (end_us - self._clock_us) / 1e6)
            self.least_j = min(self.least_j, self.stored_j) if is_counted else self.stored_j
            self.drawn_j += max(0, before_j - self.stored_j) * is_counted
            self._clock_us = end_us
            yield self.stored_j / self.full_j


class Batteries:
    """Finds each battery that falls below its floor, and works out the figures of energy.

    Each is followed for two orbits after the last lifetime, since a night may still be to come.
    """

    def __init__(self, scenario: Scenario, last_end_us: int) -> None:
        self.violations: list[Violation] = []
        self._scenario, self._last_end_us = scenario, last_end_us
        self._warm_us = scenario.traffic.warm_us
        self._courses = self._new_courses()
        self._events = SpanEvents()
        self._broken: set[str] = set()
        self._metrics: dict[str, float] = {}

    def add(self, span: Span) -> None:
        if self._courses and span.claimed.hosts:
            self._events.add(span, span.sure_until_us)

    def advance(self, until_us: float = math.inf) -> None:
        for at_us, starts, span in self._events.before(until_us):
            if at_us > self._last_end_us:
                self._take_figures()
            for host in dict.fromkeys(span.claimed.hosts or ()):
                if course := self._courses.get(host):
                    self._follow(host, at_us)
                    course.cpu_millicores += span.takes["host", host, CPU] * (1 if starts else -1)
                    course.last_request = span.request.id if starts else course.last_request
        if until_us == math.inf:
            self._take_figures()
            for satellite in self._courses:
                self._follow(satellite, self._last_end_us + self._afterwards_us(satellite))

    def metrics(self) -> dict[str, float]:
        return self._metrics

    def _follow(self, satellite: str, until_us: int) -> None:
        course = self._courses[satellite]
        floor = course.power.floor_ppm / 1e6
        for share in course.follow(until_us, self._warm_us):
            if share < floor - _TOLERANCE and satellite not in self._broken:
                self._broken.add(satellite)
                detail = f"the battery of {satellite!r} falls to {share:.2%}, below its floor of {floor:.2%}"
                self.violations.append(
                    Violation(course.last_request, "battery floor", f"by {until_us / 1e6} s, {detail}")
                )

    def _take_figures(self) -> None:
        if self._metrics or not self._courses:
            return
        idle = self._new_courses()
        for satellite in self._courses:
            self._follow(satellite, self._last_end_us)
            list(idle[satellite].follow(self._last_end_us, self._warm_us))
        drawn_j, base_j = (sum(c.drawn_j for c in courses.values()) for courses in (self._courses, idle))
        self._metrics = {
            "battery_drawn_wh": drawn_j / _J_A_WH,
            "battery_drawn_by_vnfs_wh": (drawn_j - base_j) / _J_A_WH,
            "deepest_discharge": max(1 - c.least_j / c.full_j for c in self._courses.values()),
        }

    def _afterwards_us(self, satellite: str) -> int:
        sky = self._scenario.sky
        if not (sky and sky.settings.time_scale):
            return 0
        return round(2 * timeline_of(self._scenario).daylight(satellite).period_us / sky.settings.time_scale)

    def _new_courses(self) -> dict[str, _Course]:
        timeline, satellites = timeline_of(self._scenario), self._scenario.topology.satellites
        return {s.id: _Course(s.power, timeline.daylight(s.id)) for s in satellites if s.power}

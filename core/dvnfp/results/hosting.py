"""What each satellite held for VNFs as a run went on, and what that did to its battery."""

import math
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from dvnfp.limits import MAX_EARLY_S
from dvnfp.model import units
from dvnfp.model.decision import Span
from dvnfp.model.power import PJ_A_WH
from dvnfp.model.request import Request, Vnf
from dvnfp.model.resources import CPU, MEMORY
from dvnfp.results.energy import Meter
from dvnfp.scenario import Scenario, timeline_of

_EARLY_US = units.s_to_us(MAX_EARLY_S)  # no span starts more than this before its request arrives


@dataclass(frozen=True)
class SatelliteUse:
    """What placements held on one satellite: means after the warm-up, and peaks over the whole run."""

    cpu_mean: float
    cpu_peak: float
    memory_gb_mean: float
    memory_gb_peak: float
    resources: dict[str, dict[str, float]] = field(default_factory=dict)  # each further one's mean and peak
    deepest_discharge: float | None = None  # of its battery, as a share of a full charge

    def of(self, name: str) -> tuple[float, float]:
        """The mean and the peak of `cpu`, `memory_gb` or a further resource."""
        if name in self.resources:
            return self.resources[name]["mean"], self.resources[name]["peak"]
        return getattr(self, f"{name}_mean"), getattr(self, f"{name}_peak")


class Energy(NamedTuple):
    """What was drawn from the batteries, from the end of the warm-up to that of the last lifetime.

    Each figure is None where there is no battery.
    """

    battery_drawn_wh: float | None = None
    battery_drawn_by_vnfs_wh: float | None = None  # beyond what the base loads alone would have drawn
    deepest_discharge: float | None = None


@dataclass(slots=True)
class _Level:
    """The use of one resource of a satellite, as time goes on."""

    used: int = 0
    peak: int = 0
    moment: int = 0  # each change times its time

    def change(self, by: int, at_us: int) -> None:
        self.used += by
        self.moment += by * at_us
        self.peak = max(self.peak, self.used)

    def area(self, until_us: int) -> int:
        return self.used * until_us - self.moment


class Hosting:
    """Adds up what each satellite holds for VNFs over time, and follows its battery.

    Requests are added in order of arrival. A change waits until no earlier one can come.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._topology = topology = scenario.topology
        self._timeline = timeline_of(scenario)
        self._slot_us = units.s_to_us(scenario.traffic.slot_s)
        self._levels = {s: {name: _Level() for name in hosting} for s, hosting in topology.hosting.items()}
        self._meters = {satellite: self._new_meter(satellite) for satellite in topology.powered}
        self._changes: list[tuple[int, int, int, str, Vnf]] = []  # a heap; at one instant, what ends is first
        self._order = count()
        self._warm_us, self._is_warm = scenario.traffic.warm_us, False
        self._first_arrival_us: int | None = None
        self._last_arrival_us = self._last_end_us = 0

    def add(self, request: Request, spans: tuple[Span, ...]) -> None:
        if self._first_arrival_us is None:
            self._first_arrival_us = request.arrival_us
        self._last_arrival_us = request.arrival_us
        self._last_end_us = max(self._last_end_us, request.end_us or request.arrival_us)
        self._apply(request.arrival_us - _EARLY_US)
        for span in spans:
            for host, vnf in zip(span.placement.hosts, request.vnfs, strict=False):
                heappush(self._changes, (span.start_us, 1, next(self._order), host, vnf))
                if span.end_us is not None:
                    heappush(self._changes, (span.end_us, -1, next(self._order), host, vnf))

    def figures(self) -> tuple[dict[str, SatelliteUse], Energy]:
        """Each satellite's use, and the figures of energy. Call it once all requests are added."""
        from_us = max(self._warm_us, (self._first_arrival_us or 0) // self._slot_us * self._slot_us)
        until_us = (max(from_us, self._last_arrival_us) // self._slot_us + 1) * self._slot_us
        self._apply(until_us)
        means = {
            satellite: {
                name: level.area(until_us) / (until_us - from_us) / 1000 for name, level in levels.items()
            }
            for satellite, levels in self._levels.items()
        }
        self._apply(math.inf)
        depths, energy = self._energy()

        def use(satellite: str) -> SatelliteUse:
            levels = self._levels[satellite].items()
            each = {
                name: {"mean": means[satellite][name], "peak": level.peak / 1000} for name, level in levels
            }
            cpu, memory = each.pop(CPU), each.pop(MEMORY)
            return SatelliteUse(
                cpu["mean"], cpu["peak"], memory["mean"], memory["peak"], each, depths.get(satellite)
            )

        return {satellite: use(satellite) for satellite in self._levels}, energy

    def _energy(self) -> tuple[dict[str, float], Energy]:
        if not self._meters:
            return {}, Energy()
        depths, drawn_pj, base_pj = {}, 0, 0
        for satellite, meter in self._meters.items():
            self._run(meter, self._last_end_us)
            (idle := self._new_meter(satellite)).run_until(self._warm_us)
            idle.reset_figures()
            idle.run_until(self._last_end_us)
            depths[satellite] = 1 - meter.least_pj / meter.power.full_pj
            drawn_pj, base_pj = drawn_pj + meter.drawn_pj, base_pj + idle.drawn_pj
        return depths, Energy(drawn_pj / PJ_A_WH, (drawn_pj - base_pj) / PJ_A_WH, max(depths.values()))

    def _apply(self, before_us: float) -> None:
        while self._changes and self._changes[0][0] < before_us:
            at_us, sign, _, host, vnf = heappop(self._changes)
            levels, counted_us = self._levels[host], max(at_us, self._warm_us)
            for name, amount in vnf.needs.items():
                levels[name].change(sign * amount, counted_us)
            if meter := self._meters.get(host):
                self._run(meter, at_us)
                meter.cpu_millicores += sign * vnf.cpu_millicores

    def _run(self, meter: Meter, until_us: int) -> None:
        if until_us >= self._warm_us and not self._is_warm:
            self._is_warm = True
            for each in self._meters.values():
                each.run_until(self._warm_us)
                each.reset_figures()
        meter.run_until(min(until_us, self._last_end_us))

    def _new_meter(self, satellite: str) -> Meter:
        power = self._topology.powered[satellite].power
        assert power
        return Meter(power, self._timeline.daylight(satellite))

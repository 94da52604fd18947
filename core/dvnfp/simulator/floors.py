"""The promise that no battery falls below its floor, held against each battery's true course."""

from collections.abc import Iterator
from copy import copy

from dvnfp.protocol.entry import Claim
from dvnfp.results.energy import Meter
from dvnfp.scenario import timeline_of
from dvnfp.simulator.fault_injection import VirtualNetwork

_ROUNDING = 1e-9  # of a share of a full charge
_ORBITS_AHEAD = 2  # after the last lifetime; what has no end is followed as far as that
_STILL_AHEAD_US = 86_400 * 10**6  # how far ahead to look where nothing orbits


class Floors:
    """The true charge of every battery, under what its satellite has granted.

    A reservation draws power until it is freed or its lifetime ends, even while its daemon is down. Each
    battery goes by its own satellite's clock, as lifetimes do.
    """

    def __init__(self, network: VirtualNetwork) -> None:
        self._network = network
        timeline, satellites = timeline_of(network.scenario), network.scenario.topology.satellites
        self._meters = {s.id: Meter(s.power, timeline.daylight(s.id)) for s in satellites if s.power}
        self._loads: dict[str, dict[Claim, tuple[int, int | None]]] = {s: {} for s in self._meters}
        sky = network.scenario.sky
        scale = sky.settings.time_scale if sky else 0
        self._ahead_us = {
            s: round(_ORBITS_AHEAD * timeline.daylight(s).period_us / scale) if scale else _STILL_AHEAD_US
            for s in self._meters
        }

    def __contains__(self, satellite: str) -> bool:
        return satellite in self._meters

    def set_load(self, owner: str, family: Claim, millicores: int, end_us: int | None) -> None:
        meter, loads = self._meters[owner], self._loads[owner]
        now_us = self._network.clock(owner).common_us
        list(_run(meter, loads, now_us))
        loads.pop(family, None)
        if millicores and (end_us is None or end_us > now_us):
            loads[family] = millicores, end_us

    def overestimate(self, owner: str) -> str | None:
        """A complaint if an owner takes its battery to be fuller than it is; else None.

        Its next grant could then break the floor.
        """
        meter, now = self._meters[owner], self._network.clock(owner)
        list(_run(meter, self._loads[owner], now.common_us))
        believed, share = self._network.agents[owner].charge(now) or 0, meter.stored_pj / meter.power.full_pj
        if believed <= share + _ROUNDING:
            return None
        return f"{owner} takes its battery to be at {believed:.2%}, and it is at {share:.2%}"

    def breach(self, owner: str) -> str | None:
        """A complaint if an owner's battery would pass the floor, if all that it holds ran to its end."""
        meter, loads = copy(self._meters[owner]), dict(self._loads[owner])
        last_us = max([self._network.clock(owner).common_us, *(end_us or 0 for _, end_us in loads.values())])
        meter.reset_figures()
        for by_us in _run(meter, loads, last_us + self._ahead_us[owner]):
            if meter.least_pj < meter.power.floor_pj:
                share = meter.least_pj / meter.power.full_pj
                return f"what {owner} has granted takes its battery to {share:.2%} by {by_us / 1e6:.1f} s"
        return None


def _run(meter: Meter, loads: dict[Claim, tuple[int, int | None]], until_us: int) -> Iterator[int]:
    """Run a meter until `until_us`, and yield each time that it stops at.

    Loads that end on the way are taken out.
    """
    ends_us = {end_us for _, end_us in loads.values() if end_us is not None and end_us < until_us}
    for at_us in (*sorted(ends_us), until_us):
        meter.cpu_millicores = sum(millicores for millicores, _ in loads.values())
        meter.run_until(at_us)
        for family in [
            family for family, (_, end_us) in loads.items() if end_us is not None and end_us <= at_us
        ]:
            del loads[family]
        yield at_us

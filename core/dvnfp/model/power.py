"""A satellite's panels and battery, and when the sun shines on it.

Energy is in picojoules, which are microwatts times microseconds of the orbits' clock.
"""

from collections.abc import Iterator
from typing import NamedTuple

FOR_EVER_US = 1 << 80  # later than any time, on either clock
PJ_A_WH = 3600 * 10**12


class Daylight:
    """When the sun shines on a satellite.

    This base class is for one that stands still: the sun always shines, and its clock is the scenario's.
    """

    period_us = 1  # of its orbit
    longest_eclipse_us = 0  # in any season

    def clock_us(self, at_us: int) -> int:
        """What the orbits' clock reads at that time of the scenario. At zero, the battery is full."""
        return max(0, at_us)

    def phases(self, from_us: int) -> Iterator[tuple[int, bool]]:
        """Each phase of sunlight or eclipse from `from_us` on: when it ends, and whether it is sunlit.

        The times are on the orbits' clock, and the phases cover all time to come.
        """
        yield FOR_EVER_US, True

    def is_sunlit(self, at_us: int) -> bool:
        """Whether the sun shines on the satellite at that time of the scenario."""
        return next(self.phases(self.clock_us(at_us)))[1]


class Power(NamedTuple):
    solar_mw: int  # in sunlight
    idle_mw: int
    cpu_mw: int  # for each reserved CPU
    battery_mwh: int
    floor_ppm: int  # the charge to stay above, in millionths of a full one

    @property
    def full_pj(self) -> int:
        return self.battery_mwh * PJ_A_WH // 1000

    @property
    def floor_pj(self) -> int:
        return self.full_pj * self.floor_ppm // 10**6

    def load_uw(self, cpu_millicores: int) -> int:
        return 1000 * self.idle_mw + self.cpu_mw * cpu_millicores

    def is_recharged(self, load_uw: int, daylight: Daylight) -> bool:
        """Whether each orbit's sunlight makes up for that load, even with the longest eclipse."""
        period_us = daylight.period_us
        return load_uw * period_us <= 1000 * self.solar_mw * (period_us - daylight.longest_eclipse_us)

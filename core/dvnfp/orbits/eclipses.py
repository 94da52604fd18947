"""When a satellite is in the Earth's shadow, which is taken to be a cylinder with no penumbra."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import count

import numpy as np

from dvnfp.model.power import Daylight
from dvnfp.model.units import s_to_us
from dvnfp.orbits.geometry import EARTH_RADIUS_KM, Fleet, altitude_km, towards_sun
from dvnfp.orbits.settings import Orbit, SkySettings

_SAMPLE_S = 10  # an eclipse that is shorter than this can be missed
_BLOCK_S = 7200  # eclipses are found for so long at a time
_KEPT_BLOCKS = 128  # more than a battery looks ahead
_MARGIN = 1.02  # on the longest eclipse: the Earth's bulge and the sun's motion add less


class Eclipses(Daylight):
    def __init__(self, orbit: Orbit, settings: SkySettings) -> None:
        self._orbit, self._start_s = orbit, settings.start.timestamp()
        self._epoch_us, self._time_scale = s_to_us(settings.epoch_s), settings.time_scale
        self.period_us = s_to_us(86_400 / orbit.revs_per_day)
        self.longest_eclipse_us = min(self.period_us, round(_MARGIN * self.period_us * _darkest_share(orbit)))
        self._block = lru_cache(maxsize=_KEPT_BLOCKS)(self._find_block)

    @cached_property
    def fleet(self) -> Fleet:
        """A fleet of this satellite alone."""
        return Fleet([self._orbit], self._start_s)

    def clock_us(self, at_us: int) -> int:
        return round(max(0, at_us - self._epoch_us) * self._time_scale)

    def phases(self, from_us: int) -> Iterator[tuple[int, bool]]:
        for number in count(from_us // (_BLOCK_S * 10**6)):
            ends_us, begins_sunlit = self._block(number)
            for index in range(bisect_right(ends_us, from_us), len(ends_us)):
                yield ends_us[index], begins_sunlit != bool(index % 2)

    def _find_block(self, number: int) -> tuple[list[int], bool]:
        """When each phase of sun or shadow ends in one block of time, and whether the first is sunlit."""
        times_s = number * _BLOCK_S + np.arange(0, _BLOCK_S + 1, _SAMPLE_S, dtype=np.float64)
        positions = self.fleet.track(self._start_s + times_s)
        behind_km = np.minimum(0, (positions * towards_sun(self._start_s + times_s)).sum(1))
        # How far it is outside the shadow. One that has decayed counts as sunlit.
        clear_km = np.nan_to_num(np.sqrt((positions**2).sum(1) - behind_km**2) - EARTH_RADIUS_KM, nan=1)
        (turns,) = np.nonzero(np.diff(clear_km >= 0))
        turns_s = times_s[turns] + _SAMPLE_S * clear_km[turns] / (clear_km[turns] - clear_km[turns + 1])
        # Whole milliseconds, so that machines which round differently nearly always agree.
        ends_us = [round(1000 * at_s) * 1000 for at_s in (*turns_s.tolist(), (number + 1) * _BLOCK_S)]
        return ends_us, bool(clear_km[0] >= 0)


def _darkest_share(orbit: Orbit) -> float:
    """The largest share of an orbit that can be in shadow.

    That is with the sun in its plane, and the shadow at its perigee or its apogee.
    """
    eccentricity, axis_km = orbit.eccentricity, EARTH_RADIUS_KM + altitude_km(orbit)
    return max(
        math.asin(min(1, EARTH_RADIUS_KM / (axis_km * ratio))) * ratio**2
        for ratio in (1 - eccentricity, 1 + eccentricity)
    ) / (math.pi * math.sqrt(1 - eccentricity**2))

"""A battery's true course, from the CPU that was reserved. It shares no arithmetic with the owners'."""

from dvnfp.model.power import Daylight, Power


class Meter:
    """Follows one battery's charge through sun and shadow, under the CPU load that it is given.

    The battery is full when the orbits' clock begins. Times are the scenario's, and never go back.
    """

    def __init__(self, power: Power, daylight: Daylight) -> None:
        self.power = power
        self.cpu_millicores = 0
        self.stored_pj = self.least_pj = power.full_pj
        self.drawn_pj = 0  # in all, whether or not the sun has made up for it since
        self._daylight = daylight
        self._clock_us = 0

    def run_until(self, at_us: int) -> None:
        power, until_us = self.power, self._daylight.clock_us(at_us)
        phases = self._daylight.phases(self._clock_us)
        while self._clock_us < until_us:
            end_us, is_sunlit = next(phases)
            net_uw = 1000 * (power.solar_mw * is_sunlit - power.idle_mw) - power.cpu_mw * self.cpu_millicores
            gain_pj = net_uw * (min(end_us, until_us) - self._clock_us)
            self.stored_pj = min(power.full_pj, self.stored_pj + gain_pj)
            self.least_pj = min(self.least_pj, self.stored_pj)
            self.drawn_pj -= min(0, gain_pj)
            self._clock_us = min(end_us, until_us)

    def reset_figures(self) -> None:
        self.least_pj, self.drawn_pj = self.stored_pj, 0

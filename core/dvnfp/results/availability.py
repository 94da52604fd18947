"""How much of the time chains could carry data, and how soon they healed."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from dvnfp.model.units import us_to_s
from dvnfp.results.lives import Life, State
from dvnfp.results.percentiles import percentile


class Availability(NamedTuple):
    """A run's figures of time up, time down and healing. One that has nothing to count over is None."""

    availability: float | None  # of the time for which chains were wanted and their state is known
    down_s: float
    down_by_faults_s: float
    down_by_motion_s: float
    unknown_s: float
    hit: int  # by a fault
    ended_down: int  # those of them that a fault had down at their end
    heal_p50_s: float | None
    heal_max_s: float | None


@dataclass
class Tally:
    times_us: Counter[State] = field(default_factory=Counter)
    hit: int = 0
    ended_down: int = 0
    heals_us: Counter[int] = field(default_factory=Counter)

    def add(self, life: Life) -> None:
        for stretch in life:
            self.times_us[stretch.state] += stretch.until_us - stretch.from_us
        if spells := fault_spells(life):
            self.hit += 1
            if spells[-1][1] == life[-1].until_us:
                self.ended_down += 1
                spells.pop()
            self.heals_us.update(until_us - from_us for from_us, until_us in spells)

    def figures(self) -> Availability:
        up_us, faults_us, motion_us, unknown_us = (self.times_us[state] for state in State)
        known_us, median_us = up_us + faults_us + motion_us, percentile(self.heals_us, 50)
        return Availability(
            availability=up_us / known_us if known_us else None,
            down_s=us_to_s(faults_us + motion_us),
            down_by_faults_s=us_to_s(faults_us),
            down_by_motion_s=us_to_s(motion_us),
            unknown_s=us_to_s(unknown_us),
            hit=self.hit,
            ended_down=self.ended_down,
            heal_p50_s=None if median_us is None else us_to_s(median_us),
            heal_max_s=us_to_s(max(self.heals_us)) if self.heals_us else None,
        )


def fault_spells(life: Life) -> list[tuple[int, int]]:
    """The start and end of each spell for which a fault had a chain down.

    A spell goes on until the chain is known to be up again.
    """
    spells = []
    for is_up, group in groupby(life, lambda stretch: stretch.state is State.UP):
        stretches = [] if is_up else list(group)
        if struck := [stretch for stretch in stretches if stretch.state is State.DOWN_BY_FAULT]:
            spells.append((struck[0].from_us, stretches[-1].until_us))
    return spells

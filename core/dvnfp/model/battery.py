"""A battery's account, and the one test of what it can power. Owners, views and controllers share it.

CPU is granted only if the charge stays above the floor for all time, supposing that every reservation runs
to its end. Whatever ends sooner only leaves more charge, so nothing that happens later can break the floor.
"""

from collections.abc import Callable, Iterator, Mapping
from heapq import nsmallest
from itertools import pairwise
from typing import NamedTuple

from dvnfp.model.power import FOR_EVER_US, Daylight
from dvnfp.model.resources import Free, Kind, Resource
from dvnfp.model.topology import Satellite

_DAY_US = 86_400 * 10**6
_FORESIGHT_US = 7 * _DAY_US  # a longer lifetime is taken to have no end, which bounds the work
_ORBITS_TO_RECOVER = 3  # after the last lifetime, by when the charge must be safe in any season
_MOST_PUBLISHED_LOADS = 16  # keeps a record small
_PJ_A_UJ = 10**6


class Charge(NamedTuple):
    """A battery at one time of the scenario, as it is stored and published. It errs towards empty."""

    at_us: int
    stored_uj: int
    loads: tuple[tuple[int | None, int], ...] = ()  # when each ends, if ever, and its millicores


class Battery:
    def __init__(self, satellite: Satellite, daylight: Daylight, charge: Charge | None = None) -> None:
        """Start from `charge`. With none, it was full when the orbits' clock began, and has had no load."""
        assert satellite.power
        self.power, self.daylight = satellite.power, daylight
        self._most_millicores = satellite.cpu_millicores
        self._full_pj, self._floor_pj = self.power.full_pj, self.power.floor_pj
        self._at_us = charge.at_us if charge else -FOR_EVER_US
        self._stored_pj = min(self._full_pj, charge.stored_uj * _PJ_A_UJ) if charge else self._full_pj
        self._loads: dict[int, int] = {}  # millicores, by when they end
        self._grantable: dict[int | None, int] = {}  # answers that still hold
        for end_us, millicores in charge.loads if charge else ():
            self.draw(millicores, end_us)

    @property
    def share(self) -> float:
        """The stored energy, as a share of a full charge."""
        return self._stored_pj / self._full_pj

    def charge(self) -> Charge:
        """The battery's state, to store or publish.

        If there are too many loads, some are merged into the next to end: those that this overstates least.
        """
        loads = sorted(self._loads.items())
        while (excess := len(loads) - _MOST_PUBLISHED_LOADS) > 0:
            harms = [cpu * (next_us - end_us) for (end_us, cpu), (next_us, _) in pairwise(loads)]
            merged = set[int]()
            # Many in each pass, so that the work is not quadratic, but no two that touch.
            for index in nsmallest(-(-excess // 2), range(len(harms)), harms.__getitem__):
                if merged.isdisjoint((index - 1, index + 1)):
                    merged.add(index)
                    loads[index + 1] = loads[index + 1][0], loads[index][1] + loads[index + 1][1]
            loads = [load for index, load in enumerate(loads) if index not in merged]
        published = tuple([(None if end_us == FOR_EVER_US else end_us, cpu) for end_us, cpu in loads])
        return Charge(self._at_us, self._stored_pj // _PJ_A_UJ, published)

    def advance(self, now_us: int) -> None:
        """Charge and discharge until `now_us`. A clock that has gone back changes nothing."""
        if now_us <= self._at_us:
            return
        from_us, until_us = self.daylight.clock_us(self._at_us), self.daylight.clock_us(now_us)
        self._stored_pj = self._stored_later_pj(from_us, until_us)
        self._at_us, self._grantable = now_us, {}
        self._loads = {end_us: cpu for end_us, cpu in self._loads.items() if end_us > now_us}

    def draw(self, millicores: int, end_us: int | None) -> None:
        """Add a load of CPU from now until `end_us`, or for ever. A negative amount takes a load away."""
        end_us = FOR_EVER_US if end_us is None else end_us
        if millicores and end_us > self._at_us:
            self._grantable = {}
            if load := self._loads.pop(end_us, 0) + millicores:
                self._loads[end_us] = load

    def assume_floor(self) -> None:
        """Lower the charge to the floor, for an owner that cannot know what it has spent."""
        self._stored_pj, self._grantable = min(self._stored_pj, self._floor_pj), {}

    def can_power(self, millicores: int, end_us: int | None) -> bool:
        """Whether that much more CPU, from now until `end_us`, keeps the charge above the floor for ever."""
        loads = dict(self._loads)
        end_us = FOR_EVER_US if end_us is None else end_us
        loads[end_us] = loads.get(end_us, 0) + millicores
        from_us, stored_pj = self.daylight.clock_us(self._at_us), self._stored_pj
        ending = self._ending(loads, from_us + _FORESIGHT_US)
        give_up_us = max([from_us, *(us for us, _ in ending if us < FOR_EVER_US)])
        give_up_us += _ORBITS_TO_RECOVER * self.daylight.period_us
        for start_us, until_us, solar_uw, load_uw in self._stretches(from_us, ending):
            if stored_pj < self._floor_pj or start_us > give_up_us:
                break
            # Loads only fall from here on, and each day then restores what a night can take.
            spare_pj = stored_pj - self._floor_pj - load_uw * self.daylight.longest_eclipse_us
            if solar_uw >= load_uw and spare_pj >= 0 and self.power.is_recharged(load_uw, self.daylight):
                return True
            stored_pj = min(self._full_pj, stored_pj + (solar_uw - load_uw) * (until_us - start_us))
        return False

    def grantable_millicores(self, end_us: int | None) -> int:
        """The most CPU for which `can_power` holds until `end_us`, up to all that the satellite has."""
        if end_us not in self._grantable:
            least, most = 0, self._most_millicores
            if self.can_power(most, end_us):
                least = most
            while least < most:
                middle = (least + most + 1) // 2
                least, most = (middle, most) if self.can_power(middle, end_us) else (least, middle - 1)
            self._grantable[end_us] = least
        return self._grantable[end_us]

    def drain_share(self, millicores: int, end_us: int | None) -> float:
        """What that much more CPU would take from the battery, as a share of all that is above the floor.

        It is counted until `end_us`, or for one orbit if there is no end.
        """
        clock_us, more_uw = self.daylight.clock_us, self.power.cpu_mw * millicores
        from_us, drawn_pj = clock_us(self._at_us), 0
        last_us = from_us + self.daylight.period_us if end_us is None else clock_us(end_us)
        last_us = min(last_us, from_us + _DAY_US)
        for start_us, until_us, solar_uw, load_uw in self._stretches(from_us, self._ending(self._loads)):
            if start_us >= last_us:
                break
            drawn_pj += min(more_uw, max(0, load_uw + more_uw - solar_uw)) * (
                min(until_us, last_us) - start_us
            )
        return drawn_pj / max(1, self._full_pj - self._floor_pj)

    def _stored_later_pj(self, from_us: int, until_us: int) -> int:
        def after(stored_pj: int, since_us: int) -> int:
            for start_us, end_us, solar_uw, load_uw in self._stretches(since_us, self._ending(self._loads)):
                length_us = min(end_us, until_us) - start_us
                stored_pj = min(self._full_pj, stored_pj + (solar_uw - load_uw) * length_us)
                if end_us >= until_us:
                    break
            return stored_pj

        # If even an empty battery would have filled in the last day, earlier eclipses need not be found.
        if (since_us := until_us - _DAY_US) > from_us:
            stored_pj = after(self._full_pj, since_us)
            if after(min(0, self._stored_pj), since_us) == stored_pj:
                return stored_pj
        return after(self._stored_pj, from_us)

    def _ending(self, loads: Mapping[int, int], horizon_us: int = FOR_EVER_US) -> list[tuple[int, int]]:
        """The loads in order of their ends, which are on the orbits' clock."""
        clock_us = self.daylight.clock_us
        pairs = [(us if us == FOR_EVER_US else clock_us(us), cpu) for us, cpu in list(loads.items())]
        return sorted([(us if us < horizon_us else FOR_EVER_US, cpu) for us, cpu in pairs])

    def _stretches(self, from_us: int, ending: list[tuple[int, int]]) -> Iterator[tuple[int, int, int, int]]:
        """The times in which nothing changes: each one's start and end, and the power in and out."""
        millicores, ends = sum([cpu for _, cpu in ending]), iter(ending)
        end_us, cpu = next(ends, (FOR_EVER_US, 0))
        for phase_until_us, is_sunlit in self.daylight.phases(from_us):
            while from_us < phase_until_us:
                while end_us <= from_us:
                    millicores -= cpu
                    end_us, cpu = next(ends, (FOR_EVER_US, 0))
                until_us = min(phase_until_us, end_us)
                yield (
                    from_us,
                    until_us,
                    1000 * self.power.solar_mw * is_sunlit,
                    self.power.load_uw(millicores),
                )
                from_us = until_us


def within_power(free: Free, battery_of: Callable[[str], Battery | None], end_us: int | None) -> Free:
    """`free`, with no more CPU than each battery can power until `end_us`."""

    def amount(resource: Resource) -> int:
        if resource.kind is Kind.CPU and (battery := battery_of(resource.owner)):
            return min(free(resource), battery.grantable_millicores(end_us))
        return free(resource)

    return amount

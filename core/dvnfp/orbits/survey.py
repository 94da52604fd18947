"""Finding a constellation in a catalogue: its planes, and the reason for leaving out each of the rest.

1. A plane is a crowd of satellites with one node, inclination and height, spread round their orbit.
2. A shell is a chain of planes of like inclination and height. Theirs may be staggered, as OneWeb's are.
3. Where a plane keeps to evenly spaced slots, a second satellite in one slot is a spare.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from statistics import median_high

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dvnfp.errors import InputError
from dvnfp.orbits.geometry import Fleet, altitude_km, apart_deg, mean_angle_deg
from dvnfp.orbits.settings import LeftOut, Orbit

Members = NDArray[np.intp]

_STALE_DAYS = 30
_LOWEST_KM = 150
_PLANE_KM = 3  # at this much lower, a satellite gains some three degrees a day on its plane
_SHELL_KM = 10
_SLOT_SHARE = 0.15  # of a slot's length: within this of its middle is on station
_ON_STATION = 0.7  # the share of a plane that must be, for it to have slots


@dataclass(frozen=True)
class Survey:
    planes: list[list[str]]
    left_out: list[LeftOut]


def newest_epoch_s(orbits: Mapping[str, Orbit]) -> float:
    """One date far in the future is a mistake, and must not make all the others old."""
    epochs_s = [orbit.epoch.timestamp() for orbit in orbits.values() if orbit.epoch]
    latest_s = median_high(epochs_s) + _STALE_DAYS * 86_400
    return max(epoch_s for epoch_s in epochs_s if epoch_s <= latest_s)


def survey(
    orbits: Mapping[str, Orbit], start_s: float, keep: Set[str], near: tuple[float | None, float | None]
) -> Survey:
    """The largest shell, or the one nearest to an inclination and an altitude, with `keep` added to it."""
    sky = _Catalogue(orbits, start_s)
    planes = sky.without_spares(sky.shell(sky.planes(keep), near))
    flying = set(np.concatenate(planes).tolist())
    nodes_deg = np.array([mean_angle_deg(sky.nodes_deg[plane]) for plane in planes])
    members = [[sky.ids[index] for index in plane] for plane in planes]
    left_out = []
    for index, satellite in enumerate(sky.ids):
        if index in flying:
            continue
        nearest = int(np.abs(apart_deg(nodes_deg, np.nan_to_num(sky.nodes_deg[index]))).argmin())
        reason, detail = sky.reasons.get(index) or sky.difference(index, planes[nearest])
        if satellite in keep and reason != "decayed":
            members[nearest].append(satellite)
        else:
            left_out.append(LeftOut(satellite, reason, detail))
    return Survey(members, left_out)


class _Catalogue:
    """Every satellite at the newest epoch, when the planes are still as their operator keeps them."""

    def __init__(self, orbits: Mapping[str, Orbit], start_s: float) -> None:
        self.ids = list(orbits)
        self.reasons: dict[int, tuple[str, str]] = {}
        fleet, at_s = Fleet(list(orbits.values()), start_s), newest_epoch_s(orbits)
        self.nodes_deg, self._phases_deg = fleet.nodes_and_phases_deg(at_s)
        self._heights_km = np.array([altitude_km(orbit) for orbit in orbits.values()])
        self._inclinations_deg = np.array([orbit.inclination_deg for orbit in orbits.values()])
        # A plane has three or more, so a small constellation's planes are far apart, and loosely kept.
        self._node_tolerance_deg = min(8, max(1.2, 360 / len(orbits)))
        is_gone = np.isnan(self.nodes_deg + fleet.positions(start_s)[:, 0]) | (self._heights_km < _LOWEST_KM)
        for index, orbit in enumerate(orbits.values()):
            age_days = abs(at_s - orbit.epoch.timestamp()) / 86_400 if orbit.epoch else 0
            if is_gone[index]:
                self.reasons[index] = "decayed", "it is no longer in orbit at the start"
            elif age_days > _STALE_DAYS:
                self.reasons[index] = "stale", f"its epoch is {age_days:,.0f} days from the others'"

    def planes(self, keep: Set[str]) -> list[Members]:
        """The densest crowd first, so that a straggler joins a plane and does not found one."""
        free = np.array([index not in self.reasons for index in range(len(self.ids))])
        crowds = {int(index): self._crowd(np.array([index]), free) for index in np.flatnonzero(free)}
        planes = []
        for index in sorted(crowds, key=lambda index: -len(crowds[index])):
            if free[index] and len(plane := self._crowd(crowds[index][free[crowds[index]]], free)) >= 3:
                free[plane] = False
                phases_deg = np.sort(self._phases_deg[plane])
                is_wanted = keep >= {self.ids[member] for member in plane}
                if is_wanted or np.diff(phases_deg, append=phases_deg[0] + 360).max() < 180:
                    planes.append(plane)
        if not planes:
            raise InputError("no three of its satellites are spread round one orbit")
        return planes

    def shell(self, planes: list[Members], near: tuple[float | None, float | None]) -> list[Members]:
        inclinations_deg, heights_km = (
            np.array([np.median(values[plane]) for plane in planes])
            for values in (self._inclinations_deg, self._heights_km)
        )
        alike = (np.abs(inclinations_deg - inclinations_deg[:, None]) <= self._node_tolerance_deg / 12) & (
            np.abs(heights_km - heights_km[:, None]) <= _SHELL_KM
        )

        def merit(shell: list[int]) -> tuple[int, int]:
            wanted_deg, wanted_km = near
            off_deg = 0 if wanted_deg is None else abs(np.median(inclinations_deg[shell]) - wanted_deg)
            off_km = 0 if wanted_km is None else abs(np.median(heights_km[shell]) - wanted_km)
            return -int(off_deg / 0.1 + off_km / _SHELL_KM), sum(len(planes[number]) for number in shell)

        shells = [sorted(shell) for shell in nx.connected_components(nx.from_numpy_array(alike))]
        candidates = sorted((planes[number] for number in max(shells, key=merit)), key=len, reverse=True)
        usual = median_high([len(plane) for plane in candidates for _ in plane])
        chosen: dict[float, Members] = {}
        for plane in candidates:
            node_deg = mean_angle_deg(self.nodes_deg[plane])
            # A few that fly just above or below a plane are its spares, and no plane of their own.
            is_apart = np.all(np.abs(apart_deg(np.array([*chosen]), node_deg)) > self._node_tolerance_deg)
            if is_apart and 4 * len(plane) >= usual:
                chosen[node_deg] = plane
        return list(chosen.values())

    def without_spares(self, planes: list[Members]) -> list[Members]:
        for plane in planes:
            for spare, holder in self._spares(plane):
                ahead_deg = apart_deg(self._phases_deg, self._phases_deg[holder])[spare]
                where = f"{abs(ahead_deg):.1f} degrees {'ahead of' if ahead_deg > 0 else 'behind'}"
                self.reasons[spare] = "spare", f"it is off the slots, {where} {self.ids[holder]}"
        return [plane[[index not in self.reasons for index in plane]] for plane in planes]

    def difference(self, index: int, plane: Members) -> tuple[str, str]:
        """How a satellite differs from the shell's nearest plane."""
        tilt_deg, usual_deg = self._inclinations_deg[index], np.median(self._inclinations_deg[plane])
        above_km = self._heights_km[index] - np.median(self._heights_km[plane])
        aside_deg = abs(apart_deg(self.nodes_deg, mean_angle_deg(self.nodes_deg[plane]))[index])
        height = f"{abs(above_km):,.0f} km {'above' if above_km > 0 else 'below'}"
        if abs(tilt_deg - usual_deg) > self._node_tolerance_deg / 4:
            return "other shell", f"its inclination is {tilt_deg:.1f} degrees, not {usual_deg:.1f}"
        if aside_deg > self._node_tolerance_deg:
            also = f", and {height} it" if abs(above_km) > _PLANE_KM else ""
            return "drifting", f"it is {aside_deg:.1f} degrees from the nearest plane{also}"
        return "off height", f"it flies {height} its plane"

    def _crowd(self, around: Members, free: NDArray[np.bool_]) -> Members:
        (level,) = np.nonzero(
            free
            & (np.abs(self._heights_km - np.median(self._heights_km[around])) <= _PLANE_KM)
            & (
                np.abs(self._inclinations_deg - self._inclinations_deg[around].mean())
                <= self._node_tolerance_deg / 4
            )
        )
        aside_deg = apart_deg(self.nodes_deg[level], mean_angle_deg(self.nodes_deg[around]))
        return level[np.abs(aside_deg) <= self._node_tolerance_deg]

    def _spares(self, plane: Members) -> list[tuple[int, int]]:
        """Each with the one that holds its slot."""
        phases_deg = self._phases_deg[plane]
        gaps_deg = np.diff(np.sort(phases_deg), append=phases_deg.min() + 360)
        likely = round(360 / max(median_high(gaps_deg.tolist()), 0.5))
        counts = range(max(2, likely - 1), likely + 2)
        slots = max(counts, key=lambda count: abs(np.exp(1j * np.radians(phases_deg * count)).sum()))
        places = (phases_deg * slots - mean_angle_deg(phases_deg * slots)) / 360
        misses = np.abs(places - np.rint(places))
        if np.mean(misses <= _SLOT_SHARE) < _ON_STATION:
            return []
        holders: dict[int, int] = {}
        pairs = [
            (int(plane[n]), holders.setdefault(round(places[n]) % slots, int(plane[n])))
            for n in misses.argsort()
        ]
        return [(index, holder) for index, holder in pairs if index != holder]

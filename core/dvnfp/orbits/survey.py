"""Finding the shells in a catalogue, and why a satellite is not on station in one.

1. A plane is a crowd of satellites with one node, inclination and height, spread round their orbit.
2. A shell is a chain of planes of like inclination and height, with all that flies among them. The planes'
   heights may be staggered, as OneWeb's are. What is left makes shells with no planes.
3. Where a plane keeps to evenly spaced slots, a second satellite in one slot is a spare.
"""

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass
from statistics import median_high

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dvnfp.orbits.geometry import Fleet, Floats, altitude_km, apart_deg, mean_angle_deg, sunk_km
from dvnfp.orbits.settings import LeftOut, Orbit

Members = NDArray[np.intp]

_STALE_DAYS = 30
_LOWEST_KM = 150
_PLANE_KM = 3  # at this much lower, a satellite gains some three degrees a day on its plane
_SHELL_KM = 10
_SUNK_KM = 25  # less may be a poor drag term, or be put right by the next manoeuvre
_THIN_PLANE_DEG = 1.5  # in a shell with no planes, nodes this near are counted as one plane
_SLOT_SHARE = 0.15  # of a slot's length: within this of its middle is on station
_ON_STATION = 0.7  # the share of a plane that must be, for it to have slots


@dataclass(frozen=True, eq=False)
class Shell:
    inclination_deg: float
    altitude_km: float
    members: list[str]
    planes: list[list[str]]  # those of them that are on station in a plane
    in_planes: int = 0  # how many fly in planes, spares included

    def __str__(self) -> str:
        return f"{len(self.members):,} at {self.inclination_deg:.1f} degrees and {self.altitude_km:,.0f} km"


def newest_epoch_s(orbits: Mapping[str, Orbit]) -> float:
    """The newest epoch of these orbits, as a Unix time, apart from any that is far beyond their median.

    One date far in the future is a mistake, and must not make all the others old.
    """
    epochs_s = [orbit.epoch.timestamp() for orbit in orbits.values() if orbit.epoch]
    latest_s = median_high(epochs_s) + _STALE_DAYS * 86_400
    return max(epoch_s for epoch_s in epochs_s if epoch_s <= latest_s)


class Survey:
    """Sorts a catalogue's satellites into shells and planes, and says why others are left out.

    It takes every satellite at the newest epoch, when the planes are still as their operator keeps them.
    """

    def __init__(self, orbits: Mapping[str, Orbit], start_s: float, keep: Set[str]) -> None:
        self.unplaceable: set[str] = set()  # nothing can make these fly
        self._ids = list(orbits)
        self._rows = {satellite: row for row, satellite in enumerate(orbits)}
        self._reasons: dict[int, tuple[str, str]] = {}
        fleet, at_s = Fleet(list(orbits.values()), start_s), newest_epoch_s(orbits)
        self._nodes_deg, self._phases_deg = fleet.nodes_and_phases_deg(at_s)
        self._heights_km = np.array([altitude_km(orbit) for orbit in orbits.values()])
        # Operators keep up a shell that SGP4 lets sink as a whole, so only what sinks beyond the rest counts.
        sinkings_km = np.array([sunk_km(orbit, start_s) for orbit in orbits.values()])
        sinkings_km -= np.median(sinkings_km)
        self._heights_km -= np.where(np.abs(sinkings_km) > _SUNK_KM, sinkings_km, 0)
        self._inclinations_deg = np.array([orbit.inclination_deg for orbit in orbits.values()])
        # A plane has three or more, so a small constellation's planes are far apart, and loosely kept.
        self._node_tolerance_deg = min(8, max(1.2, 360 / len(orbits)))
        self.tilt_tolerance_deg = self._node_tolerance_deg / 4
        is_gone = np.isnan(self._nodes_deg + fleet.positions(start_s)[:, 0]) | (self._heights_km < _LOWEST_KM)
        runaways_km = fleet.runaways_km(at_s) | fleet.runaways_km(start_s)
        for row, (satellite, orbit) in enumerate(orbits.items()):
            age_days = abs(at_s - orbit.epoch.timestamp()) / 86_400 if orbit.epoch else 0
            self.unplaceable.update([satellite] if is_gone[row] else [])
            if row in runaways_km:
                self._reasons[row] = (
                    "runaway",
                    f"SGP4 puts it {runaways_km[row]:,.0f} km up, far from its orbit",
                )
            elif is_gone[row]:
                self._reasons[row] = "decayed", "it is no longer in orbit at the start"
            elif age_days > _STALE_DAYS:
                self._reasons[row] = "stale", f"its epoch is {age_days:,.0f} days from the others'"
        self.shells = self._shells(keep)

    def goes_round(self, satellites: Collection[str]) -> bool:
        """Whether these satellites are spread round their orbits, unlike the train of one launch."""
        return self._is_spread(self._members(satellites))

    def by_node(self, satellites: Collection[str]) -> list[list[str]]:
        """Group a shell that keeps to no planes into planes by node, starting after the widest gap."""
        rows = self._members(satellites)
        nodes_deg = np.sort(self._nodes_deg[rows])
        first_deg = nodes_deg[(np.diff(nodes_deg, append=nodes_deg[0] + 360).argmax() + 1) % len(rows)]
        planes, opened_deg = list[list[str]](), -np.inf
        for node_deg, row in sorted(zip((self._nodes_deg[rows] - first_deg) % 360, rows, strict=True)):
            if node_deg - opened_deg > _THIN_PLANE_DEG:
                planes.append([])
                opened_deg = node_deg
            planes[-1].append(self._ids[row])
        return planes

    def plane_nodes_deg(self, planes: Sequence[Sequence[str]]) -> Floats:
        return np.array([mean_angle_deg(self._nodes_deg[self._members(plane)]) for plane in planes])

    def nearest_plane(self, satellite: str, nodes_deg: Floats) -> int:
        return int(
            np.abs(apart_deg(nodes_deg, np.nan_to_num(self._nodes_deg[self._rows[satellite]]))).argmin()
        )

    def left_out(self, satellite: str, plane: Sequence[str]) -> LeftOut:
        """Why a satellite does not fly: what is wrong with it, or else how it differs from `plane`.

        `plane` is the nearest one that flies.
        """
        row, rows = self._rows[satellite], self._members(plane)
        return LeftOut(satellite, *(self._reasons.get(row) or self._difference(row, rows)))

    def _members(self, satellites: Collection[str]) -> Members:
        return np.array([self._rows[satellite] for satellite in satellites], dtype=np.intp)

    def _shells(self, keep: Set[str]) -> list[Shell]:
        """Find the catalogue's shells. Those with planes come first."""
        free = np.array([row not in self._reasons for row in range(len(self._ids))])
        planes, shells = self._planes(free.copy(), keep), []
        for plane in planes:
            free[plane] = False
        for chain in self._chains(planes):
            tilts_deg, heights_km = self._medians(chain)
            among = free & _within(self._inclinations_deg, tilts_deg, self._node_tolerance_deg / 12)
            among &= _within(self._heights_km, heights_km, _SHELL_KM / 2)
            free &= ~among
            members = [self._ids[row] for row in sorted([*np.concatenate(chain), *np.flatnonzero(among)])]
            on_station = [
                [self._ids[row] for row in plane] for plane in self._without_spares(self._apart(chain))
            ]
            medians = float(np.median(tilts_deg)), float(np.median(heights_km))
            shells.append(Shell(*medians, members, on_station, sum(map(len, chain))))
        crowds = {int(row): self._level_with(row, free) for row in np.flatnonzero(free)}
        for row in sorted(crowds, key=lambda row: -len(crowds[row])):
            if free[row]:
                free[crowd := self._level_with(row, free)] = False
                (tilt_deg,), (height_km,) = self._medians([crowd])
                shells.append(Shell(float(tilt_deg), float(height_km), [self._ids[n] for n in crowd], []))
        return shells

    def _planes(self, free: NDArray[np.bool_], keep: Set[str]) -> list[Members]:
        """Find the planes among the free satellites.

        The densest crowd is taken first, so that a straggler joins a plane and does not found one.
        """
        crowds = {int(row): self._crowd(np.array([row]), free) for row in np.flatnonzero(free)}
        planes = []
        for row in sorted(crowds, key=lambda row: -len(crowds[row])):
            if free[row] and len(plane := self._crowd(crowds[row][free[crowds[row]]], free)) >= 3:
                free[plane] = False
                if keep >= {self._ids[member] for member in plane} or self._is_spread(plane):
                    planes.append(plane)
        return planes

    def _is_spread(self, rows: Members) -> bool:
        phases_deg = np.sort(self._phases_deg[rows])
        return bool(np.diff(phases_deg, append=phases_deg[0] + 360).max() < 180)

    def _medians(self, planes: Sequence[Members]) -> tuple[Floats, Floats]:
        """Each plane's median inclination and height."""
        tilts_deg, heights_km = (
            np.array([np.median(values[plane]) for plane in planes])
            for values in (self._inclinations_deg, self._heights_km)
        )
        return tilts_deg, heights_km

    def _chains(self, planes: list[Members]) -> list[list[Members]]:
        tilts_deg, heights_km = self._medians(planes)
        alike = (np.abs(tilts_deg - tilts_deg[:, None]) <= self._node_tolerance_deg / 12) & (
            np.abs(heights_km - heights_km[:, None]) <= _SHELL_KM
        )
        return [
            [planes[n] for n in sorted(chain)]
            for chain in nx.connected_components(nx.from_numpy_array(alike))
        ]

    def _apart(self, chain: list[Members]) -> list[Members]:
        """The planes of a chain that have a node of their own, and are not far smaller than the rest.

        A few satellites that fly just above or below a plane are its spares, and no plane of their own.
        """
        usual = median_high([len(plane) for plane in chain for _ in plane])
        chosen: dict[float, Members] = {}
        for plane in sorted(chain, key=len, reverse=True):
            node_deg = mean_angle_deg(self._nodes_deg[plane])
            is_apart = np.all(np.abs(apart_deg(np.array([*chosen]), node_deg)) > self._node_tolerance_deg)
            if is_apart and 4 * len(plane) >= usual:
                chosen[node_deg] = plane
        return list(chosen.values())

    def _without_spares(self, planes: list[Members]) -> list[Members]:
        for plane in planes:
            for spare, holder in self._spares(plane):
                ahead_deg = apart_deg(self._phases_deg, self._phases_deg[holder])[spare]
                where = f"{abs(ahead_deg):.1f} degrees {'ahead of' if ahead_deg > 0 else 'behind'}"
                self._reasons[spare] = "spare", f"it is off the slots, {where} {self._ids[holder]}"
        return [plane[[row not in self._reasons for row in plane]] for plane in planes]

    def _difference(self, row: int, plane: Members) -> tuple[str, str]:
        (usual_deg,), (usual_km,) = self._medians([plane])
        tilt_deg, above_km = self._inclinations_deg[row], self._heights_km[row] - usual_km
        aside_deg = abs(apart_deg(self._nodes_deg[row], mean_angle_deg(self._nodes_deg[plane])))
        height = f"{abs(above_km):,.0f} km {'above' if above_km > 0 else 'below'}"
        if abs(tilt_deg - usual_deg) > self.tilt_tolerance_deg:
            return "other shell", f"its inclination is {tilt_deg:.1f} degrees, not {usual_deg:.1f}"
        if aside_deg > self._node_tolerance_deg:
            also = f", and {height} it" if abs(above_km) > _PLANE_KM else ""
            return "drifting", f"it is {aside_deg:.1f} degrees from the nearest plane{also}"
        return "off height", f"it flies {height} its plane"

    def _level_with(self, row: int | np.intp, free: NDArray[np.bool_]) -> Members:
        is_level = np.abs(self._heights_km - self._heights_km[row]) <= _SHELL_KM / 2
        is_as_tilted = np.abs(self._inclinations_deg - self._inclinations_deg[row]) <= self.tilt_tolerance_deg
        return np.flatnonzero(free & is_level & is_as_tilted)

    def _crowd(self, around: Members, free: NDArray[np.bool_]) -> Members:
        (level,) = np.nonzero(
            free
            & (np.abs(self._heights_km - np.median(self._heights_km[around])) <= _PLANE_KM)
            & (
                np.abs(self._inclinations_deg - self._inclinations_deg[around].mean())
                <= self.tilt_tolerance_deg
            )
        )
        aside_deg = apart_deg(self._nodes_deg[level], mean_angle_deg(self._nodes_deg[around]))
        return level[np.abs(aside_deg) <= self._node_tolerance_deg]

    def _spares(self, plane: Members) -> list[tuple[int, int]]:
        """The row of each spare in a plane, with that of the satellite that holds its slot."""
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


def _within(values: Floats, span: Floats, margin: float) -> NDArray[np.bool_]:
    return np.asarray((span.min() - margin <= values) & (values <= span.max() + margin))

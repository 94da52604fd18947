"""From the shells of a survey to a constellation: which fly, with whom, and how they are linked."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from dvnfp.errors import InputError
from dvnfp.orbits.geometry import altitude_km
from dvnfp.orbits.mesh import mesh
from dvnfp.orbits.settings import LeftOut, Orbit, Partners, SkySettings
from dvnfp.orbits.survey import Shell, Survey
from dvnfp.orbits.wiring import Wiring, parts, wire

_TERMINALS = 4  # of each satellite, as in a grid
_TIDY_SHARE = 0.8  # of a shell that must be on station, for it to be wired plane by plane
_MOST_STRAYS = 0.1  # the share of a shell that may be left out for being cut off from the rest
_LEAST_SHARE = 0.02  # of the largest shell; anything smaller is on its way up or down
_SPARES_KM = 200  # spares are parked within this of their shell
_NEAR_DEG, _NEAR_KM = 2, 100  # how far a shell may be from the one that is asked for
_MOST_LISTED = 12


@dataclass(frozen=True)
class Selection:
    all_shells: bool
    inclination_deg: float | None
    altitude_km: float | None
    keep: Set[str]
    terminals: int | None  # None: four, and plane by plane where that works
    partners: Partners


class Assembled(NamedTuple):
    shells: list[Wiring]
    left_out: list[LeftOut]
    is_one_grid: bool


class _Wired(NamedTuple):
    wiring: Wiring
    is_grid: bool
    parts: list[set[str]]
    cut_off: list[str]


class Assembly:
    def __init__(self, orbits: Mapping[str, Orbit], settings: SkySettings, selection: Selection) -> None:
        self._orbits = orbits
        self._settings = settings
        self._selection = selection
        self._survey = Survey(orbits, settings.start.timestamp(), selection.keep)
        self._largest = max((len(shell.members) for shell in self._survey.shells), default=0)
        self._wirings: dict[Shell, _Wired] = {}

    def assemble(self) -> Assembled:
        survey = self._survey
        if not survey.shells:
            first = survey.left_out(satellite := next(iter(self._orbits)), [satellite])
            raise InputError(f"none of its satellites can fly; the first, {first.id}: {first.detail}")
        wired = [self._wired(shell) for shell in self._with_kept(self._chosen())]
        if self._selection.partners == "equal_slots" and not all(each.is_grid for each in wired):
            raise InputError("partners: equal slots need every shell to keep to planes that those links join")
        cut_off = [satellite for each in wired for satellite in each.cut_off]
        left_out = self._left_out([each.wiring for each in wired], cut_off)
        left_out += [LeftOut(s, "cut off", "no line of sight joins it to the rest") for s in cut_off]
        return Assembled([each.wiring for each in wired], left_out, len(wired) == 1 and wired[0].is_grid)

    def _chosen(self) -> list[Shell]:
        selection, shells = self._selection, self._survey.shells
        if not (near := [shell for shell in shells if max(self._misses(shell, _NEAR_DEG, _NEAR_KM)) <= 1]):
            largest = sorted(shells, key=lambda shell: -len(shell.members))[:_MOST_LISTED]
            listed = "; ".join(map(str, largest))
            raise InputError(f"none of its shells is near that inclination and altitude; it has {listed}")

        def merit(shell: Shell) -> tuple[int, int]:
            return -int(sum(self._misses(shell, 0.1, 10))), shell.in_planes

        # A scenario that asks for one shell gets its planes alone wherever they join, however few they are.
        best = max([shell for shell in near if shell.planes], key=merit, default=None)
        if best and not selection.all_shells:
            on_station = replace(best, members=[satellite for plane in best.planes for satellite in plane])
            if self._wired(on_station).is_grid:
                return [on_station]
        near.sort(key=lambda shell: -len(shell.members))
        whole = [shell for shell in near if self._is_whole(shell)] or near[:1]
        return whole if selection.all_shells else [max(whole, key=lambda shell: merit(shell)[0])]

    def _misses(self, shell: Shell, per_deg: float, per_km: float) -> tuple[float, float]:
        """How far a shell is from the inclination and altitude asked for, in `per_deg` and `per_km`."""
        wanted_deg, wanted_km = self._selection.inclination_deg, self._selection.altitude_km
        return (
            0 if wanted_deg is None else abs(shell.inclination_deg - wanted_deg) / per_deg,
            0 if wanted_km is None else abs(shell.altitude_km - wanted_km) / per_km,
        )

    def _is_whole(self, shell: Shell) -> bool:
        """Whether a shell's links go round the Earth. Those of a few spares, or of one launch, do not."""
        if len(shell.members) < max(3, _LEAST_SHARE * self._largest):
            return False
        groups = self._wired(shell).parts
        strays = sum(len(group) for group in groups if not self._survey.goes_round(group))
        return strays <= _MOST_STRAYS * sum(map(len, groups))

    def _with_kept(self, chosen: list[Shell]) -> list[Shell]:
        """The chosen shells, with the satellites that the user keeps added.

        A kept satellite joins a shell that it flies close to. Otherwise it flies with its own.
        """
        survey, shells = self._survey, list(chosen)
        flying = {s for shell in chosen for plane in self._wired(shell).wiring.planes for s in plane}
        own = {satellite: shell for shell in survey.shells for satellite in shell.members}
        apart: dict[Shell | str, list[str]] = {}
        for satellite in self._orbits:
            if (
                satellite not in self._selection.keep
                or satellite in flying
                or satellite in survey.unplaceable
            ):
                continue
            number, home = self._nearest(satellite, chosen), own.get(satellite)
            host, orbit = chosen[number], self._orbits[satellite]
            is_close = abs(orbit.inclination_deg - host.inclination_deg) <= survey.tilt_tolerance_deg
            is_close &= abs(altitude_km(orbit) - host.altitude_km) <= _SPARES_KM
            is_another = home and home.altitude_km != host.altitude_km and self._is_whole(home)
            if is_another or not is_close:
                apart.setdefault(home or satellite, []).append(satellite)
                continue
            planes = [list(plane) for plane in shells[number].planes]
            if planes and not any(satellite in plane for plane in planes):
                planes[survey.nearest_plane(satellite, survey.plane_nodes_deg(host.planes))].append(satellite)
            members = list(dict.fromkeys([*shells[number].members, satellite]))
            shells[number] = replace(host, members=members, planes=planes)
        for shell, kept in apart.items():
            orbit, planes = self._orbits[kept[0]], shell.planes if isinstance(shell, Shell) else []
            planes = [on_station for plane in planes if (on_station := [s for s in plane if s in kept])]
            is_all_in_planes = sum(map(len, planes)) == len(kept)
            shells.append(
                Shell(orbit.inclination_deg, altitude_km(orbit), kept, planes if is_all_in_planes else [])
            )
        return shells

    def _nearest(self, satellite: str, shells: Sequence[Shell]) -> int:
        """The index of the shell nearest to a satellite: by inclination, and then by height."""
        tilt_deg, height_km = self._orbits[satellite].inclination_deg, altitude_km(self._orbits[satellite])
        misses = [
            (
                abs(s.inclination_deg - tilt_deg) // self._survey.tilt_tolerance_deg,
                abs(s.altitude_km - height_km),
            )
            for s in shells
        ]
        return misses.index(min(misses))

    def _wired(self, shell: Shell) -> _Wired:
        if shell not in self._wirings:
            is_tidy = sum(map(len, shell.planes)) >= _TIDY_SHARE * len(shell.members)
            grid = self._grid(shell.planes) if is_tidy and self._selection.terminals is None else None
            self._wirings[shell] = grid or self._mesh(shell.members)
        return self._wirings[shell]

    def _grid(self, planes: list[list[str]]) -> _Wired | None:
        """Wire planes as a grid, without the satellites that its links cut off.

        None if that would be too many, or one that the user keeps.
        """
        cut_off, most = list[str](), _MOST_STRAYS * sum(map(len, planes))
        while True:
            wiring = wire(planes, self._orbits, self._settings.start.timestamp(), self._selection.partners)
            if len(groups := parts(wiring, self._orbits, self._settings)) <= 1:
                return _Wired(wiring, True, groups, cut_off)
            cut_off += [satellite for plane in planes for satellite in plane if satellite not in groups[0]]
            if len(cut_off) > most or not self._selection.keep.isdisjoint(cut_off):
                return None
            planes = [kept for plane in planes if (kept := [s for s in plane if s in groups[0]])]

    def _mesh(self, members: list[str]) -> _Wired:
        planes = self._survey.by_node(members)
        links = mesh(members, self._orbits, self._settings, self._selection.terminals or _TERMINALS)
        wiring = Wiring(planes, links, has_seam=False)
        return _Wired(wiring, False, parts(wiring, self._orbits, self._settings), [])

    def _left_out(self, wirings: Sequence[Wiring], cut_off: Sequence[str]) -> list[LeftOut]:
        survey, left_out = self._survey, []
        placed = {*cut_off, *(s for wiring in wirings for plane in wiring.planes for s in plane)}
        firsts = [self._orbits[wiring.planes[0][0]] for wiring in wirings]
        shells = [Shell(orbit.inclination_deg, altitude_km(orbit), [], []) for orbit in firsts]
        nodes_deg = [survey.plane_nodes_deg(wiring.planes) for wiring in wirings]
        for satellite in self._orbits:
            if satellite not in placed:
                number = self._nearest(satellite, shells)
                plane = wirings[number].planes[survey.nearest_plane(satellite, nodes_deg[number])]
                left_out.append(survey.left_out(satellite, plane))
        return left_out

"""Which shell serves a request. No link joins two shells, so all who know of a request must be in one.

The choice rests on the request alone and never on the time, so a retry finds the shell that has it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from dvnfp.model.request import Point, Request
from dvnfp.orbits.geometry import Fleet, in_view
from dvnfp.orbits.settings import Sky

# The Earth turns under the orbits, so a point comes to see what the rest of its latitude sees now.
_LONGITUDES_DEG = range(0, 360, 2)
_ENOUGH_IN_VIEW = 2  # one to hand over to


class _Cover(NamedTuple):
    """How well one shell covers a latitude."""

    sureness: int  # the satellites in view of all its samples, counting no more than enough at each
    plenty: int  # counting them all


class Service:
    def __init__(self, ids: Sequence[str], sky: Sky, fleet: Fleet) -> None:
        self._sky = sky
        self._shell_of = dict(zip(ids, sky.shells, strict=False))
        self._rows = {shell: np.flatnonzero(np.equal(sky.shells, shell)) for shell in sorted(set(sky.shells))}
        self._all_rows = np.arange(len(ids))
        self._positions = fleet.positions(sky.settings.start.timestamp()) if sky.shells else np.empty((0, 3))
        self._covers = lru_cache(maxsize=None)(self._find_covers)
        self._tickets = lru_cache(maxsize=None)(self._find_tickets)

    def rows(self, shell: int | None) -> NDArray[np.intp]:
        """The fleet's rows for a shell's satellites. A `shell` of None stands for the whole constellation."""
        return self._all_rows if shell is None else self._rows[shell]

    def shell_for(self, request: Request) -> int | None:
        """The shell that serves a request, or None if the constellation has only one.

        It is that of the first satellite that the request lists, or else one that covers both its ends best.
        """
        if not self._rows:
            return None
        if not (request.source_point and request.destination_point):
            listed = request.source or request.destination
            return self._shell_of.get(listed[0]) if listed else min(self._rows)
        tickets = self._tickets(round(request.source_point.lat_deg), round(request.destination_point.lat_deg))
        return tickets[crc32(request.id.encode()) % len(tickets)]

    def _find_tickets(self, *lats_deg: int) -> list[int]:
        """The shells that cover these latitudes best, each once for each satellite it usually has in view."""
        worst = {
            shell: _Cover(*map(min, *(self._covers(lat_deg)[shell] for lat_deg in lats_deg)))
            for shell in self._rows
        }
        surest = max(cover.sureness for cover in worst.values())
        return [
            shell
            for shell, cover in worst.items()
            if cover.sureness == surest
            for _ in range(max(1, cover.plenty // len(_LONGITUDES_DEG)))
        ]

    def _find_covers(self, lat_deg: int) -> dict[int, _Cover]:
        least_deg = self._sky.settings.min_elevation_deg
        shells = np.array(self._sky.shells)
        seen = [
            shells[in_view(Point(lat_deg, lon), self._positions, least_deg)[0]] for lon in _LONGITUDES_DEG
        ]
        counts = {shell: np.array([np.sum(each == shell) for each in seen]) for shell in self._rows}
        return {
            shell: _Cover(int(np.minimum(count, _ENOUGH_IN_VIEW).sum()), int(count.sum()))
            for shell, count in counts.items()
        }

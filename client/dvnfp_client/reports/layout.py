"""Where to draw satellites that stand still."""

import math

from dvnfp import Topology

Point = tuple[float, float]


def layout(topology: Topology) -> dict[str, Point]:
    """Each satellite's place: a row for each plane if they are listed plane by plane, or else a circle."""
    rows: list[list[str]] = []
    for satellite in topology.ids:
        if rows and satellite in topology.hops[rows[-1][-1]]:
            rows[-1].append(satellite)
        else:
            rows.append([satellite])
    if len({len(row) for row in rows}) == 1 and len(rows[0]) > 1:
        return {satellite: (x, y) for y, row in enumerate(rows) for x, satellite in enumerate(row)}
    angles = (2 * math.pi * index / len(topology.ids) for index in range(len(topology.ids)))
    return {
        s: (1.5 * math.sin(angle), -1.5 * math.cos(angle))
        for s, angle in zip(topology.ids, angles, strict=True)
    }

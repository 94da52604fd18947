"""The constellation, coloured by how much of each satellite and link was in use."""

import math
from collections.abc import Mapping

from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from dvnfp import Topology
from dvnfp.model.resources import Resource
from dvnfp_client.reports import charts
from dvnfp_client.reports.layout import layout

_MOST_LABELLED = 100


def draw(topology: Topology, use: Mapping[Resource, float]) -> Figure:
    def percent(*resources: Resource) -> float:
        return max(100 * use[r] / topology.capacity[r] if topology.capacity[r] else 0 for r in resources)

    places = layout(topology)
    figure, (axes,) = charts.panels(1, width_in=9, height_in=5.4)
    colours, scale = colormaps["viridis_r"], Normalize(0, 100)
    crowding = max(1.0, math.sqrt(len(places) / 16))

    # Links are seldom as full as satellites, so they get a scale of their own.
    link_percents = [percent(*link.resources) for link in topology.links]
    link_scale = Normalize(0, min(100, max(1, math.ceil(max(link_percents, default=0)))))
    for link, used in zip(topology.links, link_percents, strict=True):
        (x1, y1), (x2, y2) = start, end = places[link.ends[0]], places[link.ends[1]]
        length = math.dist(start, end)
        # A link that closes a ring bends round the satellites in between.
        bend = 0.7 / length if length > 1.01 and (x1 == x2 or y1 == y2) else 0
        style = f"arc3,rad={bend}"
        axes.add_patch(
            FancyArrowPatch(
                start,
                end,
                arrowstyle="-",
                connectionstyle=style,
                color=colours(link_scale(used)),
                linewidth=3.5 / crowding,
            )
        )

    gateways = {link.satellite for link in topology.cloud_links}
    for marker, group in (
        ("o", [s for s in places if s not in gateways]),
        ("s", [s for s in places if s in gateways]),
    ):
        fills = [colours(scale(percent(*topology.hosting[s].values()))) for s in group]
        xs, ys = [places[s][0] for s in group], [places[s][1] for s in group]
        axes.scatter(xs, ys, s=1300 / crowding**2, marker=marker, c=fills, edgecolors="#333", zorder=2)
    for satellite, place in places.items() if len(places) <= _MOST_LABELLED else ():
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
        axes.annotate(
            satellite[:16], place, ha="center", va="center", fontsize=10 / math.sqrt(crowding), bbox=box
        )

    all_xs, all_ys = zip(*places.values(), strict=True)
    axes.set(xlim=(min(all_xs) - 0.5, max(all_xs) + 0.5), ylim=(max(all_ys) + 0.5, min(all_ys) - 0.5))
    axes.set_axis_off()
    if topology.links:
        figure.colorbar(
            ScalarMappable(link_scale, colours), ax=axes, shrink=0.8, label="Link: bandwidth in use (%)"
        )
    figure.colorbar(
        ScalarMappable(scale, colours),
        ax=axes,
        shrink=0.8,
        label="Satellite: the fullest of its resources (%)",
    )
    return figure

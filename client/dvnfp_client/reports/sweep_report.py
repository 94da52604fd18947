"""What `dvnfp compare --vary` prints and writes."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dvnfp_client.reports import charts
from dvnfp_client.reports.comparison_report import (
    cells,
    short_name,
    shown,
    telling_figures,
    warnings,
    write_tables,
)
from dvnfp_client.reports.page import Page
from dvnfp_client.study.comparison import Comparison
from dvnfp_client.study.estimates import Estimate
from dvnfp_client.study.jobs import COUNTS
from dvnfp_client.study.sweep import Point, cell, label

_HEADLINES = (
    "share_allocated",
    "bandwidth_cost_mbps",
    "network_delay_ms",
    "network_delay_over_time_ms",
    "latency_p50_ms",
    "availability",
    "battery_drawn_wh",
    "battery_drawn_by_vnfs_wh",
    "deepest_discharge",
)
_OF_A_CLASS = ("share_allocated", "network_delay_over_time_ms")
_PANELS_A_ROW = 3
_MISSING = Estimate(math.nan, None)


def introduction(comparisons: Sequence[Comparison]) -> str:
    seeds = comparisons[0].seeds
    means = f"Means over the seeds {seeds[0]} to {seeds[-1]}"
    paired = f"Each difference is from {comparisons[0].baseline} on the same trace."
    if comparisons[0].is_one_trace:
        return f"{means}, all on one trace, so there are no confidence intervals. {paired}"
    return f"{means}; ± and the bands are 95% confidence intervals. {paired}"


def _table(points: Sequence[Point], comparisons: Sequence[Comparison], cost: str) -> list[tuple[str, ...]]:
    """The table of one figure: its headers, then a row for each point."""
    baseline, *others = comparisons[0].runs
    rows = [(*points[0], str(baseline), *(header for each in others for header in (str(each), "Difference")))]
    for point, comparison in zip(points, comparisons, strict=True):
        values = [value for each in comparison.runs for value in cells(comparison, each, cost)[:2] if value]
        rows.append((*(str(cell(value)) for value in point.values()), *values))
    return rows


def headlines(comparison: Comparison) -> list[tuple[str, ...]]:
    """A terminal's table of one point's main figures, with its headers."""
    rows = [("", *map(str, comparison.runs))]
    telling = telling_figures([comparison])
    further = [
        each
        for each in telling
        if each.startswith(COUNTS) or each.endswith(tuple(f".{f}" for f in _OF_A_CLASS))
    ]
    for figure in (*filter(telling.__contains__, _HEADLINES), *further):
        means, differences, _ = zip(
            *(cells(comparison, each, figure) for each in comparison.runs), strict=True
        )
        rows += [(charts.label_of(figure), *means), *[("  difference", *differences)] * any(differences)]
    return rows


def all_warnings(comparisons: Sequence[Comparison]) -> list[str]:
    return list(dict.fromkeys(warning for comparison in comparisons for warning in warnings(comparison)))


def write_sweep(points: Sequence[Point], comparisons: Sequence[Comparison], folder: Path) -> None:
    write_tables(points, comparisons, folder)
    page = Page(f"A sweep of {' and '.join(points[0])}")
    page.paragraph(introduction(comparisons))
    for warning in all_warnings(comparisons):
        page.warning(warning)
    for number, cost in enumerate(telling_figures(comparisons)):
        name = (
            cost if re.fullmatch(r"[\w.-]{1,100}", cost, re.ASCII) else f"figure-{number}"
        )  # it is a user's text
        page.heading(charts.label_of(cost))
        with charts.style():
            page.image(
                charts.save(_draw(points, comparisons, cost), folder / name.replace(".", "-")),
                charts.label_of(cost),
            )
        headers, *rows = _table(points, comparisons, cost)
        page.table(headers, rows, text_columns=len(points[0]))
    page.write(folder / "report.html")


def _draw(points: Sequence[Point], comparisons: Sequence[Comparison], cost: str) -> Figure:
    """Plot one figure. The first key is along the axis, and each combination of the others has a panel."""
    key, panels = next(iter(points[0])), dict[str, list[tuple[str | float, Comparison]]]()
    for point, comparison in zip(points, comparisons, strict=True):
        others = label({name: value for name, value in point.items() if name != key})
        panels.setdefault(others, []).append((cell(point[key]), comparison))
    columns = min(len(panels), _PANELS_A_ROW)
    rows, names = math.ceil(len(panels) / columns), len(comparisons[0].runs)
    figure = Figure(figsize=(1.2 + 3.9 * columns, 3.2 * rows + 0.15 * names), layout="constrained")
    for number, (title, along) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number, sharey=figure.axes[0] if figure.axes else None)
        _add_lines(axes, along, cost)
        axes.set(title=title, xlabel=key, ylabel=charts.label_of(cost))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=columns + 1)
    return figure


def _add_lines(axes: Axes, along: list[tuple[str | float, Comparison]], cost: str) -> None:
    if any(isinstance(value, str) for value, _ in along):
        xs = [float(place) for place in range(len(along))]
        axes.set_xticks(xs, [str(value) for value, _ in along])
    else:
        along = sorted(along, key=lambda pair: float(pair[0]))
        xs = [float(value) for value, _ in along]
    for index, contender in enumerate(along[0][1].runs):
        ys = [shown(comparison.mean(contender, cost), cost) or _MISSING for _, comparison in along]
        charts.line_with_band(axes, index, short_name(contender), xs, ys)

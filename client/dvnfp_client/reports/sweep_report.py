"""What `dvnfp compare --vary` prints and writes."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dvnfp_client.reports import charts
from dvnfp_client.reports.comparison_report import short_name, shown, warnings, write_tables
from dvnfp_client.reports.page import Page
from dvnfp_client.study.comparison import Comparison
from dvnfp_client.study.estimates import Estimate, text
from dvnfp_client.study.sweep import Point, cell, label

_HEADLINES = {
    "share_allocated": "Placed, %",
    "bandwidth_cost_mbps": "Mbps a link",
    "network_delay_ms": "Network, ms",
}
_PANELS_A_ROW = 3
_MISSING = Estimate(math.nan, None)


def introduction(comparisons: Sequence[Comparison]) -> str:
    seeds = comparisons[0].seeds
    return f"Means over the seeds {seeds[0]} to {seeds[-1]}; ± and the bands are 95% confidence intervals."


def _table(points: Sequence[Point], comparisons: Sequence[Comparison], cost: str) -> list[tuple[str, ...]]:
    """With its headers."""
    rows = [(*points[0], *map(str, comparisons[0].runs))]
    for point, comparison in zip(points, comparisons, strict=True):
        means = (text(shown(comparison.mean(contender, cost), cost)) for contender in comparison.runs)
        rows.append((*(str(cell(value)) for value in point.values()), *means))
    return rows


def headlines(comparison: Comparison) -> list[tuple[str, ...]]:
    """A table of one point that is narrow enough for a terminal, with its headers."""
    rows = [("", *_HEADLINES.values())]
    for contender in comparison.runs:
        means = (text(shown(comparison.mean(contender, cost), cost), 1) for cost in _HEADLINES)
        rows.append((str(contender), *means))
    return rows


def all_warnings(comparisons: Sequence[Comparison]) -> list[str]:
    return list(dict.fromkeys(warning for comparison in comparisons for warning in warnings(comparison)))


def write_sweep(points: Sequence[Point], comparisons: Sequence[Comparison], folder: Path) -> None:
    write_tables(points, comparisons, folder)
    page = Page(f"A sweep of {' and '.join(points[0])}")
    page.paragraph(introduction(comparisons))
    for warning in all_warnings(comparisons):
        page.warning(warning)
    for cost in comparisons[0].figures:
        page.heading(charts.LABELS[cost])
        with charts.style():
            page.image(charts.save(_draw(points, comparisons, cost), folder / cost), charts.LABELS[cost])
        headers, *rows = _table(points, comparisons, cost)
        page.table(headers, rows, text_columns=len(points[0]))
    page.write(folder / "report.html")


def _draw(points: Sequence[Point], comparisons: Sequence[Comparison], cost: str) -> Figure:
    """The first key is along the axis, and each combination of the others has a panel."""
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
        axes.set(title=title, xlabel=key, ylabel=charts.LABELS[cost])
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

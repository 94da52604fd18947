"""What `dvnfp compare` prints and writes."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.formats.text import write_text
from dvnfp_client.reports import charts
from dvnfp_client.reports.page import Page
from dvnfp_client.reports.sheets import Cell, write_csv
from dvnfp_client.study.comparison import Comparison
from dvnfp_client.study.estimates import Estimate, estimate, text
from dvnfp_client.study.sweep import Point, cell
from dvnfp_client.study.trials import Contender
from dvnfp_client.terminal.figures import gap_percent

HEADERS = ("Contender", "Mean", "Difference", "Difference, %")
GAP_HEADERS = ("Above the bound, %", "Network delay", "Bandwidth cost", "Exact optima")
_BOUNDED = ("network_delay_ms", "bandwidth_cost_mbps")
_SHARES = ("share_allocated", "share_on_board", "availability")  # shown in percent


def introduction(comparison: Comparison) -> str:
    seeds = comparison.seeds
    return (
        f"Seeds {seeds[0]} to {seeds[-1]}. Each difference is from {comparison.baseline} on the same trace, "
        "and ± is a 95% confidence interval."
    )


def tables(comparison: Comparison) -> dict[str, list[tuple[str, ...]]]:
    """The rows for each cost, by its label."""

    def row(contender: Contender, cost: str) -> tuple[str, ...]:
        mean = text(shown(comparison.mean(contender, cost), cost))
        if contender == comparison.baseline:
            return str(contender), mean, "", ""
        difference = text(shown(comparison.difference(contender, cost), cost), sign="+")
        return str(contender), mean, difference, text(comparison.difference_percent(contender, cost), 1, "+")

    return {
        charts.LABELS[cost]: [row(contender, cost) for contender in comparison.runs]
        for cost in comparison.figures
    }


def gaps(comparison: Comparison) -> list[tuple[str, ...]]:
    """Each run is held to the bound for the requests that it admitted."""
    rows = []
    for contender, runs in comparison.runs.items():
        if pairs := [(run.overall, run.bound) for run in runs if run.bound]:
            percents = (
                estimate([gap_percent(getattr(costs, cost), getattr(bound, cost)) for costs, bound in pairs])
                for cost in _BOUNDED
            )
            exact = f"{sum(bound.exact for _, bound in pairs)} of {len(pairs)}"
            rows.append((str(contender), *(text(percent, 1) for percent in percents), exact))
    return rows


def warnings(comparison: Comparison) -> list[str]:
    notes = []
    for contender, runs in comparison.runs.items():
        notes += [f"{contender}: {run.failure}" for run in runs if run.failure][:1]
        if (difference := comparison.difference(contender, "share_allocated")) and difference.mean:
            notes.append(
                f"{contender} allocates a different share, so its costs are over different requests."
            )
    return notes


def write_tables(points: Sequence[Point], comparisons: Sequence[Comparison], folder: Path) -> None:
    """A row for each run, and one for each mean. A key that is varied has a column."""
    figures, bounded = comparisons[0].figures, _BOUNDED if any(map(gaps, comparisons)) else ()
    runs, differences, nothing = list[list[Cell]](), list[list[Cell]](), (None, None)
    for point, comparison in zip(points, comparisons, strict=True):
        for contender, measured in comparison.runs.items():
            who = *contender, *map(cell, point.values())
            for seed, run in zip(comparison.seeds, measured, strict=True):
                bounds = (getattr(run.bound, cost, None) for cost in bounded)
                runs.append([*who, seed, *map(run.figure, figures), *bounds])
            for cost in figures:
                mean, difference = comparison.mean(contender, cost), comparison.difference(contender, cost)
                differences.append([*who, cost, *(mean or nothing), *(difference or nothing)])
    heads = "planner", "engine", *points[0]
    write_csv(folder / "runs.csv", [*heads, "seed", *figures, *(f"bound_{cost}" for cost in bounded)], runs)
    estimates = "mean", "mean_ci95", "difference", "difference_ci95"
    write_csv(folder / "differences.csv", [*heads, "cost", *estimates], differences)


def write_comparison(comparison: Comparison, folder: Path) -> None:
    write_text(folder / "scenario.toml", format_scenario(comparison.scenario))
    write_tables([{}], [comparison], folder)
    page = Page(f"{len(comparison.runs)} contenders on the same traces")
    page.paragraph(introduction(comparison))
    for warning in warnings(comparison):
        page.warning(warning)
    with charts.style():
        page.image(
            charts.save(_draw(comparison), folder / "differences"), "Each contender's paired differences"
        )
    for label, rows in tables(comparison).items():
        page.heading(label)
        page.table(HEADERS, rows)
    if gap_rows := gaps(comparison):
        page.heading("The gap to the optimum")
        page.table(GAP_HEADERS, gap_rows)
    page.write(folder / "report.html")


def shown(value: Estimate | None, cost: str) -> Estimate | None:
    return value and value.scaled(100 if cost in _SHARES else 1)


def _draw(comparison: Comparison) -> Figure:
    """A dot for each seed, and the mean with its interval. The two delays differ alike, so one is shown."""
    labels = {
        "bandwidth_cost_mbps": "Bandwidth cost (Mbps a link)\nlower is better",
        "network_delay_ms": "Network delay (ms)\nlower is better",
        "share_allocated": "Requests allocated (points)\nhigher is better",
    }
    if "availability" in comparison.figures:
        labels["availability"] = "Availability (points)\nhigher is better"
    others = list(comparison.runs)[1:]
    figure, panels = charts.panels(len(labels), width_in=3.9, height_in=1.9 + 0.5 * len(others))
    for axes, (cost, label) in zip(panels, labels.items(), strict=True):
        factor = 100 if cost in _SHARES else 1
        axes.axvline(0, color="#222222", linewidth=1)
        for y, contender in enumerate(others):
            pairs = zip(
                comparison.values(contender, cost), comparison.values(comparison.baseline, cost), strict=True
            )
            dots = [factor * (a - b) for a, b in pairs if a is not None and b is not None]
            axes.plot(dots, [y + 0.22] * len(dots), ".", color=charts.ORANGE, alpha=0.7, label="One seed")
            if mean := shown(comparison.difference(contender, cost), cost):
                axes.errorbar(
                    mean.mean,
                    y,
                    xerr=mean.margin,
                    fmt="D",
                    color=charts.BLUE,
                    capsize=4,
                    label="Mean, 95% interval",
                )
        names = [short_name(contender) for contender in others] if axes is panels[0] else [""] * len(others)
        axes.set_yticks(range(len(others)), names)
        axes.set(xlabel=label, ylim=(len(others) - 0.4, -0.5))
    handles, names = panels[0].get_legend_handles_labels()
    legend = dict(zip(names, handles, strict=True))
    title = f"Difference from {short_name(comparison.baseline)}"
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=2, title=title)
    return figure


def short_name(contender: Contender) -> str:
    name = str(contender)
    return name if len(name) <= 40 else f"…{name[-39:]}"

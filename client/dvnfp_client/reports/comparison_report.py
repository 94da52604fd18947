"""What `dvnfp compare` prints and writes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from dvnfp.files.text import write_text
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client.reports import charts
from dvnfp_client.reports.page import Page
from dvnfp_client.reports.sheets import write_csv
from dvnfp_client.study.comparison import BOUNDED, Comparison, difference_rows, figures_of, run_rows
from dvnfp_client.study.estimates import Estimate, estimate, text
from dvnfp_client.study.jobs import COUNTS
from dvnfp_client.study.sweep import Point
from dvnfp_client.study.trials import Contender
from dvnfp_client.terminal.figures import gap_percent

HEADERS = ("Contender", "Mean", "Difference", "Difference, %")
GAP_HEADERS = ("Above the bound, %", "Network delay", "Bandwidth cost", "Exact optima")
_ALWAYS_SHOWN = ("bandwidth_cost_mbps", "network_delay_ms", "share_allocated")
# The tables have every figure of every class. These are the ones that are shown.
_OF_A_CLASS = (
    *_ALWAYS_SHOWN,
    "share_on_board",
    "delay_ms",
    "network_delay_over_time_ms",
    "network_delay_over_time_p99_ms",
    "share_past_deadline",
    "latency_p50_ms",
    "availability",
)
_MOST_FURTHER = 100


def introduction(comparison: Comparison) -> str:
    seeds, baseline = comparison.seeds, comparison.baseline
    if comparison.is_one_trace:
        return (
            f"Seeds {seeds[0]} to {seeds[-1]}, all on one trace. That is one sample of traffic, so there are "
            f"no confidence intervals. Each difference is from {baseline}."
        )
    return (
        f"Seeds {seeds[0]} to {seeds[-1]}. Each difference is from {baseline} on the same trace, "
        "and ± is a 95% confidence interval."
    )


def telling_figures(comparisons: Sequence[Comparison]) -> list[str]:
    """The figures worth showing: the main ones, and any that is not zero in some run.

    Availability is shown only with faults or motion.
    """
    runs = [run for comparison in comparisons for runs in comparison.runs.values() for run in runs]
    may_be_down = any(each.scenario.faults or each.scenario.sky for each in comparisons)

    def is_telling(figure: str) -> bool:
        if figure.rpartition(".")[2] == "availability":
            return may_be_down
        return figure in _ALWAYS_SHOWN or any(run.figures.get(figure) for run in runs)

    further = [
        figure
        for figure in figures_of(comparisons)
        if figure.startswith(COUNTS)
        or (figure not in charts.LABELS and figure.rpartition(".")[2] in _OF_A_CLASS)
    ]
    return list(filter(is_telling, (*charts.LABELS, *further[:_MOST_FURTHER])))


def cells(comparison: Comparison, contender: Contender, figure: str) -> tuple[str, str, str]:
    """A contender's mean, its difference from the baseline, and that in percent."""
    mean = text(shown(comparison.mean(contender, figure), figure))
    if contender == comparison.baseline:
        return mean, "", ""
    difference = text(shown(comparison.difference(contender, figure), figure), sign="+")
    return mean, difference, text(comparison.difference_percent(contender, figure), 1, "+")


def pair_tables(comparison: Comparison) -> Iterator[list[tuple[str, ...]]]:
    """A terminal's table for each contender beside the baseline: headers, then a row for each figure."""
    baseline, *others = comparison.runs
    for contender in others:
        rows: list[tuple[str, ...]] = [("", str(baseline), str(contender), "Difference")]
        for figure in telling_figures([comparison]):
            means = (shown(comparison.mean(each, figure), figure) for each in (baseline, contender))
            plain = (text(mean and mean._replace(margin=None)) for mean in means)
            rows.append((charts.label_of(figure), *plain, cells(comparison, contender, figure)[1]))
        yield rows


def gaps(comparison: Comparison) -> list[tuple[str, ...]]:
    """A row for each contender, with its gaps. Each run is held to the bound for what it admitted."""
    rows = []
    for contender, runs in comparison.runs.items():
        if pairs := [(run.figures, run.bound) for run in runs if run.bound]:
            percents = (
                estimate([gap_percent(costs[cost], bound[cost]) for costs, bound in pairs])
                for cost in BOUNDED
            )
            exact = f"{sum(bound['exact'] for _, bound in pairs)} of {len(pairs)}"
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
    for name, rows_of in ("runs", run_rows), ("differences", difference_rows):
        rows = rows_of(points, comparisons)
        write_csv(folder / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))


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
    for figure in telling_figures([comparison]):
        page.heading(charts.label_of(figure))
        page.table(HEADERS, [(str(each), *cells(comparison, each, figure)) for each in comparison.runs])
    if gap_rows := gaps(comparison):
        page.heading("The gap to the optimum")
        page.table(GAP_HEADERS, gap_rows)
    page.write(folder / "report.html")


def shown(value: Estimate | None, cost: str) -> Estimate | None:
    return value and value.scaled(charts.scale_of(cost))


def _draw(comparison: Comparison) -> Figure:
    """Plot the differences from the baseline: a dot for each seed, and the mean with its interval.

    The two delays differ alike, so only one is shown.
    """
    labels = {
        "bandwidth_cost_mbps": "Bandwidth cost (Mbps a link)\nlower is better",
        "network_delay_ms": "Network delay (ms)\nlower is better",
        "share_allocated": "Requests allocated (points)\nhigher is better",
    }
    where_they_apply = {
        "availability": "Availability (points)\nhigher is better",
        "latency_p50_ms": "Median decision time (ms)\nlower is better",
        "battery_drawn_wh": "Drawn from batteries (Wh)\nlower is better",
    }
    labels |= {key: label for key, label in where_they_apply.items() if key in telling_figures([comparison])}
    others = list(comparison.runs)[1:]
    figure, panels = charts.panels(len(labels), width_in=3.9, height_in=1.9 + 0.5 * len(others))
    for axes, (cost, label) in zip(panels, labels.items(), strict=True):
        factor = charts.scale_of(cost)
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

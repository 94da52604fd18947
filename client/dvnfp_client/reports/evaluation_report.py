"""What `dvnfp reproduce` writes: Figures 5, 6 and 7, their numbers, and a page that holds it all."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from matplotlib.figure import Figure

from dvnfp.results.slots import Costs
from dvnfp_client.reports import charts
from dvnfp_client.reports.page import Page
from dvnfp_client.reports.sheets import Cell, write_csv
from dvnfp_client.study import orders, printed
from dvnfp_client.study.estimates import Estimate, estimate, paired_difference, text
from dvnfp_client.study.evaluation import ALGORITHMS, FIGURE_6_RATE, ORDER_BATCH, SLOTS, Load, Results
from dvnfp_client.study.printed import BANDWIDTH, DELAY, SHARE
from dvnfp_client.study.readings import readings

Table = tuple[Sequence[str], list[tuple[str, ...]]]


class _Plot(NamedTuple):
    number: int
    caption: str
    x_key: str
    x_label: str
    xs: Sequence[int]
    runs: Callable[[str, int], list[Costs]]  # by algorithm and x
    panels: tuple[str, ...]

    def mean(self, algorithm: str, x: int, cost: str) -> Estimate:
        value = estimate(getattr(costs, cost) for costs in self.runs(algorithm, x))
        assert value, "some request of the paper's workloads is always placed"
        return value


def write_evaluation(results: Results, folder: Path) -> None:
    page = Page("D-VNFP: the evaluation of arXiv 2104.02421, reproduced")
    page.paragraph(
        "D-VNFP is Algorithm 1 as printed; Viterbi and Greedy are one controller each. All three get the "
        f"same traces. Each point is the mean of {results.extent.runs} runs, and each band a 95% confidence "
        "interval."
    )
    for plot in _plots(results):
        stem = folder / f"figure-{plot.number}"
        _write_numbers(plot, stem.with_suffix(".csv"))
        page.heading(f"Figure {plot.number}: {plot.caption}")
        with charts.style():
            page.image(charts.save(_draw(plot), stem), plot.caption)

    page.heading("The paper's numbers, and ours")
    page.paragraph("A gain is relative to the baseline. Over all points, it is the gain in their mean.")
    page.table(printed.HEADERS, printed.beside_ours(results), text_columns=3)
    page.heading("How the open points move the results")
    if results.extent.reading_runs:
        page.paragraph("Each cell is D-VNFP / Viterbi / Greedy. Bandwidth cost is in Mbps, and delay in ms.")
        page.table(*readings_table(results))
        _write_readings(results, folder / "readings.csv")
    else:
        page.paragraph("The quick version leaves this out.")
    page.heading("Why D-VNFP beats a controller that has the same planner")
    page.paragraph(f"The same batch of {ORDER_BATCH}, given to the controller in different orders.")
    page.table(*orders_table(results))
    page.write(folder / "report.html")


def readings_table(results: Results) -> Table:
    columns: list[tuple[Load, str, str, int]] = [
        (("batch", 110), BANDWIDTH, "bandwidth", 1),
        (("batch", 290), BANDWIDTH, "bandwidth", 1),
        (("batch", 290), DELAY, "delay", 1),
        (("rate", 90), BANDWIDTH, "bandwidth", 0),
        (("rate", 90), DELAY, "delay", 1),
        (("rate", 290), SHARE, "share", 2),
    ]

    def cell(reading: str, load: Load, cost: str, digits: int) -> str:
        runs = (
            results.runs(algorithm, load, reading, results.extent.reading_runs[load])
            for algorithm in ALGORITHMS
        )
        return " / ".join(f"{fmean(getattr(costs, cost) for costs in each):.{digits}f}" for each in runs)

    headers = ["Reading", *(f"{printed.describe(load)}: {name}" for load, _, name, _ in columns)]
    return headers, [
        (r, *(cell(r, load, cost, digits) for load, cost, _, digits in columns)) for r in readings()
    ]


def orders_table(results: Results) -> Table:
    runs, rows = results.orders(), []
    arrival_order = orders.ORDERS.index("Central, in order of arrival")
    for row, order in enumerate(orders.ORDERS):
        cells = []
        for column in range(len(orders.FIGURES)):
            ours, baseline = ([run[index][column] for run in runs] for index in (row, arrival_order))
            change = "" if row == arrival_order else f" ({text(paired_difference(ours, baseline), 1, '+')})"
            cells.append(f"{fmean(value for value in ours if value is not None):.1f}{change}")
        rows.append((order, *cells))
    return ("Who decides (and the change from order of arrival)", *orders.FIGURES), rows


def _plots(results: Results) -> tuple[_Plot, ...]:
    extent, all_three = results.extent, (BANDWIDTH, DELAY, SHARE)

    def of_batch(algorithm: str, size: int) -> list[Costs]:
        return results.runs(algorithm, ("batch", size))

    def of_slot(algorithm: str, number: int) -> list[Costs]:
        return results.slot(algorithm, number - 1)

    def of_rate(algorithm: str, rate: int) -> list[Costs]:
        return results.runs(algorithm, ("rate", rate))

    return (
        _Plot(
            5,
            "one batch of M requests",
            "batch",
            "Requests in the batch, M",
            extent.batches,
            of_batch,
            all_three[:2],
        ),
        _Plot(
            6,
            f"each slot at rate {FIGURE_6_RATE}",
            "slot",
            "Time slot",
            range(1, SLOTS + 1),
            of_slot,
            all_three,
        ),
        _Plot(
            7,
            f"means over {SLOTS} slots",
            "rate",
            "Arrival rate (requests a slot)",
            extent.rates,
            of_rate,
            all_three,
        ),
    )


def _draw(plot: _Plot) -> Figure:
    figure, panels = charts.panels(len(plot.panels))
    for letter, axes, cost in zip("abc", panels, plot.panels, strict=False):
        for index, algorithm in enumerate(ALGORITHMS):
            ys = [plot.mean(algorithm, x, cost).scaled(100 if cost == SHARE else 1) for x in plot.xs]
            charts.line_with_band(axes, index, algorithm, plot.xs, ys)
        axes.set(xlabel=plot.x_label, ylabel=charts.LABELS[cost])
        axes.set_title(f"{plot.number}({letter})", loc="left")
        if cost == SHARE:
            axes.set_ylim(min(90, axes.get_ylim()[0]), 100.5)  # so that a loss of one request is no cliff
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(ALGORITHMS))
    return figure


def _write_numbers(plot: _Plot, path: Path) -> None:
    headers = [
        plot.x_key,
        "algorithm",
        *(f"{cost}{part}" for cost in Costs._fields for part in ("", "_ci95")),
    ]
    rows = [
        [x, algorithm, *(number for cost in Costs._fields for number in plot.mean(algorithm, x, cost))]
        for x in plot.xs
        for algorithm in ALGORITHMS
    ]
    write_csv(path, headers, rows)


def _write_readings(results: Results, path: Path) -> None:
    def rows() -> Iterator[list[Cell]]:
        for reading in readings():
            for load, count in results.extent.reading_runs.items():
                for algorithm in ALGORITHMS:
                    for seed, costs in enumerate(results.runs(algorithm, load, reading, count), 1):
                        yield [reading, printed.describe(load), algorithm, seed, *costs]

    write_csv(path, ["reading", "workload", "algorithm", "seed", *Costs._fields], rows())

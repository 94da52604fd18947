"""report.html in a run folder."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dvnfp import Reason
from dvnfp.results.overview import Overview
from dvnfp.results.percentiles import percentile_ms
from dvnfp.scenario import timeline_of
from dvnfp_client.reports import charts, constellation, world_map
from dvnfp_client.reports.page import Page
from dvnfp_client.terminal import figures, sky_notes

if TYPE_CHECKING:
    from dvnfp import Bound

_ROUTES_DRAWN = 12  # more would tangle
_MEANINGS = {
    Reason.UNCOVERED: "No satellite covers its source, or none its destination.",
    Reason.NO_ROUTE: "No working links join its source and destination.",
    Reason.DEADLINE: "Even the quickest path misses its deadline.",
    Reason.NO_ROOM: "The planner found no room, on the edge or towards the cloud, on refreshed state.",
    Reason.TIMED_OUT: "The time for a decision, or its own lifetime, ran out first.",
    Reason.PLANNER_FAILED: "The planner raised, or returned something invalid.",
    Reason.NO_AGENT: "No covering satellite answered the client.",
    Reason.OVERLOADED: "The covering satellites that answered were at one of their limits.",
}


def write_run_report(run: Overview, path: Path, bound: "Bound | None" = None) -> None:
    page = Page(figures.title(run))
    for warning in (*figures.warnings(run), *sky_notes.parting(run.scenario, 0)):
        page.warning(warning)
    page.table(("", ""), figures.headline(run), text_columns=2)
    page.paragraph(figures.GLOSSARY)
    if run.summary.classes:
        page.heading("Each class")
        page.paragraph(
            "Delay is the network's, as first placed and then over time. Mbps is the class's part of the "
            "bandwidth cost, and Up its availability. summary.json has more figures for each."
        )
        by_class = figures.by_class(vars(run.summary))
        page.table(by_class[0], by_class[1:])
    if bound:
        headers, *rows = figures.gaps(run, bound)
        page.heading("The gap to the optimum")
        page.paragraph(figures.about_bound(bound))
        page.table(headers, rows)
    if run.periods:
        with charts.style():
            _add_plots(page, run)
    page.heading("Why requests went local")
    if run.summary.local:
        page.table(("Reason", "Meaning", "First", "Requests"), _reasons(run), text_columns=3)
    else:
        page.paragraph("None did.")
    page.write(path)


def _add_plots(page: Page, run: Overview) -> None:
    topology = run.scenario.topology
    page.heading("The constellation")
    if run.scenario.sky:
        _add_maps(page, run)
    else:
        page.paragraph("Use is the mean of the slots' samples. A square is a gateway to the cloud.")
        page.image(
            charts.svg(constellation.draw(topology, run.mean_use)), "The constellation, coloured by use"
        )
    page.heading("Over time")
    for figure in _over_time(run):
        page.image(charts.svg(figure), f"{figure.axes[0].get_ylabel()}, over time")
    if run.network_delays_us:
        page.heading("Network delay")
        page.paragraph(
            "Over all the time for which chains carried data, as their moves and the orbits had it."
        )
        figure = _distribution(run.network_delays_us, "Network delay (ms)", "Share of the time (%)")
        page.image(charts.svg(figure), "A histogram of network delay")
    page.heading("Decision latency")
    if run.latencies_us:
        page.paragraph("From when a request was due until the client had its answer.")
        figure = _distribution(run.latencies_us, "Decision latency (ms)", "Share of the requests (%)")
        page.image(charts.svg(figure), "A histogram of decision latency")
    else:
        page.paragraph(f"The {run.engine} engine decides in no time. Run on live or sim to measure it.")
    if delays_ms := [(predicted / 1000, measured / 1000) for predicted, measured in run.probes_us]:
        page.heading("Measured and predicted delay")
        page.paragraph("An empty probe went through each placement as soon as it was made.")
        if len(delays_ms) < run.probe_excesses_us.total():
            page.paragraph(f"These are the first {len(delays_ms):,}.")
        page.image(charts.svg(_probes(delays_ms)), "Each probe's delay against its prediction")


def _add_maps(page: Page, run: Overview) -> None:
    scenario, sky = run.scenario, run.scenario.sky
    assert sky
    at_us = min((start_us for start_us, _, _ in run.chains), default=0)
    # Only what starts in one step can be drawn on that step's satellites.
    until_us = timeline_of(scenario).next_step_us(at_us) or math.inf
    chains = [(request, placement) for start_us, request, placement in run.chains if start_us < until_us]
    sample = chains[:: math.ceil(len(chains) / _ROUTES_DRAWN) or 1]
    world = world_map.WorldMap(scenario, at_us)
    for line in sky_notes.shape(sky):
        page.paragraph(line.strip())
    if sky.shells:
        page.image(charts.svg(world.of_shells([])), "The satellites, coloured by shell")
    page.paragraph(
        "The satellites are drawn where they were at the first placement, with a sample of the routes that "
        "began then. Use is the mean of the slots' samples."
    )
    page.image(
        charts.svg(world.of_load(sorted(run.users), run.mean_use, sample)),
        "The constellation, coloured by use",
    )
    if scenario.topology.powered:
        uses = run.summary.satellites.items()
        least = {s: 1 - use.deepest_discharge for s, use in uses if use.deepest_discharge is not None}
        page.paragraph("Each battery's lowest charge in the run. The night is that of the same moment.")
        page.image(charts.svg(world.of_charge(least)), "The satellites, coloured by their lowest charge")


def _over_time(run: Overview) -> list[Figure]:
    """Plots of bandwidth, delay and outcomes over time. They are apart, so that a phone can stack them."""
    drawn = [charts.panels(1, width_in=3.7, height_in=3.3)[0] for _ in range(3)]
    bandwidth, delay, outcomes = (figure.axes[0] for figure in drawn)
    times_s = [start_us / 1e6 for start_us in run.periods]
    by_slot = [sums.costs(run.scenario.topology) for sums in run.periods.values()]
    marker = "o" if len(times_s) <= 60 else ""

    def series(cost: str) -> list[float]:
        return [float("nan") if (value := getattr(c, cost)) is None else value for c in by_slot]

    bandwidth.plot(times_s, series("bandwidth_cost_mbps"), color=charts.BLUE, marker=marker, markersize=3)
    delay.plot(
        times_s, series("delay_ms"), color=charts.BLUE, marker=marker, markersize=3, label="End to end"
    )
    delay.plot(
        times_s,
        series("network_delay_ms"),
        "--",
        color=charts.ORANGE,
        marker=marker,
        markersize=3,
        label="Network",
    )
    bottoms, half_width_s = [0.0] * len(times_s), (0.4 if marker else 0.5) * run.period_us / 1e6
    # One shape for each outcome, since a bar for each slot is slow to draw in a long run.
    edges_s = [edge_s for at_s in times_s for edge_s in (at_s - half_width_s, at_s + half_width_s)]
    for outcome, colour in ("edge", charts.BLUE), ("cloud", charts.ORANGE), ("local", "#222222"):
        counts = [getattr(sums, outcome) / sums.slots for sums in run.periods.values()]
        tops = [bottom + count for bottom, count in zip(bottoms, counts, strict=True)]
        lows, highs = ([value for level in levels for value in (level, 0)] for levels in (bottoms, tops))
        outcomes.fill_between(
            edges_s, lows, highs, step="post", color=colour, linewidth=0, label=outcome.capitalize()
        )
        bottoms = tops
    outcomes.yaxis.set_major_locator(MaxNLocator(integer=True))
    labels = charts.LABELS["bandwidth_cost_mbps"], "Mean delay, as first placed (ms)", "Requests a slot"
    for axes, label in zip((bandwidth, delay, outcomes), labels, strict=True):
        axes.set(xlabel="Start of the slot (s)", ylabel=label, ylim=(0, axes.get_ylim()[1] * 1.03))
    for axes in delay, outcomes:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, handlelength=1.5)
    return drawn


def _distribution(weights_by_us: Counter[int], label: str, of_what: str) -> Figure:
    figure, (axes,) = charts.panels(1, width_in=4.8, height_in=3)
    times_ms, whole = [us / 1000 for us in weights_by_us], weights_by_us.total()
    shares = [100 * weight / whole for weight in weights_by_us.values()]
    axes.hist(times_ms, bins=50, range=(0, max(times_ms) or 1), weights=shares, color=charts.BLUE)
    for name, percent, dash in ("Median", 50, "--"), ("99% within", 99, ":"):
        value_ms = percentile_ms(weights_by_us, percent) or 0
        axes.axvline(
            value_ms, color="#222222", linestyle=dash, label=f"{name}: {figures.number(value_ms, 'ms')}"
        )
    axes.set(xlabel=label, ylabel=of_what)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def _probes(delays_ms: Sequence[tuple[float, float]]) -> Figure:
    figure, (both, excess) = charts.panels(2, width_in=4.6, height_in=3.8)
    predicted_ms, measured_ms = zip(*delays_ms, strict=True)
    both.scatter(predicted_ms, measured_ms, s=9, color=charts.BLUE, linewidth=0, alpha=0.7, label="A probe")
    both.axline(
        (predicted_ms[0], predicted_ms[0]),
        slope=1,
        color="#222222",
        linestyle="--",
        linewidth=1,
        label="As predicted",
    )
    both.set(xlabel="Predicted (ms)", ylabel="Measured (ms)")
    both.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    excess.hist([measured - predicted for predicted, measured in delays_ms], bins=40, color=charts.BLUE)
    excess.axvline(0, color="#222222", linestyle="--", linewidth=1)
    excess.set(xlabel="Measured less predicted (ms)", ylabel="Probes")
    excess.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _reasons(run: Overview) -> list[tuple[str, ...]]:
    return [
        (reason, _MEANINGS[reason], f"{first.id} {first.detail}".strip(), f"{run.summary.reasons[reason]:,}")
        for reason, first in sorted(run.first_by_reason.items())
    ]

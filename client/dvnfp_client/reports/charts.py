"""The look that all plots share, and the way from a plot to a file that is the same every time."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dvnfp.files.text import write_text
from dvnfp_client.study.estimates import Estimate
from dvnfp_client.study.jobs import COUNTS

# Okabe and Ito's palette, which colour-blind readers can tell apart. Lines also differ in marker and dash.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
_COLOURS = BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#222222"
_MARKERS, _DASHES = "os^DvPX*", ("-", "--", ":", "-.")

# The label of every number of a summary, in the order in which a comparison shows them.
LABELS = {
    "bandwidth_cost_mbps": "Bandwidth cost (Mbps a link)",
    "delay_ms": "End-to-end delay, as first placed (ms)",
    "network_delay_ms": "Network delay, as first placed (ms)",
    "network_delay_over_time_ms": "Network delay over time (ms)",
    "network_delay_over_time_p99_ms": "Network delay over time, p99 (ms)",
    "share_past_deadline": "Time past the deadline (%)",
    "latency_p50_ms": "Decision time, median (ms)",
    "latency_p99_ms": "Decision time, p99 (ms)",
    "share_allocated": "Requests allocated (%)",
    "share_on_board": "Requests placed on board (%)",
    "requests": "Requests",
    "edge": "On the edge",
    "cloud": "In the cloud",
    "local": "Local",
    "availability": "Availability of those placed (%)",
    "down_s": "Time down (s)",
    "down_by_faults_s": "Time down by faults (s)",
    "down_by_motion_s": "Time down by motion (s)",
    "unknown_s": "Time not observed (s)",
    "hit": "Hit by faults",
    "ended_down": "Ended while down",
    "lost": "Placed, then lost",
    "heal_p50_s": "Time to heal, median (s)",
    "heal_max_s": "Time to heal, worst (s)",
    "moves": "Moves",
    "handovers": "Handovers",
    "vnf_moves": "VNF moves",
    "interrupted_s": "Gaps between spans, a part of time down (s)",
    "battery_drawn_wh": "Drawn from batteries (Wh)",
    "battery_drawn_by_vnfs_wh": "Drawn from batteries for VNFs (Wh)",
    "deepest_discharge": "Deepest discharge (%)",
    "revenue": "Revenue",
    "embedding_cost": "Embedding cost",
    "revenue_to_cost": "Revenue to cost, by request",
    "revenue_to_cost_over_time": "Revenue to cost, by lifetime",
    "conflicts": "Conflicts",
    "attempts_mean": "Attempts, mean",
    "attempts_max": "Attempts, most",
}


def scale_of(figure: str) -> int:
    """The factor by which a figure is shown: 100 for a share, which is in percent, and otherwise 1."""
    return 100 if label_of(figure).endswith("(%)") and not figure.startswith(COUNTS) else 1


def label_of(figure: str) -> str:
    """The label of a figure: one of the whole run, of one class, or that a planner has counted."""
    if figure.startswith(COUNTS):
        return f"Counted: {figure.removeprefix(COUNTS)}"
    of_class, _, plain = figure.removeprefix("classes.").rpartition(".")
    return f"{of_class}: {LABELS[plain]}" if of_class else LABELS[plain]


@contextmanager
def style() -> Iterator[None]:
    """Apply the plots' shared look, whatever the user's matplotlibrc says. Draw and save inside this."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams["text.parse_math"] = False  # an id may have dollar signs
        mpl.rcParams["svg.fonttype"] = "none"  # text stays text, in whichever script it is
        mpl.rcParams["svg.hashsalt"] = "dvnfp"  # or the ids in an SVG are random
        mpl.rcParams["axes.spines.top"] = mpl.rcParams["axes.spines.right"] = False
        mpl.rcParams["axes.grid"] = mpl.rcParams["axes.axisbelow"] = True
        mpl.rcParams["grid.color"] = "#e6e6e6"
        mpl.rcParams["legend.frameon"] = mpl.rcParams["axes.formatter.useoffset"] = False
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def panels(count: int, *, width_in: float = 4.3, height_in: float = 3.5) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width_in * count, height_in), layout="constrained")
    return figure, [figure.add_subplot(1, count, number) for number in range(1, count + 1)]


def line_with_band(axes: Axes, index: int, label: str, xs: Sequence[float], ys: Sequence[Estimate]) -> None:
    colour, marker, dash = (each[index % len(each)] for each in (_COLOURS, _MARKERS, _DASHES))
    # Staggered, so that lines which coincide still show each marker.
    every = (index % 3, 3) if len(xs) > 12 else (0, 1)
    axes.plot(
        xs,
        [y.mean for y in ys],
        linestyle=dash,
        color=colour,
        marker=marker,
        markersize=4.5,
        markevery=every,
        label=label,
    )
    lows, highs = ([y.mean + sign * (y.margin or 0) for y in ys] for sign in (-1, 1))
    axes.fill_between(xs, lows, highs, color=colour, alpha=0.22, linewidth=0)


def svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()


def save(figure: Figure, stem: Path) -> str:
    """Write the PNG and the SVG, and return the SVG."""
    write_text(stem.with_suffix(".svg"), drawing := svg(figure))
    figure.savefig(stem.with_suffix(".png"), dpi=150)
    return drawing

"""Every number that section VI of the paper prints, and how ours is worked out."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Literal, NamedTuple

from dvnfp_client.study.evaluation import Load, Results

BANDWIDTH, DELAY, SHARE = "bandwidth_cost_mbps", "delay_ms", "share_allocated"


class Printed(NamedTuple):
    figure: str
    cost: str
    load: Load | Literal["batch", "rate"]  # one point, or all of a kind
    values: tuple[float, float, float] | None  # of D-VNFP, Greedy and Viterbi, in the paper's order
    gains_percent: tuple[float, float | None]  # of D-VNFP over Greedy, and over Viterbi


PRINTED = (
    Printed("5(a)", BANDWIDTH, ("batch", 110), (19.10, 27.99, 18.98), (31.75, None)),
    Printed("5(a)", BANDWIDTH, ("batch", 290), None, (27.38, 18.43)),
    Printed("5(a)", BANDWIDTH, "batch", None, (21.14, 13.51)),
    Printed("5(b)", DELAY, ("batch", 290), (72.34, 77.98, 77.16), (7.23, 6.24)),
    Printed("5(b)", DELAY, "batch", None, (4.38, 3.80)),
    Printed("6(a)", BANDWIDTH, ("rate", 290), None, (4.78, 3.26)),
    Printed("6(b)", DELAY, ("rate", 290), None, (2.54, 2.24)),
    Printed("7(a)", BANDWIDTH, ("rate", 90), (121.05, 151.11, 140.54), (19.89, 13.86)),
    Printed("7(a)", BANDWIDTH, "rate", None, (9.12, 5.87)),
    Printed("7(b)", DELAY, ("rate", 90), (77.92, 82.28, 81.85), (5.30, 4.79)),
    Printed("7(b)", DELAY, "rate", None, (3.06, 2.70)),
    Printed("6(c), 7(c)", SHARE, ("rate", 290), (0.87, 0.83, 0.84), (4.19, 3.29)),
    Printed("7(c)", SHARE, "rate", None, (0.83, 0.62)),
)
HEADERS = ("Figure", "Workload", "Quantity", "Paper", "Ours", "Difference")

_NAMES = {BANDWIDTH: ("bandwidth cost", " Mbps"), DELAY: ("delay", " ms"), SHARE: ("share allocated", "")}


def beside_ours(results: Results) -> Iterator[tuple[str, ...]]:
    for figure, cost, load, values, gains_percent in PRINTED:
        name, unit = _NAMES[cost]
        ours = [_mean(results, algorithm, cost, load) for algorithm in ("D-VNFP", "Greedy", "Viterbi")]
        place = figure, describe(load)
        for algorithm, theirs, our in zip(("D-VNFP", "Greedy", "Viterbi"), values or (), ours, strict=False):
            yield (
                *place,
                f"{algorithm}'s {name}",
                f"{theirs:.2f}{unit}",
                f"{our:.2f}{unit}",
                f"{our / theirs - 1:+.0%}",
            )
        for algorithm, percent, other in zip(("Greedy", "Viterbi"), gains_percent, ours[1:], strict=True):
            if percent is not None:
                gain = 100 * (ours[0] - other if cost == SHARE else other - ours[0]) / other
                difference = f"{gain - percent:+.1f} points"
                yield (
                    *place,
                    f"Gain in {name} over {algorithm}",
                    f"{percent:.2f}%",
                    f"{gain:z.2f}%",
                    difference,
                )


def describe(load: Load | str) -> str:
    if isinstance(load, str):
        return "all M" if load == "batch" else "all rates"
    return f"M = {load[1]}" if load[0] == "batch" else f"rate {load[1]}"


def _mean(results: Results, algorithm: str, cost: str, load: Load | Literal["batch", "rate"]) -> float:
    """An algorithm's mean cost at one point, or over all points of a kind.

    A gain over all points is therefore that of the mean cost, and not the mean gain.
    """
    extent = results.extent
    loads: Sequence[Load] = (
        [(load, x) for x in (extent.batches if load == "batch" else extent.rates)]
        if isinstance(load, str)
        else [load]
    )
    return fmean(getattr(costs, cost) for point in loads for costs in results.runs(algorithm, point))

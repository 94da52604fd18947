"""Means with 95% confidence intervals, by Student's t."""

import math
from collections.abc import Iterable
from functools import cache
from statistics import fmean, stdev
from typing import NamedTuple


class Estimate(NamedTuple):
    mean: float
    margin: float | None  # half the interval's width; one sample gives none

    def text(self, digits: int = 2, sign: str = "") -> str:
        margin = "" if self.margin is None else f" ± {self.margin:.{digits}f}"
        return f"{self.mean:{sign}z.{digits}f}{margin}"

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.mean * factor, None if self.margin is None else self.margin * abs(factor))


def estimate(samples: Iterable[float | None]) -> Estimate | None:
    """The samples' mean and its margin. None, such as a mean delay where nothing was placed, is left out."""
    values = [sample for sample in samples if sample is not None]
    if len(values) < 2:
        return Estimate(values[0], None) if values else None
    return Estimate(fmean(values), t_quantile(len(values) - 1) * stdev(values) / math.sqrt(len(values)))


def paired_difference(samples: Iterable[float | None], baseline: Iterable[float | None]) -> Estimate | None:
    """The mean difference from the baseline, taken trace by trace so that what a trace adds cancels."""
    return estimate(a - b for a, b in zip(samples, baseline, strict=True) if a is not None and b is not None)


def text(value: Estimate | None, digits: int = 2, sign: str = "") -> str:
    return "n/a" if value is None else value.text(digits, sign)


@cache
def t_quantile(degrees: int) -> float:
    """The t within which 95% of the distribution lies. SciPy would double the install for this one number.

    With t = sqrt(degrees) * tan(angle), the density of the angle is proportional to cos^(degrees - 1).
    """

    def share_within(angle: float) -> float:
        # Integration by parts lowers the cosine's power by two at a time, down to 0 or 1.
        part, whole = (angle, math.pi / 2) if degrees % 2 else (math.sin(angle), 1.0)
        for power in range(2 if degrees % 2 else 3, degrees, 2):
            part = (math.cos(angle) ** (power - 1) * math.sin(angle) + (power - 1) * part) / power
            whole *= (power - 1) / power
        return part / whole

    low, high = 0.0, math.pi / 2
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if share_within(middle) < 0.95 else (low, middle)
    return math.sqrt(degrees) * math.tan(low)

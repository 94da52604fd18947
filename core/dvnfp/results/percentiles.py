"""Percentiles by nearest rank, so that each is a value that did occur."""

from collections.abc import Mapping


def percentile(weights: Mapping[int, int], percent: int) -> int | None:
    """A percentile of the values in `weights`, which has how often, or for how long, each occurred.

    None if there are no values.
    """
    left = sum(weights.values()) * percent
    for value in sorted(weights):
        if (left := left - 100 * weights[value]) <= 0:
            return value
    return None


def percentile_ms(weights_by_us: Mapping[int, int], percent: int) -> float | None:
    return None if (time_us := percentile(weights_by_us, percent)) is None else time_us / 1000

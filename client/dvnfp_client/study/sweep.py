"""The points of a sweep: every combination of the values that `--vary` gives."""

import json
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from math import prod

from dvnfp import InputError, Scenario
from dvnfp.errors import located

Point = dict[str, object]  # a value for each key that is varied

_MOST_POINTS = 10_000  # far more than a plot can show, and each is built before anything runs
_OWN_FLAGS = {"traffic.seed": "--seed and --seeds", "planner.name": "--planner"}


def points_of(flags: Sequence[str]) -> list[Point]:
    """The points that the `--vary` flags give. With no flag there is one, which changes nothing."""
    values: dict[str, list[object]] = {}
    for flag in flags:
        key, _, listed = (part.strip() for part in flag.partition("="))
        if not (key and listed):
            raise InputError(f"--vary {flag}: it should be KEY=VALUE,VALUE, as in traffic.rate=30,90")
        if key in values:
            raise InputError(f"--vary {key}: it is given twice")
        values[key] = _values(listed)
    return combinations(values, "--vary")


def combinations(values: Mapping[str, Sequence[object]], flag: str = "vary") -> list[Point]:
    for key in values.keys() & _OWN_FLAGS:
        own = _OWN_FLAGS[key] if flag.startswith("--") else "seeds and planners"
        raise InputError(f"{flag} {key}: use {own} for that")
    if not 0 < (count := prod(map(len, values.values()))) <= _MOST_POINTS:
        raise InputError(f"{flag}: these give {count:,} points, and the most is {_MOST_POINTS:,}")
    return [dict(zip(values, each, strict=True)) for each in product(*values.values())]


def varied(
    points: Sequence[Point], changed: Callable[[Point], Scenario], *, has_trace: bool, flag: str
) -> list[Scenario]:
    """Each point's scenario. All are built before anything runs, so a bad key or value wastes no work."""
    drawn = [key for key in points[0] if key.startswith("traffic.") and key != "traffic.warm_up_slots"]
    if has_trace and drawn:
        raise InputError(f"{flag} {drawn[0]}: a trace leaves no traffic to draw; choose one")
    implied: Point = {"traffic.arrivals": "batch"} if "traffic.batch" in points[0] else {}
    labels: dict[Scenario, str] = {}
    for point in points:
        with located(f"{flag} {label(point)}") if point else nullcontext():
            if (scenario := changed(implied | point)) in labels:
                raise InputError(f"it is the same as {labels[scenario]}; does another flag set that key?")
        labels[scenario] = label(point)
    return list(labels)


def cell(value: object) -> str | float:
    """A value as a table has it."""
    if isinstance(value, str) or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def label(point: Point) -> str:
    return ", ".join(f"{key} = {cell(value)}" for key, value in point.items())


def _values(listed: str) -> list[object]:
    """Parse a list of values. They are written as in a scenario file, but words need no quotes."""
    try:
        values: list[object] = tomllib.loads(f"values = [{listed}]")["values"]
    except (ValueError, RecursionError):
        words = [word.strip() for word in listed.split(",")]
        return [value for word in words for value in _values(word)] if len(words) > 1 else [listed]
    return values

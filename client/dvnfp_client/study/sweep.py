"""The points of a sweep: every combination of the values that `--vary` gives."""

import json
import tomllib
from collections.abc import Sequence
from itertools import product
from math import prod

from dvnfp import InputError

Point = dict[str, object]  # a value for each key that is varied

_MOST_POINTS = 10_000  # far more than a plot can show, and each is built before anything runs
_OWN_FLAGS = {"traffic.seed": "--seed and --seeds", "planner.name": "--planner"}


def points_of(flags: Sequence[str]) -> list[Point]:
    """With no flag there is one point, which changes nothing."""
    values: dict[str, list[object]] = {}
    for flag in flags:
        key, _, listed = (part.strip() for part in flag.partition("="))
        if not (key and listed):
            raise InputError(f"--vary {flag}: it should be KEY=VALUE,VALUE, as in traffic.rate=30,90")
        if key in _OWN_FLAGS:
            raise InputError(f"--vary {key}: use {_OWN_FLAGS[key]} for that")
        if key in values:
            raise InputError(f"--vary {key}: it is given twice")
        values[key] = _values(listed)
    if (count := prod(map(len, values.values()))) > _MOST_POINTS:
        raise InputError(f"--vary: these give {count:,} points, and the most is {_MOST_POINTS:,}")
    return [dict(zip(values, each, strict=True)) for each in product(*values.values())]


def cell(value: object) -> str | float:
    """A value as a table has it."""
    if isinstance(value, str) or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def label(point: Point) -> str:
    return ", ".join(f"{key} = {cell(value)}" for key, value in point.items())


def _values(listed: str) -> list[object]:
    """As in a scenario file, but words need no quotes."""
    try:
        values: list[object] = tomllib.loads(f"values = [{listed}]")["values"]
    except (ValueError, RecursionError):
        words = [word.strip() for word in listed.split(",")]
        return [value for word in words for value in _values(word)] if len(words) > 1 else [listed]
    return values

"""Delimited text and its numbers, as spreadsheets in different countries save them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from dvnfp.errors import InputError

_DELIMITERS = "\t;|"  # a comma is last, since it may be a decimal one
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)


def delimiters_of(text: str) -> Iterator[str]:
    """Those that split most of the opening lines, the likeliest first. There is always one."""
    lines = [line for line in text[:100_000].split("\n") if line.strip() and not line.startswith("#")][:50]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))):
        yield declared[1]
        return
    for delimiter in _DELIMITERS:
        with suppress(csv.Error):
            splits = Counter(len(row) > 1 for row in csv.reader(lines, delimiter=delimiter))
            if splits[True] >= max(1, splits[False]):
                yield delimiter
    yield ","


def as_number(cell: str) -> float | None:
    """With a decimal point or a decimal comma."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    number = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    return number if math.isfinite(number) else None


def number_in(name: str, cell: str) -> float:
    if (number := as_number(cell)) is None:
        raise InputError(f"{name} should be a number, not {cell.strip()!r:.40}")
    return number

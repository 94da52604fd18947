"""Delimited text and its numbers, as spreadsheets in different countries save them."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter
from typing import NamedTuple

from dvnfp.errors import InputError

_DELIMITERS = "\t;|"  # a comma is last, since it may be a decimal one
_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)


def delimiters_of(text: str) -> Iterator[str]:
    """The delimiters that split most of the opening lines, the likeliest first. There is always one."""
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


class Rows(NamedTuple):
    rows: list[tuple[int, list[str]]]  # those that are not blank, each with the number of its last line
    lone_quotes: int  # lines in which a quote was taken as text


def rows_of(text: str, delimiter: str) -> Rows:
    """Split delimited text into rows of cells.

    A quote that would swallow other rows is taken as text, as in tables that never quote, such as GeoNames'.
    """
    lines = [*io.StringIO(text), "\n"]  # so that a quote which is open at the end has a line to run into
    usual, _ = max(
        Counter(n for line in lines if (n := line.count(delimiter))).items(),
        key=itemgetter(1),
        default=(0, 0),
    )
    like_a_row = min(2, usual) if delimiter == "\t" else usual  # text has commas, but seldom tabs
    rows, lone_quotes, start = [], 0, 0
    while start < len(lines):
        reader = csv.reader(
            map(lines.__getitem__, range(start, len(lines))), delimiter=delimiter, skipinitialspace=True
        )
        try:
            row, end = next(reader), start + reader.line_num
        except csv.Error:  # the field is longer than any real one
            row, end = [], len(lines)
        whole_lines = sum(line.count(delimiter) >= like_a_row for line in lines[start:end])
        has_run_on = end > start + 1 and (end == len(lines) or whole_lines > 1)
        if has_run_on or (delimiter == "\t" and len(row) <= usual == lines[start].count(delimiter)):
            row, end, lone_quotes = lines[start].rstrip("\n").split(delimiter), start + 1, lone_quotes + 1
        if any(map(str.strip, row)):
            rows.append((end, row))
        start = end
    return Rows(rows, lone_quotes)


def is_missing(value: object) -> bool:
    """Whether a value is one of the ways in which programs write that they have no number."""
    return str(value).strip().lower() in _MISSING


def as_number(cell: str) -> float | None:
    """The finite number in a cell, with a decimal point or a decimal comma. None if it has none."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    number = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    return number if math.isfinite(number) else None


def number_in(name: str, cell: str) -> float:
    if (number := as_number(cell)) is None:
        raise InputError(f"{name} should be a number, not {cell.strip()!r:.40}")
    return number

"""CSV files that a spreadsheet opens as data."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import TextIO

from dvnfp.files.text import write_text

Cell = str | float | None


def write_csv(path: Path, headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    write_rows(text := io.StringIO(), headers, rows)
    write_text(path, text.getvalue())


def write_rows(file: TextIO, headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in chain([headers], rows))


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        # A spreadsheet would run text that begins like a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return round(value, 6) if isinstance(value, float) else value

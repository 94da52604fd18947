"""CSV files that a spreadsheet opens as data."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from dvnfp.formats.text import write_text

Cell = str | float | None


def write_csv(path: Path, headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [headers, *([_cell(value) for value in row] for row in rows)]
    )
    write_text(path, text.getvalue())


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        # A spreadsheet would run text that begins like a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return round(value, 6) if isinstance(value, float) else value

"""Which columns or keys hold a site's latitude, longitude and weight, and the numbers in them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from dvnfp.errors import InputError
from dvnfp.files.sheets import as_number, is_missing, number_in
from dvnfp.model.request import Point

Row = tuple[int, list[str]]  # with its line

_LINES_SAMPLED = 50
_HEADINGS = (
    r"lat|latitud[eo]?|latitudine|breite|breitengrad",
    r"lon|long|lng|longitud[eo]?|longitudine|lange|langengrad|laenge",
    r"weights?|population|pop|gewicht|poids|peso",
)
_DEGREES = re.compile(r"(?P<number>.*?)\s*[°º]?\s*(?P<side>[NSEW]?)", re.DOTALL)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Columns(NamedTuple):
    lat: int
    lon: int
    weight: int | None = None


def _words(heading: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def named_columns(row: Sequence[str], *, with_weight: bool = True) -> Columns | None:
    words = list(map(_words, row))
    lats, lons, weights = (
        [n for n, cell in enumerate(words) if any(re.fullmatch(heading, word) for word in cell)]
        for heading in _HEADINGS
    )
    if not lats or not lons or lats == lons:
        return None
    weights = ([n for n in weights if words[n] == ["weight"]] or weights) if with_weight else []
    for found in lats, lons, weights:
        if len(found) > 1:
            raise InputError(f"both {row[found[0]]!r} and {row[found[1]]!r} could be meant; rename one")
    return Columns(lats[0], lons[0], weights[0] if weights else None)


def guessed_columns(body: Sequence[Row], above: Sequence[Sequence[str]]) -> Columns:
    """Guess the columns of a table with no header: two numbers side by side, the latitude first.

    A pair with fractions is preferred, since an id or an elevation is whole, and coordinates seldom are.
    `above` has the rows before `body`. Raises `InputError` if the columns are in doubt.
    """
    row = body[0][1]
    if above and len(above[-1]) == len(row) and not numeric_cells(above[-1]):
        raise InputError("the line above has no heading such as lat or latitude, and lon or longitude")
    # Not by one line alone: a damaged latitude there would shift the columns.
    numeric = sorted({n for _, cells in body[:_LINES_SAMPLED] for n in numeric_cells(cells)})
    fractional = {n for _, cells in body for n in numeric if cells[n:] and re.search(r"[.,]\d", cells[n])}
    pairs = [(a, b) for a, b in pairwise(numeric) if b == a + 1]
    best = [pair for pair in pairs if fractional.issuperset(pair)][:1] or pairs
    if len(best) != 1:
        raise InputError("it is not clear which columns are the latitude and the longitude; add a header")
    return Columns(*best[0])


def numeric_cells(row: Sequence[str]) -> list[int]:
    return [n for n, cell in enumerate(row) if as_number(_split_degrees(cell)[0]) is not None]


def _split_degrees(cell: str) -> tuple[str, str]:
    match = _DEGREES.fullmatch(cell.strip())
    assert match
    return match["number"], match["side"]


def weight_key(keys: Iterable[str]) -> str | None:
    """The key that most likely holds a place's weight, or None if none does.

    Natural Earth has several populations, of which pop_max is the metropolitan one.
    """
    found = [key for key in keys if any(re.fullmatch(_HEADINGS[2], word) for word in _words(key))]
    best = [key for name in ("weight", "population", "pop_max") for key in found if key.lower() == name]
    return next(iter(best or found), None)


def point_in(lat_cell: str, lon_cell: str) -> Point | None:
    """The point in two cells of degrees, which may end in N, S, E or W. None if either is missing."""

    def degrees(name: str, cell: str, sides: str) -> float:
        number, side = _split_degrees(cell)
        value = number_in(name, number if side in sides else cell)
        return -abs(value) if side == sides[1] else value

    if is_missing(lat_cell) or is_missing(lon_cell):
        return None
    point = Point(degrees("latitude", lat_cell, "NS"), degrees("longitude", lon_cell, "EW"))
    point.check()
    return point


def weight_in(cell: str, decimal: str) -> float | None:
    """The weight in a cell, whose thousands may be grouped. None if it is missing.

    `decimal` is the file's decimal mark, which its latitudes show, so that 1,234 is not in doubt.
    """
    if is_missing(cell := cell.strip()):
        return None
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
        cell = cell.replace(grouped[1], "")
    if (weight := number_in("the weight", cell)) < 0:
        raise InputError(f"the weight should not be below zero, not {cell}")
    return weight

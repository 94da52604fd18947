"""Where traffic comes from: latitudes, longitudes and perhaps weights, as CSV in any dialect, or GeoJSON."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dvnfp.errors import InputError, located
from dvnfp.formats.scenarios.geojson import read_points
from dvnfp.formats.sheets import as_number, delimiters_of, number_in
from dvnfp.formats.text import read_text
from dvnfp.limits import MAX_SITES
from dvnfp.model.request import Point

Site = tuple[float, float, float]  # latitude, longitude, weight
_Row = tuple[int, list[str]]  # with its line

_LINES_SAMPLED = 50
_HEADINGS = (
    r"lat|latitud[eo]?|latitudine|breite|breitengrad",
    r"lon|long|lng|longitud[eo]?|longitudine|lange|langengrad|laenge",
    r"weights?|population|pop|gewicht|poids|peso",
)
_DEGREES = re.compile(r"(?P<number>.*?)\s*[°º]?\s*(?P<side>[NSEW]?)", re.DOTALL)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class _Columns(NamedTuple):
    lat: int
    lon: int
    weight: int | None = None


class Sites(NamedTuple):
    sites: tuple[Site, ...]
    how: str  # the file was read, for the user to check


def read_sites(path: Path) -> Sites:
    # Only numbers are used, so an unknown code page can do no harm.
    text = read_text(path, legacy=True)
    is_json = re.match(r"\s*(\{|\[\s*\{)", text)
    found = _from_geojson(path, text) if is_json else _from_sheet(path, text)
    if len(found.sites) > MAX_SITES:
        raise InputError(f"{path}: it has {len(found.sites):,} sites; the most is {MAX_SITES:,}")
    if not any(weight for _, _, weight in found.sites):
        raise InputError(f"{path}: every weight is zero")
    return found


def _from_geojson(path: Path, text: str) -> Sites:
    with located(path):
        features = read_points(text)
        keys = [
            key for key in features[0][1] if any(re.fullmatch(_HEADINGS[2], word) for word in _words(key))
        ]
        # Natural Earth has several populations, of which pop_max is the metropolitan one.
        keys = [
            key for name in ("weight", "population", "pop_max") for key in keys if key.lower() == name
        ] or keys
        sites = []
        for number, (points, properties) in enumerate(features, 1):
            with located(f"feature {number}"):
                weight = _weight(str(properties.get(keys[0], "")), ".") if keys else 1
            sites += [(*point, weight / len(points)) for point in points]
    return Sites(tuple(sites), f"weighted by {keys[0]!r}" if keys else "equally likely")


def _rows(path: Path, text: str) -> list[_Row]:
    """Split by the first separator that gives coordinates: another may be in a name."""
    splits = []
    for delimiter in delimiters_of(text):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            splits.append([(reader.line_num, row) for row in reader if any(map(str.strip, row))])
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
        if any(len(_numeric(row)) >= 2 for _, row in splits[-1]):
            return splits[-1]
    return splits[0]


def _from_sheet(path: Path, text: str) -> Sites:
    rows = _rows(path, text)
    rows = [(line, row) for line, row in rows if not row[0].startswith("#") or _named_columns(row)]
    first = next((n for n, (_, row) in enumerate(rows) if len(_numeric(row)) >= 2), len(rows))
    if not (body := rows[first:]):
        raise InputError(f"{path}: no line of it has a latitude and a longitude, as in Oslo,59.91,10.75")

    for number, (line, header) in enumerate(rows[:first]):
        with located(f"{path}, line {line}"):
            columns = _named_columns(header)
        if columns:
            body = rows[number + 1 :]
            how = "equally likely" if columns.weight is None else f"weighted by {header[columns.weight]!r}"
            break
    else:
        with located(f"{path}, line {body[0][0]}"):
            columns, header = _guessed_columns(body, [row for _, row in rows[:first]]), body[0][1]
        # A line of data above the first sound one is a damaged site, and no title.
        body = [(line, row) for line, row in rows[:first] if len(row) == len(header) and _numeric(row)] + body
        how = f"from columns {columns.lat + 1} and {columns.lon + 1}, equally likely"
        how += " (a weight needs a header)" if max(_numeric(header)) > columns.lon else ""

    sites, decimal = [], "," if any("," in row[columns.lat] for _, row in body if row[columns.lat :]) else "."
    for line, row in body:
        with located(f"{path}, line {line}"):
            if any(map(str.strip, row[len(header) :])):
                raise InputError(
                    f"it has {len(row)} fields, not {len(header)}; quote a name or a number that has a comma"
                )
            if line == body[-1][0] and any(re.fullmatch(r"\s*(total|sum)\W*", c, re.I) for c in row):
                raise InputError("it is a total, and no site; remove it")
            sites.append(_site(row + [""] * len(header), columns, decimal))
    return Sites(tuple(sites), how)


def _words(heading: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def _named_columns(row: Sequence[str]) -> _Columns | None:
    words = list(map(_words, row))
    lats, lons, weights = (
        [n for n, cell in enumerate(words) if any(re.fullmatch(heading, word) for word in cell)]
        for heading in _HEADINGS
    )
    if not lats or not lons or lats == lons:
        return None
    weights = [n for n in weights if words[n] == ["weight"]] or weights
    for found in lats, lons, weights:
        if len(found) > 1:
            raise InputError(f"both {row[found[0]]!r} and {row[found[1]]!r} could be meant; rename one")
    return _Columns(lats[0], lons[0], weights[0] if weights else None)


def _guessed_columns(body: Sequence[_Row], above: Sequence[Sequence[str]]) -> _Columns:
    """Two numbers side by side, the latitude first. An id or an elevation is whole, and they seldom are."""
    row = body[0][1]
    if above and len(above[-1]) == len(row) and not _numeric(above[-1]):
        raise InputError("the line above has no heading such as lat or latitude, and lon or longitude")
    # Not by one line alone: a damaged latitude there would shift the columns.
    numeric = sorted({n for _, cells in body[:_LINES_SAMPLED] for n in _numeric(cells)})
    fractional = {n for _, cells in body for n in numeric if cells[n:] and re.search(r"[.,]\d", cells[n])}
    pairs = [(a, b) for a, b in pairwise(numeric) if b == a + 1]
    best = [pair for pair in pairs if fractional.issuperset(pair)][:1] or pairs
    if len(best) != 1:
        raise InputError("it is not clear which columns are the latitude and the longitude; add a header")
    return _Columns(*best[0])


def _numeric(row: Sequence[str]) -> list[int]:
    return [n for n, cell in enumerate(row) if as_number(_split_degrees(cell)[0]) is not None]


def _split_degrees(cell: str) -> tuple[str, str]:
    match = _DEGREES.fullmatch(cell.strip())
    assert match
    return match["number"], match["side"]


def _site(row: Sequence[str], columns: _Columns, decimal: str) -> Site:
    def degrees(name: str, cell: str, sides: str) -> float:
        number, side = _split_degrees(cell)
        value = number_in(name, number if side in sides else cell)
        return -abs(value) if side == sides[1] else value

    point = Point(degrees("latitude", row[columns.lat], "NS"), degrees("longitude", row[columns.lon], "EW"))
    point.check()
    return *point, 1 if columns.weight is None else _weight(row[columns.weight].strip(), decimal)


def _weight(cell: str, decimal: str) -> float:
    """The latitudes show which mark is the decimal one, so 1,234 is not in doubt."""
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
        cell = cell.replace(grouped[1], "")
    if (weight := number_in("the weight", cell)) < 0:
        raise InputError(f"the weight should not be below zero, not {cell}")
    return weight

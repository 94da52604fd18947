"""Where traffic comes from: places and perhaps their weights, as CSV in any dialect, GeoJSON, KML or JSON."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dvnfp.errors import InputError, located
from dvnfp.files.kinds import Kind, kind_of, wrong_kind
from dvnfp.files.places import Place, from_geojson, from_json_list, from_kml
from dvnfp.files.sheets import Rows, delimiters_of, rows_of
from dvnfp.files.site_columns import (
    guessed_columns,
    named_columns,
    numeric_cells,
    point_in,
    weight_in,
    weight_key,
)
from dvnfp.files.text import read_text
from dvnfp.limits import MAX_SITES
from dvnfp.model.request import Point

Site = tuple[float, float, float]  # latitude, longitude, weight

_READERS = {Kind.GEOJSON: from_geojson, Kind.KML: from_kml, Kind.JSON: from_json_list}
_ACCEPTED = "Sites are read from CSV, GeoJSON, KML, or a JSON list of places."


class Sites(NamedTuple):
    sites: tuple[Site, ...]
    note: str  # of how the file was read, for the user to check


class _Found(NamedTuple):
    places: list[tuple[list[Point], float | None]]  # each one's points and weight, where it has them
    how: str
    passed_over: Counter[str]


def read_sites(path: Path) -> Sites:
    # Only numbers are used, so an unknown code page can do no harm.
    text = read_text(path, legacy=True)
    if (kind := kind_of(text)) is Kind.OTHER:
        found = _from_sheet(path, text)
    with located(path):
        if kind in _READERS:
            found = _from_places(_READERS[kind](text))
        elif kind is not Kind.OTHER:
            raise wrong_kind(kind, _ACCEPTED)
        sites, note = _without_gaps(found)
    return Sites(sites, f"{path}: {note}")


def _without_gaps(found: _Found) -> Sites:
    """The sites of the places that have a position, and a note of what was left out or assumed.

    A place with no weight gets the least that any has, since tables lack the figures of small ones.
    """
    placed = [(points, weight) for points, weight in found.places if points]
    weights = [weight for _, weight in placed if weight is not None]
    least = min(filter(None, weights), default=1)
    sites = tuple(
        (*point, (least if weight is None else weight) / len(points))
        for points, weight in placed
        for point in points
    )
    if not sites:
        raise InputError("there is no place with a position in it")
    if len(sites) > MAX_SITES:
        raise InputError(f"it has {len(sites):,} sites; the most is {MAX_SITES:,}")
    if not any(weight for _, _, weight in sites):
        raise InputError("every weight is zero")
    counts = found.passed_over + Counter(
        {
            "Places with no position, which are left out": len(found.places) - len(placed),
            f"Sites with no weight, which get the least of the others', {least:,.10g}": len(placed)
            - len(weights),
        }
    )
    remarks = "".join(f" {what}: {count:,}." for what, count in counts.items())
    return Sites(sites, f"{len(sites):,} sites, {found.how}.{remarks}")


def _from_places(read: Iterable[Place]) -> _Found:
    places, weighed = list(read), []
    key = weight_key(dict.fromkeys(key for place in places for key in place.properties))
    for where, points, properties in places:
        with located(where):
            weighed.append((points, weight_in(str(properties.get(key)), ".") if key else 1))
    return _Found(weighed, f"weighted by {key!r}" if key else "equally likely", Counter())


def _rows(text: str) -> Rows:
    """The rows, split by the first delimiter that gives coordinates: another may be in a name."""
    splits = []
    for delimiter in delimiters_of(text):
        splits.append(rows_of(text, delimiter))
        if any(len(numeric_cells(row)) >= 2 for _, row in splits[-1].rows):
            return splits[-1]
    return splits[0]


def _from_sheet(path: Path, text: str) -> _Found:
    every_row, lone_quotes = _rows(text)
    rows = [(line, row) for line, row in every_row if not row[0].startswith("#") or named_columns(row)]
    first = next((n for n, (_, row) in enumerate(rows) if len(numeric_cells(row)) >= 2), len(rows))
    if not (body := rows[first:]):
        cause = "no line of it has a latitude and a longitude, as in Oslo,59.91,10.75"
        raise InputError(f"{path}: {cause}. {_ACCEPTED}")

    for number, (line, header) in enumerate(rows[:first]):
        with located(f"{path}, line {line}"):
            columns = named_columns(header)
        if columns:
            body, titles = rows[number + 1 :], number
            how = "equally likely" if columns.weight is None else f"weighted by {header[columns.weight]!r}"
            break
    else:
        with located(f"{path}, line {body[0][0]}"):
            columns, header = guessed_columns(body, [row for _, row in rows[:first]]), body[0][1]
        # A line of data above the first sound one is a damaged site, and no title.
        body = [(n, row) for n, row in rows[:first] if len(row) == len(header) and numeric_cells(row)] + body
        titles = len(rows) - len(body)
        how = f"from columns {columns.lat + 1} and {columns.lon + 1}, equally likely"
        how += " (a weight needs a header)" if max(numeric_cells(header)) > columns.lon else ""

    places, decimal = (
        [],
        "," if any("," in row[columns.lat] for _, row in body if row[columns.lat :]) else ".",
    )
    for line, row in body:
        with located(f"{path}, line {line}"):
            if any(map(str.strip, row[len(header) :])):
                raise InputError(
                    f"it has {len(row)} fields, not {len(header)}; quote a name or a number that has a comma"
                )
            if line == body[-1][0] and any(re.fullmatch(r"\s*(total|sum)\W*", c, re.I) for c in row):
                raise InputError("it is a total, and no site; remove it")
            cells = row + [""] * len(header)
            point = point_in(cells[columns.lat], cells[columns.lon])
            weight = 1 if columns.weight is None else weight_in(cells[columns.weight], decimal)
            places.append(([point] if point else [], weight))
    passed_over = {
        "Titles, and lines that begin with #, which are left out": titles + len(every_row) - len(rows),
        "Lines with a lone quote, which is taken as text": lone_quotes,
    }
    return _Found(places, how, Counter(passed_over))

"""Orbit files as CelesTrak serves them: two- and three-line elements, and OMM as JSON or CSV."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dvnfp.errors import InputError, located
from dvnfp.formats.sheets import delimiter_of, number_in
from dvnfp.formats.text import parse_json, read_text
from dvnfp.limits import MAX_ID_LENGTH
from dvnfp.model.units import plain_id
from dvnfp.orbits.settings import LeftOut, Orbit, from_unix

SUFFIXES = (".tle", ".2le", ".3le", ".txt", ".omm", ".json", ".csv")

_LINE_LENGTH = 69
_OMM_KEYS = {
    "revs_per_day": "MEAN_MOTION",
    "inclination_deg": "INCLINATION",
    "node_deg": "RA_OF_ASC_NODE",
    "anomaly_deg": "MEAN_ANOMALY",
    "eccentricity": "ECCENTRICITY",
    "perigee_deg": "ARG_OF_PERICENTER",
    "bstar": "BSTAR",
}
# Columns of the second line, counted from zero.
_TLE_COLUMNS = {
    "inclination_deg": slice(8, 16),
    "node_deg": slice(17, 25),
    "perigee_deg": slice(34, 42),
    "anomaly_deg": slice(43, 51),
    "revs_per_day": slice(52, 63),
}


class _Record(NamedTuple):
    name: str
    number: str  # in the catalogue
    orbit: Orbit


@dataclass(frozen=True)
class OrbitFile:
    """A satellite's id is its name or, where that is missing or shared, has its catalogue number."""

    orbits: dict[str, Orbit]
    numbers: dict[str, str]
    repeats: list[LeftOut]


def read_orbit_file(path: Path) -> OrbitFile:
    text = read_text(path, legacy=True)
    opening = text.lstrip()[:1000]
    if opening.startswith("<"):
        line = text.count("\n", 0, text.index("<")) + 1
        what = (
            "OMM as XML; ask for JSON, CSV or TLE"
            if "<omm" in opening
            else "an HTML page, such as a server's error; download it again"
        )
        raise InputError(f"{path}, line {line}: this is {what}")
    if opening.startswith(("[", "{")):
        records = list(_from_json(path, text))
    elif "MEAN_MOTION" in opening.upper():
        records = list(_from_csv(path, text))
    else:
        records = list(_from_lines(path, text))
    if not records:
        raise InputError(f"{path}: there is no satellite in it")
    return _named(records)


def _named(records: list[_Record]) -> OrbitFile:
    newest = {r.number: r for r in sorted(records, key=lambda record: record.orbit.epoch or from_unix(0))}
    names = Counter(record.name for record in newest.values())

    def satellite_id(record: _Record) -> str:
        return (
            record.name
            if record.name and names[record.name] == 1
            else f"{record.name} {record.number}".strip()
        )

    kept = [record for record in records if newest[record.number] is record]
    repeats = [
        LeftOut(satellite_id(newest[r.number]), "repeated", "it is listed again, and only the newest is used")
        for r in records
        if newest[r.number] is not r
    ]
    return OrbitFile(
        {satellite_id(r): r.orbit for r in kept}, {satellite_id(r): r.number for r in kept}, repeats
    )


def _plain(name: object) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(name or ""))
    return plain_id(" ".join(printable.split()))[: MAX_ID_LENGTH // 2]


def _from_lines(path: Path, text: str) -> Iterator[_Record]:
    lines = [
        (number, line.replace("\xa0", " ").strip())
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ][::-1]

    def take(digit: str, after: int) -> tuple[int, str]:
        if not lines:
            raise InputError(
                f"{path}, line {after}: the record is cut off; line {digit} of its elements is missing"
            )
        number, line = lines.pop()
        with located(f"{path}, line {number}"):
            _check_line(line, digit)
        return number, line

    if lines and not any(re.match(r"[12] ", line) for _, line in lines):
        number, line = lines[-1]
        raise InputError(f"{path}, line {number}: it has neither TLE nor OMM, but says {line!r:.70}")
    while lines:
        number, name = (0, "") if re.match(r"[12] +\w?\d+[A-Z ]", lines[-1][1]) else lines.pop()
        first_number, first = take("1", number)
        number, second = take("2", first_number)
        with located(f"{path}, line {first_number}"):
            timing = _timing(first)
        with located(f"{path}, line {number}"):
            if first[2:7] != second[2:7]:
                raise InputError(f"it is of satellite {second[2:7]}, but the line before is of {first[2:7]}")
            elements = {key: number_in(key, second[columns]) for key, columns in _TLE_COLUMNS.items()}
            elements["eccentricity"] = number_in("eccentricity", f".{second[26:33]}".replace(" ", "0"))
            orbit = Orbit.parse(elements | timing)
        yield _Record(_plain(name.removeprefix("0 ")), first[2:7].lstrip("0 ") or "0", orbit)


def _check_line(line: str, digit: str) -> None:
    if not line.startswith(f"{digit} "):
        raise InputError(
            f"the record is cut off; line {digit} of its elements should be here, not {line!r:.30}"
        )
    if len(line) != _LINE_LENGTH:
        cause = "it is cut off, or has lost spaces" if len(line) < _LINE_LENGTH else "it is too long"
        raise InputError(f"{cause}: it has {len(line)} characters, and a line of elements has {_LINE_LENGTH}")
    total = sum(int(letter) if letter in "0123456789" else letter == "-" for letter in line[:-1]) % 10
    if line[-1] != str(total):
        raise InputError(f"its checksum is {line[-1]}, but its digits give {total}; the line is damaged")


def _timing(first: str) -> dict[str, Any]:
    year, day = int(number_in("the epoch's year", first[18:20])), number_in("the epoch's day", first[20:32])
    if not 0 <= day < 367:
        raise InputError(f"the epoch's day should be within a year, not {day:g}")
    new_year_s = from_unix(0).replace(year=year + (2000 if year < 57 else 1900)).timestamp()
    bstar = number_in(
        "the drag term", f"{first[53]}.{first[54:59].replace(' ', '0')}e{first[59:61].replace(' ', '+')}"
    )
    return {"epoch": from_unix(new_year_s + (day - 1) * 86_400), "bstar": bstar}


def _from_json(path: Path, text: str) -> Iterator[_Record]:
    with located(path):
        data = parse_json(text)
    for number, fields in enumerate(data if isinstance(data, list) else [data], 1):
        with located(f"{path}, record {number}"):
            if not isinstance(fields, dict):
                raise InputError("it should be a table of OMM's keys and values")
            yield _from_omm(fields)


def _from_csv(path: Path, text: str) -> Iterator[_Record]:
    rows, header = csv.reader(io.StringIO(text), delimiter=delimiter_of(text)), list[str]()
    try:
        for row in rows:
            with located(f"{path}, line {rows.line_num}"):
                if not header:
                    header = row if "MEAN_MOTION" in [cell.strip().upper() for cell in row] else []
                elif any(map(str.strip, row)):
                    if len(row) < len(header) or any(row[len(header) :]):
                        cause = "the record is cut off" if len(row) < len(header) else "it is too long"
                        raise InputError(f"{cause}: it has {len(row)} fields, and the header {len(header)}")
                    yield _from_omm(dict(zip(header, row, strict=False)))
    except csv.Error as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}") from None
    if not header:
        raise InputError(f"{path}: this may be OMM as keys and values; ask for JSON, CSV or TLE")


def _from_omm(written: Mapping[str, object]) -> _Record:
    fields = {key.strip().upper(): value for key, value in written.items()}
    for key in ("NORAD_CAT_ID", "EPOCH", *_OMM_KEYS.values()):
        if fields.get(key) in (None, ""):
            raise InputError(f"{key} is missing")
    # Space-Track writes its numbers as text.
    elements: dict[str, object] = {name: number_in(key, str(fields[key])) for name, key in _OMM_KEYS.items()}
    number = f"{number_in('NORAD_CAT_ID', str(fields['NORAD_CAT_ID'])):.0f}"
    return _Record(
        _plain(fields.get("OBJECT_NAME")), number, Orbit.parse(elements | {"epoch": fields["EPOCH"]})
    )

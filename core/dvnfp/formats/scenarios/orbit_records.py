"""The records of an orbit file: TLE, or OMM as JSON, CSV, XML or keys and values."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from dvnfp.errors import InputError, located
from dvnfp.files.kinds import Kind, kind_of, wrong_kind
from dvnfp.files.sheets import delimiters_of, number_in, rows_of
from dvnfp.files.text import parse_json, parse_xml, read_text
from dvnfp.limits import MAX_ID_LENGTH
from dvnfp.model.units import plain_id
from dvnfp.orbits.settings import SLOWEST_REVS_PER_DAY, Orbit, from_unix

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
_DECIMAL_POINTS = {"1": (23,), "2": (11, 20, 37, 46, 54)}  # they show that no column has shifted
_XP = "4"  # the ephemeris type of SGP4-XP, whose elements mean something else

_Line = tuple[int, str]


@dataclass(frozen=True, eq=False)
class ElementSet:
    name: str
    number: str  # in the catalogue, as it is written
    orbit: Orbit


class Unusable(NamedTuple):
    name: str
    reason: str
    detail: str  # with its place in the file


class _Unsupported(InputError):
    """The record is sound, but cannot be flown."""


def read_records(path: Path) -> list[ElementSet | Unusable]:
    text = read_text(path, legacy=True)
    match kind := kind_of(text):
        case Kind.OMM_XML:
            return list(_from_xml(path, text))
        case Kind.OMM_JSON:
            return list(_from_json(path, text))
        case Kind.OMM_KEYS:
            return list(_from_keys_and_values(text))
        case Kind.OMM_CSV:
            return list(_from_csv(path, text))
        case Kind.TLE | Kind.OTHER:
            return list(_from_lines(path, text))
    with located(path):
        raise wrong_kind(kind, "Orbits are read from TLE, or from OMM as JSON, CSV, XML or keys and values.")


def _tried(name: str, place: str, read: Callable[[], ElementSet]) -> ElementSet | Unusable:
    try:
        return read()
    except InputError as error:
        reason = "unsupported" if isinstance(error, _Unsupported) else "damaged"
        return Unusable(name, reason, f"{place}: {error}" if place else str(error))


def _plain(name: object) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(name or ""))
    return plain_id(" ".join(printable.split()))[: MAX_ID_LENGTH // 2]


def _check_theory(theory: str) -> None:
    if theory not in ("SGP4", "TLE", "SGP", "SDP4", "SGP/SGP4", "SGP4/SDP4"):
        raise _Unsupported(f"its elements are for {theory:.20}, and only plain SGP4's can be flown")


def _orbit(elements: dict[str, Any]) -> Orbit:
    if 0 < elements["revs_per_day"] < SLOWEST_REVS_PER_DAY:
        raise _Unsupported(
            f"it is in deep space, and takes {1 / elements['revs_per_day']:,.0f} days to go round"
        )
    return Orbit.parse(elements)


def _from_lines(path: Path, text: str) -> Iterator[ElementSet | Unusable]:
    lines = [
        (number, line.replace("\xa0", " ").strip())
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if lines and not any(re.match(r"[12] ", line) for _, line in lines):
        number, line = lines[0]
        raise InputError(f"{path}, line {number}: it has neither TLE nor OMM, but says {line!r:.70}")
    # Hypatia writes the planes, and the satellites in each, before the first name.
    if len(lines) > 1 and re.fullmatch(r"\d+\s+\d+", lines[0][1]) and not _rank(lines[1][1]):
        del lines[0]
    records: list[list[_Line]] = []
    for line_read in lines:
        if not records or _rank(line_read[1]) <= _rank(records[-1][-1][1]):
            records.append([])
        records[-1].append(line_read)
    for record in records:
        name = "" if _rank(record[0][1]) else _plain(record[0][1].removeprefix("0 "))
        yield _from_tle(name, [line for line in record if _rank(line[1])], record[-1][0])


def _rank(line: str) -> int:
    """Which line of a TLE record this is: 1 or 2 for a line of elements, and 0 for a name."""
    return int(line[0]) if re.match(r"[12] +\w?\d+[A-Z ]", line) else 0


def _from_tle(name: str, lines: Sequence[_Line], last_number: int) -> ElementSet | Unusable:
    label = name or (lines[0][1][2:7].lstrip("0 ") if lines else "")
    if len(lines) < 2:
        missing = 2 if lines and lines[0][1].startswith("1") else 1
        cause = f"line {last_number}: the record is cut off; line {missing} of its elements is missing"
        return Unusable(label, "damaged", cause)
    (first_number, first), (number, second) = lines

    def read() -> ElementSet:
        with located(f"line {first_number}"):
            _check_line(first)
            _check_theory("SGP4-XP" if first[62] == _XP else "SGP4")
            timing = _timing(first)
        with located(f"line {number}"):
            _check_line(second)
            if first[2:7] != second[2:7]:
                raise InputError(f"it is of satellite {second[2:7]}, but the line before is of {first[2:7]}")
            elements = {key: number_in(key, second[columns]) for key, columns in _TLE_COLUMNS.items()}
            elements["eccentricity"] = number_in("eccentricity", f".{second[26:33]}".replace(" ", "0"))
            orbit = _orbit(elements | timing)
        return ElementSet(name, first[2:7].lstrip("0 ") or "0", orbit)

    return _tried(label, "", read)


def _check_line(line: str) -> None:
    """Raise `InputError` unless a TLE line's 69 columns are whole and sound. What follows is ignored."""
    length = f"it has {len(line)} characters, and a line of elements has {_LINE_LENGTH}"
    if len(line) < _LINE_LENGTH:
        raise InputError(f"it is cut off, or has lost spaces: {length}")
    if len(line) > _LINE_LENGTH and any(line[column] != "." for column in _DECIMAL_POINTS[line[0]]):
        raise InputError(f"its columns have shifted: {length}")
    columns, checksum = line[: _LINE_LENGTH - 1], line[_LINE_LENGTH - 1]
    total = sum(int(letter) if letter in "0123456789" else letter == "-" for letter in columns) % 10
    if checksum != str(total):
        raise InputError(f"its checksum is {checksum}, but its digits give {total}; the line is damaged")


def _timing(first: str) -> dict[str, Any]:
    year, day = int(number_in("the epoch's year", first[18:20])), number_in("the epoch's day", first[20:32])
    if not 0 <= day < 367:
        raise InputError(f"the epoch's day should be within a year, not {day:g}")
    new_year_s = from_unix(0).replace(year=year + (2000 if year < 57 else 1900)).timestamp()
    bstar = number_in(
        "the drag term", f"{first[53]}.{first[54:59].replace(' ', '0')}e{first[59:61].replace(' ', '+')}"
    )
    return {"epoch": from_unix(new_year_s + (day - 1) * 86_400), "bstar": bstar}


def _from_json(path: Path, text: str) -> Iterator[ElementSet | Unusable]:
    with located(path):
        data = parse_json(text)
    for number, fields in enumerate(data if isinstance(data, list) else [data], 1):
        if isinstance(fields, dict):
            yield _from_omm(fields, f"record {number}")
        else:
            yield Unusable("", "damaged", f"record {number}: it should be a table of OMM's keys and values")


def _from_csv(path: Path, text: str) -> Iterator[ElementSet | Unusable]:
    header = list[str]()
    for line, row in rows_of(text, next(delimiters_of(text))).rows:
        fields, place = dict(zip(header, row, strict=False)), f"line {line}"
        if not header:
            header = [cell.strip().upper() for cell in row]
            header = header if "MEAN_MOTION" in header else []
        elif len(row) < len(header) or any(row[len(header) :]):
            cause = "the record is cut off" if len(row) < len(header) else "it is too long"
            detail = f"{place}: {cause}: it has {len(row)} fields, and the header {len(header)}"
            yield Unusable(_plain(fields.get("OBJECT_NAME")), "damaged", detail)
        else:
            yield _from_omm(fields, place)
    if not header:
        raise InputError(f"{path}: no line of it is a header with a column named MEAN_MOTION")


def _from_xml(path: Path, text: str) -> Iterator[ElementSet | Unusable]:
    with located(path):
        root = parse_xml(text)
    for number, message in enumerate(root.iter("omm"), 1):
        yield _from_omm({each.tag: (each.text or "").strip() for each in message.iter()}, f"record {number}")


def _from_keys_and_values(text: str) -> Iterator[ElementSet | Unusable]:
    """The records of OMM as keys and values. A new one begins where a key other than COMMENT comes again."""
    messages: list[tuple[int, dict[str, str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if (pair := re.fullmatch(r"([A-Z_0-9]+)\s*=(.*)", line.strip())) and pair[1] != "COMMENT":
            key, value = pair[1], pair[2].strip()
            if not messages or key in messages[-1][1]:
                messages.append((number, {}))
            messages[-1][1][key] = (
                value if key == "OBJECT_NAME" else value.partition("[")[0].strip()
            )  # its unit
    for number, fields in messages:
        yield _from_omm(fields, f"line {number}")


def _from_omm(written: Mapping[str, object], place: str) -> ElementSet | Unusable:
    fields = {key.strip().upper(): value for key, value in written.items()}
    name = _plain(fields.get("OBJECT_NAME"))
    return _tried(name or _plain(fields.get("NORAD_CAT_ID")), place, partial(_omm_record, name, fields))


def _omm_record(name: str, fields: Mapping[str, object]) -> ElementSet:
    is_xp = str(fields.get("EPHEMERIS_TYPE")).strip() == _XP
    theory = "SGP4-XP" if is_xp else _plain(fields.get("MEAN_ELEMENT_THEORY")).upper() or "SGP4"
    _check_theory(theory)
    for key in ("NORAD_CAT_ID", "EPOCH", *_OMM_KEYS.values()):
        if fields.get(key) in (None, ""):
            raise InputError(f"{key} is missing")
    # Space-Track writes its numbers as text.
    elements: dict[str, object] = {ours: number_in(key, str(fields[key])) for ours, key in _OMM_KEYS.items()}
    number = str(fields["NORAD_CAT_ID"]).strip()
    if not re.fullmatch(r"[A-Z]\d{4}", number):
        number = f"{number_in('NORAD_CAT_ID', number):.0f}"
    return ElementSet(name, number, _orbit(elements | {"epoch": fields["EPOCH"]}))

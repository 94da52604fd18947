"""An orbit file's satellites, by name. A record that cannot be used is listed, and costs no other."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from dvnfp.errors import InputError
from dvnfp.formats.scenarios.orbit_records import ElementSet, Unusable, read_records
from dvnfp.orbits.settings import LeftOut, Orbit, from_unix

SUFFIXES = (".tle", ".2le", ".3le", ".txt", ".omm", ".kvn", ".json", ".csv")

_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # for 10 to 33, in the first column of a catalogue number
_PLACEHOLDER = re.compile(r"0|9\d{4}")  # what operators and tools give to objects that have no number yet


@dataclass(frozen=True)
class OrbitFile:
    """An orbit file's orbits and catalogue numbers, by satellite id, and the records that are not used.

    A satellite's id is its name or, where that is missing or shared, has its catalogue number.
    """

    orbits: dict[str, Orbit]
    numbers: dict[str, str]
    left_out: list[LeftOut]


def catalogue_number(written: str) -> str:
    """A catalogue number in plain digits, with no leading zeros: A0003 is 100003."""
    if re.fullmatch(f"[{_ALPHA_5}]\\d{{4}}", written):
        return f"{_ALPHA_5.index(written[0]) + 10}{written[1:]}"
    return written.lstrip("0") or "0"


def read_orbit_file(path: Path) -> OrbitFile:
    everything = read_records(path)
    records = [record for record in everything if isinstance(record, ElementSet)]
    unusable = [record for record in everything if isinstance(record, Unusable)]
    if not records:
        raise InputError(
            f"{path}, {unusable[0].detail}" if unusable else f"{path}: there is no satellite in it"
        )
    satellites = _satellites(records)
    newest = {
        satellites[r]: r for r in sorted(records, key=lambda record: record.orbit.epoch or from_unix(0))
    }
    names = Counter(record.name for record in newest.values())
    ids: dict[ElementSet, str] = {}
    taken = Counter[str]()
    for record in (r for r in records if newest[satellites[r]] is r):
        name = (
            record.name
            if record.name and names[record.name] == 1
            else f"{record.name} {record.number}".strip()
        )
        taken[name] += 1
        ids[record] = name if taken[name] == 1 else f"{name} #{taken[name]}"
    left_out = [
        LeftOut(ids[newest[satellites[r]]], "repeated", "it is listed again, and only the newest is used")
        for r in records
        if r not in ids
    ]
    return OrbitFile(
        {satellite: record.orbit for record, satellite in ids.items()},
        {satellite: catalogue_number(record.number) for record, satellite in ids.items()},
        left_out + [LeftOut(each.name or "unnamed", each.reason, each.detail) for each in unusable],
    )


def _satellites(records: list[ElementSet]) -> dict[ElementSet, object]:
    """For each record, a key that is the same for all the records of one satellite.

    The catalogue number tells, even across a change of name, unless several satellites share it.
    """
    names: dict[tuple[str, object], set[str]] = {}
    for record in records:
        names.setdefault((catalogue_number(record.number), record.orbit.epoch), set()).add(record.name)
    shared = {number for (number, _), at_once in names.items() if len(at_once - {""}) > 1}

    def satellite(record: ElementSet) -> object:
        number = catalogue_number(record.number)
        is_shared = number in shared or _PLACEHOLDER.fullmatch(number)
        return (number, record.name or record.orbit) if is_shared else number

    return {record: satellite(record) for record in records}

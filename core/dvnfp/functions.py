"""The functions that are built in. A VNF names one as `NAME` or `NAME:ARGUMENT`.

Sensor data is a reading a line: a JSON object, or a bare number, which is taken as its field `value`.
"""

import gzip
import hashlib
import json
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping

from dvnfp.errors import InputError

Function = Callable[[bytes, str], bytes]

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}


def filter_readings(payload: bytes, condition: str) -> bytes:
    """The lines that meet a condition such as `celsius>30`. With none, those that have a value."""
    match = re.fullmatch(
        r"([^<>=!]*)(<=|>=|==|!=|<|>)\s*([-+]?\.?\d[\d.]*(?:e[-+]?\d+)?)\s*", condition or ">=0"
    )
    try:
        field, sign, number = match.groups() if match else ()
        compare, limit = _COMPARISONS[sign], float(number)
    except ValueError:
        raise InputError(f"its argument should be like celsius>30 or >=0.5, not {condition!r}") from None
    readings = _readings(payload, field.strip())
    return b"".join(line for line, value in readings if not condition or compare(value, limit))


def aggregate(payload: bytes, field: str) -> bytes:
    """One line, with the count, least, mean and greatest of a field."""
    values = [value for _, value in _readings(payload, field)]
    figures = {
        "count": len(values),
        "min": min(values, default=None),
        "mean": math.fsum(values) / len(values) if values else None,
        "max": max(values, default=None),
    }
    return json.dumps(figures).encode() + b"\n"


def compress(payload: bytes, level: str) -> bytes:
    """The payload as gzip, at level 6 by default. The same input always gives the same bytes."""
    if not re.fullmatch(r"[0-9]?", level):
        raise InputError(f"its argument should be a level from 0 to 9, not {level!r}")
    return gzip.compress(payload, int(level or 6), mtime=0)


def checksum(payload: bytes, argument: str) -> bytes:
    """A line with the payload's SHA-256 in hex, and then the payload."""
    if argument:
        raise InputError(f"it takes no argument, but has {argument!r}")
    return hashlib.sha256(payload).hexdigest().encode() + b"\n" + payload


BUILT_IN: Mapping[str, Function] = {
    "filter": filter_readings,
    "aggregate": aggregate,
    "compress": compress,
    "checksum": checksum,
}


def _readings(payload: bytes, field: str) -> Iterator[tuple[bytes, float]]:
    """Each line that has a finite number in the field. A line that is no JSON is an error, and not a gap."""
    if payload.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError("the payload is UTF-16; readings should be UTF-8")
    for number, line in enumerate(payload.splitlines(keepends=True), 1):
        try:
            reading = json.loads(line.decode("utf-8-sig").strip() or "null")
        except ValueError:
            raise InputError(f"line {number} of the payload is not JSON or a number: {line[:40]!r}") from None
        value = (reading if isinstance(reading, dict) else {"value": reading}).get(field or "value")
        if type(value) is int or (type(value) is float and math.isfinite(value)):
            yield line, value

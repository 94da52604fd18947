"""From the units that people write to the integers used inside.

Every amount is kept in thousandths of its written unit: CPUs as millicores, GB as MB, Mbps as kbit/s
and ms as microseconds. Demands round up and capacities down, so rounding never over-commits.
"""

import math
import unicodedata

from dvnfp.errors import InputError
from dvnfp.limits import MAX_ID_LENGTH


def _thousandths(written: float) -> float:
    # Binary noise, as in 0.1 + 0.2, must not be rounded up to a whole unit.
    return round(written * 1000, 6)


def demand(written: float) -> int:
    return math.ceil(_thousandths(written))


def capacity(written: float) -> int:
    return math.floor(_thousandths(written))


def ms_to_us(milliseconds: float) -> int:
    return round(milliseconds * 1000)


def s_to_us(seconds: float) -> int:
    return round(seconds * 1_000_000)


def written(thousandths: int) -> float:
    """An amount or a delay in its written unit; whole numbers stay whole."""
    return thousandths / 1000 if thousandths % 1000 else thousandths // 1000


def us_to_s(microseconds: int) -> float:
    return microseconds / 1_000_000


def plain_id(text: str) -> str:
    """The text in Unicode's composed form (NFC), so that ids which look the same are equal.

    An accent can be one character or two. Editors differ, and people cannot see which.
    """
    return unicodedata.normalize("NFC", text)


def check_id(field: str, text: str) -> None:
    if not 0 < len(text) <= MAX_ID_LENGTH or not text.isprintable():
        raise InputError(f"{field} must be 1 to {MAX_ID_LENGTH} printable characters, not {text[:60]!r}")

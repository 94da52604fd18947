"""A request's fields, from the flags of the commands that place one."""

import re
from typing import Annotated

from typer import Option

from dvnfp import InputError

Satellites = Annotated[
    list[str] | None,
    Option(metavar="SATELLITE", help="One that covers it, which may be repeated; or, with orbits, @LAT,LON."),
]
Vnfs = Annotated[
    list[str] | None,
    Option(metavar="CPU,GB,MS[,FUNCTION]", help="CPUs, memory and computing time. One for each VNF."),
]


def end_fields(flag: str, texts: list[str] | None) -> object:
    if not texts or not re.fullmatch(r"@.*,.*", texts[0]):
        return texts
    try:
        (text,) = texts
        return dict(zip(("lat", "lon"), map(float, text[1:].split(",")), strict=True))
    except ValueError:
        raise InputError(f"{flag} should be one point, like @59.9,10.7, not {' '.join(texts)!r}") from None


def vnf_fields(text: str, flag: str = "--vnf") -> dict[str, object]:
    parts = text.split(",", 3)
    try:
        sizes = dict(zip(("cpu", "memory_gb", "compute_ms"), map(float, parts[:3]), strict=True))
        if parts[3:] and not re.match(r"\s*[^\W\d]", parts[3]):
            raise ValueError
    except ValueError:
        raise InputError(f"{flag} should be like 1,2,25 or 1,2,25,compress, not {text!r}") from None
    return {**sizes, "function": parts[3].strip() if parts[3:] else None}

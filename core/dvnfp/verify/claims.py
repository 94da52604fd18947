"""What a decisions file claims, read without judging it. Another program may have written it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from dvnfp.errors import located
from dvnfp.formats.text import read_json_lines
from dvnfp.schema import Amount, Table, Whole, check_version

VERSION = 1

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e12, le=1e12)]


class Claimed(Table):
    model_config = ConfigDict(extra="ignore")  # another program may add keys of its own

    id: str
    outcome: Literal["edge", "cloud", "local"]
    attempts: Whole | None = None
    conflicts: Whole | None = None
    reason: str | None = None
    hosts: tuple[str, ...] | None = None
    routes: tuple[tuple[str, ...], ...] | None = None
    site: str | None = None
    delay_ms: _Number | None = None
    start_s: _Number | None = None
    end_s: _Number | None = None
    ended: Literal["completed", "released", "lost"] | None = None
    latency_ms: Amount | None = None
    moves: Annotated[tuple[Any, ...], Field(max_length=0)] | None = None  # refused, and not passed unchecked


def read_claims(path: Path) -> list[Claimed]:
    claims = []
    for number, data in read_json_lines(path):
        with located(f"{path}, line {number}"):
            check_version(data, VERSION)
            claims.append(Claimed.parse(data))
    return claims

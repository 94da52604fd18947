"""What a decisions file claims, read without judging it. Another program may have written it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from dvnfp.errors import located
from dvnfp.formats.text import read_json_lines
from dvnfp.schema import Amount, Id, Table, Whole, check_version

VERSION = 1

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e12, le=1e12)]


class ClaimedSpan(Table):
    model_config = ConfigDict(extra="ignore")  # another program may add keys of its own

    outcome: Literal["edge", "cloud", "local"]
    hosts: tuple[Id, ...] | None = None
    routes: tuple[tuple[Id, ...], ...] | None = None
    site: Id | None = None
    delay_ms: _Number | None = None
    start_s: _Number | None = None
    end_s: _Number | None = None


class Claimed(ClaimedSpan):
    id: Id
    attempts: Whole | None = None
    conflicts: Whole | None = None
    reason: str | None = None
    moves: tuple[ClaimedSpan, ...] | None = None
    ended: Literal["completed", "released", "lost"] | None = None
    latency_ms: Amount | None = None


class LinkChange(Table):
    """From summary.json. The first end is the owner that made it."""

    ends: tuple[Id, Id]
    bandwidth_mbps: Amount
    delay_ms: Amount
    from_s: _Number
    settled_s: _Number | None = None


class Observations(Table):
    model_config = ConfigDict(extra="ignore")

    metrics: Any = None
    link_changes: tuple[LinkChange, ...] = ()


def read_claims(path: Path) -> list[Claimed]:
    claims = []
    for number, data in read_json_lines(path):
        with located(f"{path}, line {number}"):
            check_version(data, VERSION)
            claims.append(Claimed.parse(data))
    return claims

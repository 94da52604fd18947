"""What a decisions file claims, read without judging it. Another program may have written it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict

from dvnfp.errors import located
from dvnfp.formats.text import read_json_lines
from dvnfp.schema import Amount, Flag, Id, Number, Table, Whole, check_version

VERSION = 1


class ClaimedSpan(Table):
    model_config = ConfigDict(extra="ignore")  # another program may add keys of its own

    outcome: Literal["edge", "cloud", "local"]
    hosts: tuple[Id, ...] | None = None
    routes: tuple[tuple[Id, ...], ...] | None = None
    site: Id | None = None
    delay_ms: Number | None = None
    start_s: Number | None = None
    end_s: Number | None = None
    handover: Flag = False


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
    from_s: Number
    settled_s: Number | None = None


class Observations(Table):
    model_config = ConfigDict(extra="ignore")

    metrics: Any = None
    stopped_s: Number | None = None
    link_changes: tuple[LinkChange, ...] = ()


def read_claims(path: Path) -> list[Claimed]:
    claims = []
    for number, data in read_json_lines(path):
        with located(f"{path}, line {number}"):
            check_version(data, VERSION)
            claims.append(Claimed.parse(data))
    return claims

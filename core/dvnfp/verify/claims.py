"""What a decisions file claims, read without judging it. Another program may have written it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, model_validator

from dvnfp.errors import located
from dvnfp.files.text import read_json_lines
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
    number: Whole = 0


class Claimed(ClaimedSpan):
    id: Id
    attempts: Whole | None = None
    conflicts: Whole | None = None
    reason: str | None = None
    moves: tuple[ClaimedSpan, ...] | None = None
    ended: Literal["completed", "released", "lost", "lapsed"] | None = None
    released_s: Number | None = None
    unheard: Flag = False
    down_s: Amount = 0
    down_by_motion_s: Amount = 0
    unknown_s: Amount = 0
    latency_ms: Amount | None = None


class LinkChange(Table):
    """A change to a link, as summary.json has it. The first end is the owner that made it."""

    ends: tuple[Id, Id]
    bandwidth_mbps: Amount
    delay_ms: Amount
    from_s: Number
    settled_s: Number | None = None


class ClaimedOutage(Table):
    """An outage, as summary.json has it."""

    kind: Literal["satellite", "link", "cloud_link", "cloud", "controller"]
    names: tuple[Id, ...] = ()
    from_s: Number
    until_s: Number | None = None
    estimate: Flag = False
    silence: Flag = False

    @model_validator(mode="after")
    def _names_its_part(self) -> Self:
        if len(self.names) != (needed := {"satellite": 1, "link": 2, "cloud_link": 2}.get(self.kind, 0)):
            raise ValueError(f"an outage of a {self.kind} needs {needed} names, not {len(self.names)}")
        return self


class Observations(Table):
    model_config = ConfigDict(extra="ignore")

    partial: Flag = False  # the run was cut off
    accounting: Literal[1, 2] = 1
    metrics: Any = None
    stopped_s: Number | None = None
    steady: Flag = False  # nothing more would have happened after `stopped_s`
    link_changes: tuple[LinkChange, ...] = ()
    outages: tuple[ClaimedOutage, ...] | None = None


def read_claims(path: Path, *, may_be_cut_off: bool) -> Iterator[Claimed]:
    for number, data in read_json_lines(path, may_be_cut_off=may_be_cut_off):
        with located(f"{path}, line {number}"):
            check_version(data, VERSION)
            claimed = Claimed.parse(data)
        yield claimed

"""What goes into an agent, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dvnfp.protocol.messages import Entry, Envelope, RequestKey, Submission


@dataclass(frozen=True, slots=True)
class Submitted:
    submission: Submission


@dataclass(frozen=True, slots=True)
class ReleaseAsked:
    key: RequestKey


@dataclass(frozen=True, slots=True)
class Received:
    envelopes: Sequence[Envelope]


@dataclass(frozen=True, slots=True)
class LinkUp:
    neighbour: str


@dataclass(frozen=True, slots=True)
class LinkDown:
    neighbour: str


Event = Submitted | ReleaseAsked | Received | LinkUp | LinkDown


@dataclass(slots=True)
class Effects:
    sends: dict[str, list[Envelope]] = field(default_factory=dict)  # by neighbour
    news: list[Entry] = field(default_factory=list)  # requests that have been decided, or have ended
    repeats: list[Entry] = field(default_factory=list)  # earlier answers that a client has asked for again
    wait_us: int | None = None  # step again after this long, even if nothing happens

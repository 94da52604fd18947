"""Everything that satellites say to each other.

The life of a placement. Agent, keeper and owner are roles; one satellite often plays all three.

    agent                      keeper (the ingress)          owners, along the route
      | -- Proposal ------------> |                             |
      |                           | -- Hold ------------------> | -> | -> |   first come, first served
      |                           | <-- Grant -------------------------- |
      | <-- Accept -------------- |                             |
      | -- Announce ------------> | -- Commit ----------------> |             and again, to renew
      |    (all covering agents)  | <-- CommitAck ------------- |
      | -- End -----------------> | -- Release ---------------> |             unless its lifetime ends first
      | <-- Announce ------------ | <-- ReleaseAck ------------ |

An owner without room sends a Refusal back the way the Hold came. Each owner that it passes lets go, and
the last tells keeper and agent of the Conflict. Any message may be lost: what nobody confirms, expires.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dvnfp.model.decision import Decision, Ending
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts


class RequestKey(NamedTuple):
    """Ids belong to their run."""

    run: str
    id: str


class Claim(NamedTuple):
    """One attempt to place a request: what owners set resources aside for."""

    key: RequestKey
    generation: int
    agent: str
    keeper: str


@dataclass(frozen=True, slots=True)
class Submission:
    """A request whose arrival is on the common clock."""

    run: str
    request: Request

    @property
    def key(self) -> RequestKey:
        return RequestKey(self.run, self.request.id)

    def repeats(self, other: "Submission") -> bool:
        """Whether this is a retry of `other`, and not another request under the same id."""
        return replace(self.request, arrival_us=other.request.arrival_us) == other.request


@dataclass(frozen=True, slots=True)
class Entry:
    """What the covering agents share about a decided request. A local one has no claim."""

    submission: Submission
    decision: Decision
    claim: Claim | None

    def ended(self, ending: Ending, at_us: int | None = None) -> "Entry":
        """Its placement has ended: at `at_us`, kept within its span, or else when it was due to."""
        start_us, end_us = self.decision.start_us or 0, self.decision.end_us
        if at_us is not None:
            end_us = max(start_us, at_us if end_us is None else min(at_us, end_us))
        return replace(self, decision=replace(self.decision, ended=ending, end_us=end_us))


class Expiry(NamedTuple):
    at_us: int  # on the common clock
    freed: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Record:
    """An owner's own account of itself. Amounts are in the order of `Topology.owned`."""

    owner: str
    version: tuple[int, int]  # incarnation, sequence
    neighbours: tuple[str, ...]  # those that it has a working link to
    used: tuple[int, ...]  # held or committed
    expiries: tuple[Expiry, ...]  # the next few, so that others need not wait to hear of them


class Share(NamedTuple):
    """The part of a placement's usage that one satellite owns: an amount of each of its resources."""

    owner: str
    usage: Amounts


@dataclass(frozen=True, slots=True)
class StateSync:
    records: tuple[Record, ...]


@dataclass(frozen=True, slots=True)
class Refresh:
    asked_us: int  # on the asker's clock; only echoed


@dataclass(frozen=True, slots=True)
class Refreshed:
    asked_us: int
    record: Record


@dataclass(frozen=True, slots=True)
class Register:
    key: RequestKey


@dataclass(frozen=True, slots=True)
class Assign:
    key: RequestKey


@dataclass(frozen=True, slots=True)
class Proposal:
    claim: Claim
    request: Request
    placement: Placement


@dataclass(frozen=True, slots=True)
class Hold:
    claim: Claim
    end_us: int | None  # on the common clock
    ahead: tuple[Share, ...]  # the receiver's comes first
    holders: tuple[str, ...]  # those that have granted theirs


@dataclass(frozen=True, slots=True)
class Grant:
    claim: Claim


@dataclass(frozen=True, slots=True)
class Refusal:
    claim: Claim
    record: Record  # of the owner that had no room
    holders: tuple[str, ...]  # those that must still let go, after the receiver


@dataclass(frozen=True, slots=True)
class Conflict:
    claim: Claim
    record: Record


@dataclass(frozen=True, slots=True)
class Accept:
    claim: Claim


@dataclass(frozen=True, slots=True)
class Announce:
    entry: Entry


@dataclass(frozen=True, slots=True)
class Commit:
    claims: tuple[Claim, ...]
    asked_us: int  # on the keeper's clock; only echoed


@dataclass(frozen=True, slots=True)
class CommitAck:
    committed: tuple[Claim, ...]
    unknown: tuple[Claim, ...]
    asked_us: int


@dataclass(frozen=True, slots=True)
class End:
    claim: Claim


@dataclass(frozen=True, slots=True)
class Release:
    claim: Claim


@dataclass(frozen=True, slots=True)
class ReleaseAck:
    claim: Claim


Message = (
    StateSync
    | Refresh
    | Refreshed
    | Register
    | Assign
    | Proposal
    | Hold
    | Grant
    | Refusal
    | Conflict
    | Accept
    | Announce
    | Commit
    | CommitAck
    | End
    | Release
    | ReleaseAck
)


class Envelope(NamedTuple):
    sender: str
    onward: tuple[str, ...]  # the satellites after the one that receives it; none if it has arrived
    message: Message

"""Everything that satellites say to each other.

Proposer, keeper and owner are roles of an agent; one agent often plays all three.

    proposer                   keeper (the ingress)          owners, along the route
      | -- Proposal ------------> |                             |
      |                           | -- Hold ------------------> | -> | -> |   first come, first served
      |                           | <-- Grant -------------------------- |
      | <-- Accept -------------- | <--------------------------------- |   from both: the first counts
      | -- Announce ------------> | -- Commit ----------------> | -> | -> |   and again, to renew
      |    (and its recipients)   | <-- CommitAck ---------------------- |
      | <-- Announce ------------ |                             |             the longer lease
      | -- Announce ------------> | -- Release ---------------> |             unless its lifetime ends first
      |                           | <-- ReleaseAck ------------ |

An owner without room sends a Refusal back the way the Hold came. Each owner that it passes lets go, and
the last tells keeper and proposer of the Conflict. Any message may be lost: what nobody confirms, expires.
A move is the same again, in the next generation.

Once a claim has been renewed in full, it joins a group. Renew and RenewAck then stand for the Commit and
CommitAck of all its claims, and Extend for their Announces. Whoever has other claims in that group answers
Differ, and the keeper renews them in full again.
"""

from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from dvnfp.model.battery import Charge
from dvnfp.model.frozen import EMPTY
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Terms
from dvnfp.planners.situation import Numbers
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Stamp
from dvnfp.protocol.value import value
from dvnfp.protocol.versions import WIRE_VERSION


class Expiry(NamedTuple):
    at_us: int  # on the common clock
    freed: tuple[int, ...]


@value
class Record:
    """An owner's own account of itself. Amounts are in the order of `Topology.owned`."""

    owner: str
    version: tuple[int, int]  # incarnation, sequence
    neighbours: tuple[str, ...]  # those that it has a working link to
    used: tuple[int, ...]  # held or committed
    expiries: tuple[Expiry, ...]  # the next few, so that others need not wait to hear of them
    terms: tuple[Terms, ...]  # of its links that differ, or have differed, from the scenario's
    grants: int  # neighbours remember this, and so can tell it if its store has lost anything
    ready: bool
    published: Numbers = EMPTY  # by its planner
    lost_sites: tuple[str, ...] = ()  # of those that it is a gateway to
    draining: bool = False
    wire_version: int = WIRE_VERSION  # 0 if its owner is a released daemon, or one has passed it on
    charge: Charge | None = None  # of its battery

    def supersedes(self, known: "Record") -> bool:
        """Whether this record should replace `known`.

        It should if it is later, or is the same version and has kept what a released daemon drops on the way.
        """
        if self.version == known.version:
            return self.wire_version > known.wire_version
        return self.version > known.version

    @property
    def revision(self) -> int:
        return revision(self.terms)

    def reroutes(self, known: "Record | None") -> bool:
        """Whether this record changes the routes of messages or placements, or how to address its owner."""
        return known is None or self.version[0] != known.version[0] or _WAYS(self) != _WAYS(known)


_WAYS = attrgetter("neighbours", "terms", "lost_sites", "draining", "wire_version")


def revision(terms: Iterable[Terms]) -> int:
    """A number that changes whenever one of an owner's links is changed: the time of the latest change."""
    return max([term.since_us for term in terms], default=0)


class Share(NamedTuple):
    """The part of a placement's usage that one satellite owns: an amount of each of its resources."""

    owner: str
    usage: Amounts
    revision: int  # the owner's, as the planner knew it


@value
class Heartbeat:
    grants_seen: int  # the most that any record of the receiver has shown
    suspect_us: int = 0  # how long a silence of the sender's should be borne; 0 if it does not say


@value
class StateSync:
    records: tuple[Record, ...]


@value
class Refresh:
    asked_us: int  # on the asker's clock; only echoed


@value
class Refreshed:
    asked_us: int
    record: Record


@value
class Register:
    key: RequestKey


@value
class Assign:
    key: RequestKey


@value
class Proposal:
    claim: Claim
    request: Request
    placement: Placement
    replaces: Claim | None  # for a move
    revisions: tuple[tuple[str, int], ...]  # by owner, where they are not 0


@value
class Hold:
    claim: Claim
    replaces: Claim | None  # an owner that holds this charges once for what the two share
    end_us: int | None  # on the common clock
    ahead: tuple[Share, ...]  # the receiver's comes first
    holders: tuple[str, ...]  # those that have granted theirs


@value
class Grant:
    claim: Claim


@value
class Refusal:
    claim: Claim
    record: Record  # of the owner that had no room
    holds_replaced: bool  # whether that owner still holds the claim that this one was to replace
    holders: tuple[str, ...]  # those that must still let go, after the receiver


@value
class Conflict:
    claim: Claim
    record: Record
    holds_replaced: bool


@value
class Accept:
    claim: Claim


@value
class Announce:
    entry: Entry
    confirm: bool = False


@value
class AnnounceAck:
    stamp: Stamp


@value
class Follow:
    claim: Claim


class Tour(NamedTuple):
    """The way of a Commit that goes from owner to owner, and is answered by the last for all."""

    owners: tuple[str, ...]  # the keeper comes first
    incarnation: int  # the keeper's, whose clock it echoes


@value
class Commit:
    claims: tuple[Claim, ...]
    asked_us: int  # on the keeper's clock; only echoed
    tour: Tour | None = None


@value
class CommitAck:
    committed: tuple[Claim, ...]
    asked_us: int
    tour: Tour | None = None


class Summary(NamedTuple):
    """One of the sender's groups, named by its number and the digest of its claims."""

    number: int
    digest: int
    joined: tuple[Claim, ...] = ()  # for an owner: those that it may not yet have in the group
    until_us: int = 0  # for a covering satellite: the group's lease


@value
class Renew:
    groups: tuple[Summary, ...]
    asked_us: int  # on the keeper's clock; only echoed


@value
class RenewAck:
    numbers: tuple[int, ...]
    asked_us: int


@value
class Extend:
    groups: tuple[Summary, ...]


@value
class Differ:
    numbers: tuple[int, ...]


@value
class End:
    claim: Claim


@value
class Release:
    claim: Claim


@value
class ReleaseAck:
    claim: Claim


@value
class Notice:
    record: Record  # with a link's new terms
    leave: tuple[Claim, ...]  # there is no longer room for these
    check: tuple[Claim, ...]  # these may no longer meet their deadlines


@value
class Stay:
    claims: tuple[Claim, ...]
    revision: int


@value
class Forwarded:
    """A client's call that one daemon passes to another, or the reply. Agents carry it, and never read it."""

    number: int  # the same in the reply
    is_reply: bool
    content: bytes


@value
class Sealed:
    """Another satellite's message, as a relay has it. It is never read, so it may be of a later release."""

    kind: str  # for counting only
    content: bytes


_ForProposer = Refreshed | Assign | Accept | Conflict
_ForRegistry = Register | Announce | Extend
_ForKeeper = (
    Proposal | Grant | End | CommitAck | RenewAck | Differ | Follow | AnnounceAck | ReleaseAck | Notice
)
_ForOwner = Refresh | Hold | Refusal | Commit | Renew | Release | Stay
Message = Heartbeat | StateSync | Forwarded | _ForProposer | _ForRegistry | _ForKeeper | _ForOwner


class Envelope(NamedTuple):
    sender: str
    onward: tuple[str, ...]  # the satellites after the one that receives it; none if it has arrived
    message: Message | Sealed
    sender_incarnation: int
    addressee_incarnation: int  # as the sender knew it; 0 for what is meant for whoever is across the link


def kind_of(message: Message | Sealed) -> str:
    return message.kind if isinstance(message, Sealed) else type(message).__name__

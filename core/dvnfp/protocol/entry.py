"""What the satellites that cover a source know of one request, and which of two versions is the later."""

from dataclasses import field, replace
from typing import Any, NamedTuple

from dvnfp.model.decision import Decision, Ending
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.timeline import Timeline
from dvnfp.planners.handover import lasts_until_us
from dvnfp.protocol.value import value


class RequestKey(NamedTuple):
    """What identifies a request: its run and its id. An id is unique only within its run."""

    run: str
    id: str


class Claim(NamedTuple):
    """One attempt to place a request: what owners set resources aside for."""

    key: RequestKey
    generation: int  # how often the request has moved
    agent: str
    incarnation: int  # the agent's
    serial: int  # among that incarnation's proposals
    keeper: str


class GroupId(NamedTuple):
    """What identifies a group of claims that are renewed as one."""

    keeper: str
    number: int


class Stamp(NamedTuple):
    """What identifies a version of an entry, renewals aside."""

    key: RequestKey
    claim: Claim | None
    ended: Ending | None
    given_up: bool


@value
class Submission:
    """A request as it is submitted in a run, with its arrival on the common clock."""

    run: str
    request: Request
    key: RequestKey = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", RequestKey(self.run, self.request.id))

    def repeats(self, other: "Submission") -> bool:
        """Whether this is a retry of `other`, and not another request under the same id.

        Its class is not compared, since a released daemon drops that.
        """
        known = other.request
        return self is other or known == replace(
            self.request, arrival_us=known.arrival_us, traffic_class=known.traffic_class
        )


@value
class Entry:
    """A decided request. A local one has no claim and no lease. Times are on the common clock."""

    submission: Submission
    decision: Decision
    claim: Claim | None
    author: str  # who vouches for this version, and tells watchers of it
    as_of_us: int
    lease_until_us: int = 0  # never past the end of the request's lifetime, or of what motion allows
    given_up: bool = False  # a client has released it, so no placement of it may go on
    group: int = 0  # if its keeper renews it in one, that group's number
    told: tuple[str, ...] = ()  # if only a few are told of it while it runs, those
    key: RequestKey = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", self.submission.key)

    @property
    def placement(self) -> Placement:
        """The latest placement: that of the last move, or else the first. The request must not be local."""
        placement = self.decision.moves[-1].placement if self.decision.moves else self.decision.placement
        assert placement
        return placement

    @property
    def group_id(self) -> GroupId | None:
        return GroupId(self.claim.keeper, self.group) if self.claim and self.group else None

    @property
    def needs_renewal(self) -> bool:
        return self.lease_until_us != self.submission.request.end_us

    @property
    def rank(self) -> tuple[Any, ...]:
        """The key by which every satellite prefers one version to another. Knowledge only ever rises in it.

        Of twins, the later generation stays, and then the later start: that is where the client last asked.
        A keeper's renewal overrules another satellite's belief that the lease before it ran out.
        """
        if self.claim is None:
            return (True,) if self.given_up else ()
        progress = self.lease_until_us, self.decision.stage, -self.as_of_us, self.author, len(self.told)
        return self.given_up, self.claim.generation, self.decision.latest_start_us, self.claim, progress

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.key, self.claim, self.decision.ended, self.given_up)

    def extended(self, until_us: int) -> "Entry":
        """This entry with its group's lease, `until_us`, if that is longer.

        It stops at the lifetime's end.
        """
        until_us = min(until_us, self.submission.request.end_us or until_us)
        return replace(self, lease_until_us=until_us) if until_us > self.lease_until_us else self

    def naming(self, *satellites: str) -> "Entry":
        return replace(self, told=tuple(sorted({*self.told, *satellites})))

    def ends_by_motion(self, timeline: Timeline) -> bool:
        """Whether the lease stops where motion breaks the placement, or makes it miss its deadline."""
        request, at_us = self.submission.request, self.lease_until_us
        return (
            self.needs_renewal
            and lasts_until_us(timeline, request, self.placement, at_us, at_us + 1) == at_us
        )

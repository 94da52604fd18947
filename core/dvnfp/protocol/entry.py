"""What the satellites that cover a source know of one request, and which of two versions is the later.

    running --its lifetime ends--> completed
       |  \\--a client asks------> released
       |  \\--it is moved--------> running, in the next generation
       +--its lease runs out--> lapsed --placed again--> running, in the next generation
                                   \\--or not--> lost

"Running" is a lease: every owner holds its share until `lease_until_us`, unless a client releases it or
every covering satellite has confirmed a later version. So each of them may act on what it knows alone.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from dvnfp.errors import InputError
from dvnfp.limits import MAX_MOVES_KEPT
from dvnfp.model.decision import Decision, Ending
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.timeline import Timeline
from dvnfp.planners.handover import lasts_until_us
from dvnfp.protocol.clock import MAX_SKEW_US, Instant

_MAX_EARLY_US = 10 * MAX_SKEW_US
_MAX_LATE_US = 10_000_000  # after a satellite has set, for a request that was on its way to it
_STAGES = (None, Ending.COMPLETED, Ending.LAPSED, Ending.LOST, Ending.RELEASED)


class RequestKey(NamedTuple):
    """Ids belong to their run."""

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


class Stamp(NamedTuple):
    """Which version of an entry it is, renewals aside."""

    key: RequestKey
    claim: Claim | None
    ended: Ending | None
    given_up: bool


@dataclass(frozen=True, slots=True)
class Submission:
    """A request whose arrival is on the common clock."""

    run: str
    request: Request
    key: RequestKey = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", RequestKey(self.run, self.request.id))

    def check(self, satellite: str, timeline: Timeline, now: Instant) -> None:
        """Raises `InputError` if it must not be submitted to that satellite."""
        request = self.request
        request.check_coverage(timeline.frame)
        if request.arrival_us > now.common_us + _MAX_EARLY_US:
            early_s = (request.arrival_us - now.common_us) / 1e6
            raise InputError(
                f"it arrives {early_s:.1f} s from now, by this satellite's clock; submit it then"
            )
        covering = timeline.wardens(request, now.common_us - _MAX_LATE_US, now.common_us + _MAX_EARLY_US)
        if covering and satellite not in covering:
            cause = "it is out of view of" if request.source_point else "it does not list"
            raise InputError(f"source: {cause} {satellite!r}; submit to a satellite that covers it")

    def repeats(self, other: "Submission") -> bool:
        """Whether this is a retry of `other`, and not another request under the same id."""
        return self is other or replace(self.request, arrival_us=other.request.arrival_us) == other.request


@dataclass(frozen=True, slots=True)
class Entry:
    """A decided request. A local one has no claim and no lease. Times are on the common clock."""

    submission: Submission
    decision: Decision
    claim: Claim | None
    author: str  # who vouches for this version, and tells watchers of it
    as_of_us: int
    lease_until_us: int = 0  # never past the end of the request's lifetime, or of what motion allows
    given_up: bool = False  # a client has released it, so no placement of it may go on

    @property
    def key(self) -> RequestKey:
        return self.submission.key

    @property
    def placement(self) -> Placement:
        """The latest."""
        placement = self.decision.moves[-1].placement if self.decision.moves else self.decision.placement
        assert placement
        return placement

    @property
    def needs_renewal(self) -> bool:
        return self.lease_until_us != self.submission.request.end_us

    @property
    def rank(self) -> tuple[Any, ...]:
        """The one order in which every satellite prefers versions. Knowledge only ever rises in it.

        Of twins, the later generation stays, and then the later start: that is where the client last asked.
        A keeper's renewal overrules another satellite's belief that the lease before it ran out.
        """
        if self.claim is None:
            return (True,) if self.given_up else ()
        decision = self.decision
        start_us = decision.moves[-1].start_us if decision.moves else decision.start_us
        progress = self.lease_until_us, _STAGES.index(decision.ended), -self.as_of_us, self.author
        return self.given_up, self.claim.generation, start_us, self.claim, progress

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.key, self.claim, self.decision.ended, self.given_up)

    def ends_by_motion(self, timeline: Timeline) -> bool:
        """Whether its lease stops where motion takes a part of it away, or makes it miss its deadline."""
        request, at_us = self.submission.request, self.lease_until_us
        return (
            self.needs_renewal
            and lasts_until_us(timeline, request, self.placement, at_us, at_us + 1) == at_us
        )

    def leased_until(self, until_us: int, timeline: Timeline) -> "Entry":
        """Or only for as long as it lasts. So every satellite sees motion end it, as it would see a fault."""
        request = self.submission.request
        until_us = until_us if request.end_us is None else min(until_us, request.end_us)
        lasts_us = lasts_until_us(timeline, request, self.placement, self.lease_until_us, until_us)
        return replace(self, lease_until_us=lasts_us)

    def ended(self, ending: Ending, author: str, at_us: int, detail: str = "") -> "Entry":
        decision = self.decision.ended_at(min(at_us, self.lease_until_us), ending)
        return replace(self, decision=replace(decision, detail=detail), author=author, as_of_us=at_us)

    def completed(self) -> "Entry":
        return replace(
            self, decision=replace(self.decision, ended=Ending.COMPLETED), as_of_us=self.lease_until_us
        )

    def released(self, author: str, at_us: int, detail: str = "") -> "Entry":
        """One that is lost or local stays so, but is given up too: it may run somewhere out of reach."""
        entry = self if self.decision.over else self.ended(Ending.RELEASED, author, at_us, detail)
        return replace(entry, given_up=True, as_of_us=at_us)

    def followed_by(self, move: "Entry", *, handover: bool) -> "Entry":
        """`move`, with this one's spans before its own."""
        (new,), (*earlier, last) = move.decision.spans, self.decision.spans
        last = last.cut_at(min(new.start_us, self.lease_until_us))
        new = replace(new, start_us=max(new.start_us, last.end_us or 0), handover=handover)
        spans = [*earlier, last, new]
        del spans[1:-MAX_MOVES_KEPT]
        return replace(move, decision=move.decision.with_spans(spans, None))

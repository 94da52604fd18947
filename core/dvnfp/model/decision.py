"""What became of a request."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto

from dvnfp.model.placement import Placement


class Outcome(StrEnum):
    """Where a request runs: on satellites (`EDGE`), at a cloud site (`CLOUD`), or with its user (`LOCAL`).

    A request goes local when it is not placed, and its `Reason` says why.
    """

    EDGE = "edge"
    CLOUD = "cloud"
    LOCAL = "local"


class Reason(StrEnum):
    """Why a request went local, which means that it was not placed."""

    UNCOVERED = "uncovered"  # no satellite covers its source, or none its destination
    NO_ROUTE = "no_route"  # no links join the two
    DEADLINE = "deadline"  # even the quickest path misses its deadline
    NO_ROOM = "no_room"  # the planner finds nothing on refreshed state
    TIMED_OUT = "timed_out"  # the time for a decision, or its own lifetime, ran out first
    PLANNER_FAILED = "planner_failed"  # the planner raised, took too long, or returned something invalid
    NO_AGENT = "no_agent"  # no covering satellite answered the client
    OVERLOADED = "overloaded"  # those that answered had more than they could decide


class Ending(StrEnum):
    """Why a placement's last span ended."""

    COMPLETED = "completed"  # its lifetime ran out
    RELEASED = "released"  # a client gave it up
    LAPSED = "lapsed"  # it is down, and waits to be placed again: a move or `LOST` follows
    LOST = "lost"  # it could not be placed again


class Cause(StrEnum):
    """Why a running placement moves, or has moved."""

    BROKEN = auto()  # it crosses a link that is down
    OUT_OF_REACH = auto()  # a part of it may be dead, or only cut off
    DOWN = auto()  # it does not run
    SETTING = auto()  # motion ends it
    DRAINING = auto()  # it uses a satellite that is drained
    ORDERED = auto()  # by the owner of a link that has changed, or to outrank a twin that has failed
    REPLANNED = auto()  # nothing was wrong, and its planner chose another placement


_OF_MOVES_ONLY = ("handover", "number", "cause")
_STAGES = (None, Ending.COMPLETED, Ending.LAPSED, Ending.LOST, Ending.RELEASED)
_ENDINGS = {
    Ending.COMPLETED: "its lifetime has ended",
    Ending.RELEASED: "it has been released",
    Ending.LAPSED: "it has lost a satellite or a link, and waits to be placed again",
    Ending.LOST: "it was lost, and could not be placed again",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Span:
    """One placement of a request, and the time for which all of it was held.

    Attributes:
        agent: The satellite that decided it.
        attempts: How many attempts it took.
        conflicts: How many of those an owner refused.
        placement: Its hosts and routes.
        delay_us: Its end-to-end delay, by equation (24).
        start_us: When it began.
        end_us: When it ended or is due to. None if it stays.
        handover: Whether it replaces one that the satellites' motion ended, or was about to.
        number: Which move it is, from 1; 0 for the first placement. Where it skips, nobody has told of the
            moves between.
        cause: Why it moved. A daemon of an earlier release reports neither this nor `number`.
        story: Sentences for people, as in `Decision.story`.
    """

    agent: str | None
    attempts: int
    conflicts: int
    placement: Placement
    delay_us: int
    start_us: int
    end_us: int | None
    handover: bool = False
    number: int = 0
    cause: Cause | None = None
    story: tuple[str, ...] = field(default=(), compare=False)

    @property
    def outcome(self) -> Outcome:
        """`EDGE` or `CLOUD`, by where its VNFs run."""
        return _outcome(self.placement)

    def cut_at(self, at_us: int) -> "Span":
        """A copy that is over by `at_us`, though it never ends before its own start."""
        end_us = at_us if self.end_us is None else min(at_us, self.end_us)
        return replace(self, end_us=max(self.start_us, end_us))


# A value, but not frozen: freezing its fields would cost a tenth of a batch engine's time.
@dataclass(slots=True, kw_only=True)
class Decision:
    """What became of one request.

    It has either a `placement` as it was first made, with any later ones in `moves`; or a `reason`. Only a
    run log knows `down_us`, `down_by_motion_us`, `unknown_us` and `is_unheard`.

    Attributes:
        id: The request's id.
        agent: The satellite that decided it, if any did.
        attempts: How many attempts the decision took.
        conflicts: How many of those an owner refused.
        placement: The first placement. None if it went local. `spans[-1]` has the latest.
        delay_us: The first placement's end-to-end delay, by equation (24).
        start_us: When the first placement began.
        end_us: When the first placement ended or is due to. None if it stays.
        moves: The later placements, in order.
        ended: Why the last span ended. None until it is known to have.
        released_us: When it was released, if that was after its last span had ended, while it was down.
        down_us: The time for which it was wanted and could not carry data.
        down_by_motion_us: The part of `down_us` that motion caused. Faults caused the rest.
        unknown_us: The time for which nobody observed it.
        is_unheard: Whether it is taken to be lost only because no satellite that covers it answers.
        reason: Why it went local. None if it was placed.
        detail: More about the reason or the ending, in words.
        traceback: The traceback of what the planner raised. A run folder leaves it out.
        story: Sentences for people, from its agent: each conflict, and what was short on the quicker ways. A
            run folder leaves them out, and so does a daemon of an earlier release.
        latency_us: The time from when the request was due until the client had the answer.
        measured_delay_us: The delay of a probe, sent as soon as it was first placed.
    """

    id: str
    agent: str | None = None
    attempts: int = 1
    conflicts: int = 0
    placement: Placement | None = None
    delay_us: int | None = None
    start_us: int | None = None
    end_us: int | None = None
    moves: tuple[Span, ...] = ()
    ended: Ending | None = None
    released_us: int | None = None
    down_us: int = 0
    down_by_motion_us: int = 0
    unknown_us: int = 0
    is_unheard: bool = False
    reason: Reason | None = None
    detail: str = ""
    traceback: str = ""
    story: tuple[str, ...] = field(default=(), compare=False)
    latency_us: int | None = None
    measured_delay_us: int | None = None

    @property
    def outcome(self) -> Outcome:
        """Where the request was first placed, or `LOCAL` if it was not. Moves do not change this."""
        return _outcome(self.placement)

    @property
    def running(self) -> bool:
        """Whether the request was placed, and its last span is not known to have ended."""
        return self.placement is not None and self.ended is None

    @property
    def over(self) -> bool:
        """Whether the request neither runs nor is being placed again."""
        return not self.running and self.ended is not Ending.LAPSED

    @property
    def latest_start_us(self) -> int:
        """When the last span began, or 0 if none did. It tells the later of two versions of a placement."""
        return self.moves[-1].start_us if self.moves else self.start_us or 0

    @property
    def is_final(self) -> bool:
        """Whether the request has completed or been released, which no later news can undo.

        What is lost or local on one side of a partition may yet be running on the other.
        """
        return self.ended in (Ending.COMPLETED, Ending.RELEASED)

    @property
    def stage(self) -> int:
        """A rank of how far the last span has come. Of two versions of one span, the later ranks higher."""
        return _STAGES.index(self.ended)

    @property
    def why_not_running(self) -> str:
        """Why the request is not running, in words for people. Empty if it is running."""
        if self.placement is None:
            return f"it went local ({self.reason})"
        return _ENDINGS[self.ended] if self.ended else ""

    @property
    def spans(self) -> tuple[Span, ...]:
        """The first placement and its moves, of which the last is the current one. Empty if it went local."""
        if self.placement is None:
            return ()
        first = Span(
            agent=self.agent,
            attempts=self.attempts,
            conflicts=self.conflicts,
            placement=self.placement,
            delay_us=self.delay_us or 0,
            start_us=self.start_us or 0,
            end_us=self.end_us,
            story=self.story,
        )
        return first, *self.moves

    def with_spans(self, spans: Sequence[Span], ended: Ending | None) -> "Decision":
        """A copy with these spans, of which there must be at least one, this ending and no `reason`."""
        first = {name: getattr(spans[0], name) for name in Span.__slots__ if name not in _OF_MOVES_ONLY}
        return replace(self, **first, moves=tuple(spans[1:]), ended=ended, reason=None)

    def ended_at(self, at_us: int, ending: Ending) -> "Decision":
        """A copy whose last span is over by `at_us`, with that ending. The request must have been placed."""
        *earlier, last = self.spans
        return self.with_spans((*earlier, last.cut_at(at_us)), ending)


def _outcome(placement: Placement | None) -> Outcome:
    if placement is None:
        return Outcome.LOCAL
    return Outcome.EDGE if placement.site is None else Outcome.CLOUD

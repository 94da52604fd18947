"""What became of a request."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto

from dvnfp.model.placement import Placement


class Outcome(StrEnum):
    EDGE = "edge"
    CLOUD = "cloud"
    LOCAL = "local"


class Reason(StrEnum):
    """Why a request went local."""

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
    """Of a move."""

    BROKEN = auto()  # it crosses a link that is down
    OUT_OF_REACH = auto()  # a part of it may be dead, or only cut off
    DOWN = auto()  # it does not run
    SETTING = auto()  # motion ends it
    DRAINING = auto()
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
    """One placement of a request, and the time for which all of it was held."""

    agent: str | None
    attempts: int
    conflicts: int
    placement: Placement
    delay_us: int
    start_us: int
    end_us: int | None
    handover: bool = False  # whether it replaces one that the satellites' motion ended, or was about to
    # A released daemon reports neither of these.
    number: int = 0  # of a move, from 1. Where it skips, nobody has told of the moves between.
    cause: Cause | None = None
    story: tuple[str, ...] = field(default=(), compare=False)  # as in a decision

    @property
    def outcome(self) -> Outcome:
        return _outcome(self.placement)

    def cut_at(self, at_us: int) -> "Span":
        """The same, over by `at_us`."""
        end_us = at_us if self.end_us is None else min(at_us, self.end_us)
        return replace(self, end_us=max(self.start_us, end_us))


# A value, but not frozen: freezing its fields would cost a tenth of a batch engine's time.
@dataclass(slots=True, kw_only=True)
class Decision:
    """Either a `placement` as it was first made, with any later ones in `moves`; or a `reason`."""

    id: str
    agent: str | None = None
    attempts: int = 1
    conflicts: int = 0  # attempts that an owner refused
    placement: Placement | None = None
    delay_us: int | None = None  # equation (24)
    start_us: int | None = None
    end_us: int | None = None  # when it ended or is due to; None if it stays
    moves: tuple[Span, ...] = ()
    ended: Ending | None = None  # None until the last span is known to have ended
    released_us: int | None = None  # if that was after its last span had ended, while it was down
    # Only a run's record knows these four.
    down_us: int = 0  # for which it was wanted and could not carry data
    down_by_motion_us: int = 0  # of that; faults caused the rest
    unknown_us: int = 0  # for which nobody observed it
    is_unheard: bool = False  # it is taken to be lost only because no satellite that covers it answers
    reason: Reason | None = None
    detail: str = ""
    traceback: str = ""  # of what the planner raised; a run folder leaves it out
    # Sentences for people, from its agent: each conflict, and what was short on the quicker ways.
    # A run folder leaves them out, and so does a released daemon.
    story: tuple[str, ...] = field(default=(), compare=False)
    latency_us: int | None = None  # from when the request was due until the client had the answer
    measured_delay_us: int | None = None  # of a probe, sent as soon as it was first placed

    @property
    def outcome(self) -> Outcome:
        return _outcome(self.placement)

    @property
    def running(self) -> bool:
        return self.placement is not None and self.ended is None

    @property
    def over(self) -> bool:
        """Whether it neither runs nor is being placed again."""
        return not self.running and self.ended is not Ending.LAPSED

    @property
    def latest_start_us(self) -> int:
        """Of its last span. Of two versions of a placement, this tells the later."""
        return self.moves[-1].start_us if self.moves else self.start_us or 0

    @property
    def is_final(self) -> bool:
        """What is lost or local on one side of a partition may yet be running on the other."""
        return self.ended in (Ending.COMPLETED, Ending.RELEASED)

    @property
    def stage(self) -> int:
        """How far its last span has come. Of two versions of one span, this tells the later."""
        return _STAGES.index(self.ended)

    @property
    def why_not_running(self) -> str:
        """For people. Empty if it is running."""
        if self.placement is None:
            return f"it went local ({self.reason})"
        return _ENDINGS[self.ended] if self.ended else ""

    @property
    def spans(self) -> tuple[Span, ...]:
        """The first placement and its moves, of which the last is the current one. None if it went local."""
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
        first = {name: getattr(spans[0], name) for name in Span.__slots__ if name not in _OF_MOVES_ONLY}
        return replace(self, **first, moves=tuple(spans[1:]), ended=ended, reason=None)

    def ended_at(self, at_us: int, ending: Ending) -> "Decision":
        *earlier, last = self.spans
        return self.with_spans((*earlier, last.cut_at(at_us)), ending)


def _outcome(placement: Placement | None) -> Outcome:
    if placement is None:
        return Outcome.LOCAL
    return Outcome.EDGE if placement.site is None else Outcome.CLOUD

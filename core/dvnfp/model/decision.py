"""What became of a request."""

from dataclasses import dataclass
from enum import StrEnum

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
    PLANNER_FAILED = "planner_failed"  # the planner raised, or returned something invalid
    NO_AGENT = "no_agent"  # no covering satellite answered the client


class Ending(StrEnum):
    COMPLETED = "completed"  # its lifetime ran out
    RELEASED = "released"  # a client gave it up
    LOST = "lost"  # a lease ran out, or an owner no longer knew it


# A value, but not frozen: freezing twelve fields would cost a tenth of a batch engine's time.
@dataclass(slots=True, kw_only=True)
class Decision:
    """Either a `placement` with its delay and span, or a `reason`."""

    id: str
    agent: str | None = None
    attempts: int = 1
    conflicts: int = 0  # attempts that an owner refused
    placement: Placement | None = None
    delay_us: int | None = None  # equation (24)
    start_us: int | None = None
    end_us: int | None = None  # when it ended or is due to; None if it stays
    ended: Ending | None = None  # None until it is known to have ended
    reason: Reason | None = None
    detail: str = ""
    latency_us: int | None = None  # from when the request was due until the client had the answer

    @property
    def outcome(self) -> Outcome:
        if self.placement is None:
            return Outcome.LOCAL
        return Outcome.EDGE if self.placement.site is None else Outcome.CLOUD

    @property
    def running(self) -> bool:
        return self.placement is not None and self.ended is None

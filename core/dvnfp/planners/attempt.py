"""One call of a planner, as every engine makes it: nothing that comes back is taken on trust."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from dvnfp.errors import InvalidPlacement
from dvnfp.limits import MAX_DETAIL_LENGTH
from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, shortfall
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.shortage import shortage

T = TypeVar("T")

_LIBRARY = Path(__file__).parents[1]
_LONGEST_TRACEBACK = 2000  # it is stored and announced with the decision


class Plan(NamedTuple):
    placement: Placement
    usage: Amounts
    delay_us: int


class NoPlan(NamedTuple):
    reason: Reason
    detail: str = ""
    traceback: str = ""

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


def conclude(
    request: Request,
    plan: Plan | NoPlan,
    *,
    agent: str | None,
    attempts: int,
    conflicts: int,
    start_us: int,
    ended: Ending | None = None,
    story: tuple[str, ...] = (),
) -> Decision:
    """The decision that a request's last attempt comes to."""
    if isinstance(plan, NoPlan):
        return Decision(
            id=request.id,
            agent=agent,
            attempts=attempts,
            conflicts=conflicts,
            reason=plan.reason,
            detail=plan.detail,
            traceback=plan.traceback,
            story=story,
        )
    return Decision(
        id=request.id,
        agent=agent,
        attempts=attempts,
        conflicts=conflicts,
        placement=plan.placement,
        delay_us=plan.delay_us,
        start_us=start_us,
        end_us=request.end_us,
        ended=ended,
        story=story,
    )


def attempt(planner: Planner, request: Request, context: Context) -> Plan | NoPlan:
    if not request.source or not request.destination:
        return NoPlan(Reason.UNCOVERED)
    try:
        placement = planner.plan(request, context)
        if placement is None:
            return _why_nothing(request, context)
        if not isinstance(placement, Placement):
            return _failure(f"returned a {type(placement).__name__}, not a Placement or None")
        usage, delay_us = footprint(context.topology, request, placement)
    except InvalidPlacement as error:
        return _failure(f"broke constraint {error}")
    except (Exception, SystemExit) as error:
        return failure_by(error, f"raised {type(error).__name__}", str(error))
    # Without this, a planner that ignores its view would lose the same race for ever.
    if resource := shortfall(usage, context.free):
        return _failure(f"asked for more of the {resource} than its view had free")
    return Plan(placement, usage, delay_us)


def guarded(method: Callable[..., T], *arguments: object) -> T | NoPlan:
    """What one of a planner's optional methods returns, or else how it failed."""
    try:
        return method(*arguments)
    except (Exception, SystemExit) as error:
        return failure_by(error, f"raised {type(error).__name__}", str(error))


def failure_by(error: BaseException, what: str, detail: str) -> NoPlan:
    """Says what the planner did, and at which of its lines `error` came."""
    return _failure(f"{what} at {_origin(error)}: {detail}", _traceback(error))


def _origin(error: BaseException) -> str:
    """The innermost line that is not ours, which is the one that the planner's author can mend."""
    frames = [
        (Path(frame.f_code.co_filename), line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    path, line = next((frame for frame in reversed(frames) if _LIBRARY not in frame[0].parents), frames[-1])
    return f"{path.name}:{line}"


def _traceback(error: BaseException) -> str:
    """The error's traceback from the planner's own frame on. A long one keeps its end, which matters most."""
    assert error.__traceback__
    text = "".join(traceback.format_exception(type(error), error, error.__traceback__.tb_next))
    return text if len(text) <= _LONGEST_TRACEBACK else f"...{text[-_LONGEST_TRACEBACK:]}"


def _failure(what: str, where: str = "") -> NoPlan:
    detail = f"the planner {' '.join(what.split())}"[:MAX_DETAIL_LENGTH]
    return NoPlan(
        Reason.PLANNER_FAILED, *(text.encode(errors="replace").decode() for text in (detail, where))
    )


def _why_nothing(request: Request, context: Context) -> NoPlan:
    if (least_us := context.least_delay_us(request)) is None:
        return NoPlan(Reason.NO_ROUTE)
    if least_us > context.slack_us(request):
        return NoPlan(Reason.DEADLINE)
    return NoPlan(Reason.NO_ROOM, shortage(request, context)[:MAX_DETAIL_LENGTH])

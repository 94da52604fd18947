"""A time limit on each call of a planner, which runs on the event loop and so could freeze its daemon.

A signal interrupts it, as Ctrl-C would. What is counted is the time in which it ran or slept, and not that in
which the process was stopped or had no core: a crowded machine is not the planner's fault.
"""

import signal
import time
from collections.abc import Callable
from pathlib import Path
from traceback import walk_tb
from types import FrameType, TracebackType
from typing import TypeVar

import dvnfp
from dvnfp.planners.attempt import failure_by
from dvnfp.planners.participant import Overrun, PlanTimer

T = TypeVar("T")

_TICK_S = 0.005  # ticks that come while the process does not run count as one
_PLANNING_PER_REST = 10  # so that a daemon which plans without end still has a tenth of its time
_LIBRARY = f"{Path(dvnfp.__file__).parent}/"
# These fill caches that later plans use, and should not be left half way.
_CACHING = tuple(
    str(Path(_LIBRARY, part))
    for part in ("routing", "orbits", "protocol", "planners/prices", "model/battery")
)


class _TimeUp(BaseException):
    """Stops a planner at its time limit. It is not an `Exception`, which a planner may well catch."""


class SignalTimer(PlanTimer):
    """Stops a plan that takes too long, by SIGALRM. It works on the main thread only."""

    def __init__(self, limit_us: int) -> None:
        self._limit_s = limit_us / 1e6
        self._is_planning = False
        self._ticks = 0
        self._began_cpu_s = 0.0
        self._stopped_by: _TimeUp | None = None
        self._rested_s = 0.0  # when the rest that its plans have earned will be over

    def run(self, call: Callable[[], T]) -> T | Overrun:
        began_s, self._began_cpu_s, self._ticks = time.monotonic(), time.thread_time(), 0
        signal.signal(signal.SIGALRM, self._tick)  # each time, since daemons may share a process
        try:
            self._is_planning = True
            signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)
            result = call()
        except _TimeUp:
            pass
        finally:
            self._is_planning = False
            signal.setitimer(signal.ITIMER_REAL, 0)
        owed_s = max(0, self._rested_s - began_s) + self._spent_s() / _PLANNING_PER_REST
        self._rested_s = time.monotonic() + owed_s
        if (stop := self._stopped_by) is None:
            return result
        self._stopped_by = None
        return Overrun(
            *failure_by(
                _without_our_frames(stop),
                "was stopped",
                f"it took longer than plan_limit_s, {self._limit_s:g} s",
            )
        )

    def rest_us(self) -> int:
        """For how long no plan should begin, so that the daemon's other work gets done.

        It is zero until plans have taken half the limit in a row, so quick ones still go together.
        """
        return max(
            0, round((self._rested_s - time.monotonic() - self._limit_s / 2 / _PLANNING_PER_REST) * 1e6)
        )

    def _spent_s(self) -> float:
        return max(self._ticks * _TICK_S, time.thread_time() - self._began_cpu_s)

    def _tick(self, _: int, frame: FrameType | None) -> None:
        self._ticks += 1
        if not self._is_planning or frame is None or frame.f_code.co_filename == __file__:
            return
        if self._spent_s() >= self._limit_s * (2 if _is_caching(frame) else 1):
            stop = _TimeUp()
            self._stopped_by = self._stopped_by or stop
            raise stop


def _without_our_frames(stop: _TimeUp) -> _TimeUp:
    """Take this module's frames out of the traceback.

    The signal's handler is the innermost, and would be taken for the planner.
    """
    theirs = [
        (frame, line) for frame, line in walk_tb(stop.__traceback__) if frame.f_code.co_filename != __file__
    ]
    trace = None
    for frame, line in reversed(theirs):
        trace = TracebackType(trace, frame, -1, line)
    return stop.with_traceback(trace)


def _is_caching(frame: FrameType | None) -> bool:
    """Whether the planner may be filling one of the library's caches, judged by the innermost frame there."""
    while frame and not frame.f_code.co_filename.startswith(_LIBRARY):
        frame = frame.f_back
    return frame is not None and frame.f_code.co_filename.startswith(_CACHING)

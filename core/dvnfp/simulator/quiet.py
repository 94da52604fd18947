"""Skipping the long times in which nothing arrives, ends or fails.

A constellation that stands still then only repeats its heartbeats and renewals. So the engine is run on a
clock from which those times are cut, and what it writes is put back on the scenario's.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from heapq import heappop, heappush

from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.model.units import us_to_s
from dvnfp.planners.registry import BUILT_IN
from dvnfp.protocol.timing import Timing
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import Scenario

_LEAST_KEPT_US = 3600 * 10**6  # of a quiet time. A planner sees lifetimes on the short clock, so few are cut.

Clock = Callable[[int], int]


@contextmanager
def shortened(scenario: Scenario, run_log: RunLog) -> Iterator[tuple[Scenario, RunLog]]:
    """The scenario and the run log to give the engine, with long quiet times cut out.

    No time is quiet where satellites move, messages are lost, a battery charges, or a user's planner may read
    the clock.
    """
    is_timed = scenario.sky or scenario.topology.powered or scenario.planner.name not in BUILT_IN
    cuts = [] if is_timed or scenario.sim.loss else list(_cuts(scenario, run_log.trace))
    if not cuts:
        yield scenario, run_log
        return
    short = _ShortRunLog(scenario, run_log, cuts)
    faults = tuple(fault.changed(at_s=us_to_s(short.cut(fault.at_us))) for fault in scenario.faults)
    try:
        yield replace(scenario, faults=faults), short
    finally:
        short.hand_over()


def _cuts(scenario: Scenario, trace: Iterable[Request]) -> Iterator[tuple[int, int]]:
    """The middle of each quiet time, and how much of it is cut."""
    timing = Timing(scenario.protocol)
    kept_us = max(
        _LEAST_KEPT_US, 2 * (timing.grace_us + timing.linger_us + timing.down_us + timing.retry_window_us)
    )
    before_us = 0
    for at_us in _events_us(scenario, trace):
        if at_us - before_us > kept_us:
            yield before_us + kept_us // 2, at_us - before_us - kept_us
        before_us = at_us


def _events_us(scenario: Scenario, trace: Iterable[Request]) -> Iterator[int]:
    """The times of arrivals, ends and faults, in order.

    They go up to the last arrival or fault, after which a run stops soon anyway.
    """
    coming_us = sorted(fault.at_us for fault in scenario.faults)
    last_fault_us = coming_us[-1] if coming_us else -1
    for request in trace:
        while coming_us and coming_us[0] <= request.arrival_us:
            yield heappop(coming_us)
        yield request.arrival_us
        if request.end_us is not None:
            heappush(coming_us, request.end_us)
    yield from (at_us for at_us in sorted(coming_us) if at_us <= last_fault_us)


class _ShortRunLog(RunLog):
    def __init__(self, scenario: Scenario, whole: RunLog, cuts: Sequence[tuple[int, int]]) -> None:
        super().__init__()
        self._scenario, self._whole = scenario, whole
        self._starts_us, self._short_starts_us, self._sums_us = list[int](), list[int](), [0]
        for from_us, length_us in cuts:
            self._starts_us.append(from_us + 1)
            self._short_starts_us.append(from_us + 1 - self._sums_us[-1])
            self._sums_us.append(self._sums_us[-1] + length_us)

    def cut(self, at_us: int) -> int:
        return at_us - self._sums_us[bisect_right(self._starts_us, at_us)]

    def restored(self, at_us: int) -> int:
        return at_us + self._sums_us[bisect_right(self._short_starts_us, at_us)]

    def begin(self, scenario: Scenario, engine: str) -> Iterator[Request]:
        def cut(request: Request) -> Request:
            arrival_us = self.cut(request.arrival_us)
            duration_us = request.end_us and self.cut(request.end_us) - arrival_us
            return replace(request, arrival_us=arrival_us, duration_us=duration_us)

        return map(cut, self._whole.begin(self._scenario, engine))

    def enter(self, decision: Decision) -> None:
        self._whole.enter(_on(self.restored, decision))

    def revise(self, decision: Decision) -> None:
        self._whole.revise(_on(self.restored, decision))

    def latest(self, request_id: str) -> Decision:
        return _on(self.cut, self._whole.latest(request_id))

    def note_link_changes(self, changes: Sequence[Terms]) -> None:
        self._whole.note_link_changes(self._restored_terms(changes))

    def hand_over(self) -> None:
        self._whole.planner_counts = self.planner_counts
        if observed := self.observed:
            at = self.restored
            self._whole.observed = replace(
                observed,
                stopped_us=at(observed.stopped_us),
                faults=[fault._replace(at_us=at(fault.at_us)) for fault in observed.faults],
                outages=[
                    o._replace(from_us=at(o.from_us), until_us=o.until_us and at(o.until_us))
                    for o in observed.outages
                ],
                link_changes=self._restored_terms(observed.link_changes),
            )

    def _restored_terms(self, changes: Sequence[Terms]) -> list[Terms]:
        at = self.restored
        return [
            t._replace(since_us=at(t.since_us), settled_us=t.settled_us and at(t.settled_us)) for t in changes
        ]


def _on(clock: Clock, decision: Decision) -> Decision:
    spans = [
        replace(s, start_us=clock(s.start_us), end_us=s.end_us and clock(s.end_us)) for s in decision.spans
    ]
    decision = replace(decision, released_us=decision.released_us and clock(decision.released_us))
    return decision.with_spans(spans, decision.ended) if spans else decision

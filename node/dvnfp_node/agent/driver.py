"""Gives the agent its events and the time, and carries out what it asks for."""

import asyncio
import heapq
import logging
import time
from collections.abc import Awaitable, Callable
from itertools import count

from dvnfp.limits import MAX_QUEUED
from dvnfp.model.decision import Ending, Reason
from dvnfp.model.wording import in_a_line
from dvnfp.planners.interface import Planner
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.protocol.events import DrainAsked, Effects, Event, Submitted
from dvnfp.protocol.messages import Envelope
from dvnfp.protocol.timing import Timing
from dvnfp.scenario import Scenario
from dvnfp_node.agent.plan_timer import SignalTimer
from dvnfp_node.agent.store import Store
from dvnfp_node.agent.subscriptions import Subscriptions

log = logging.getLogger(__name__)

# A step that begins late means that the machine is short of CPU. Most of a message's cost is the wake-up
# and the write, so the daemon then rests, and does what gathers in one step.
# The rest counts from the step's end, or long steps would leave no time to read, and to refuse.
_LATE_US = 3000
# A message waits for a core in gRPC's threads too, at both ends, and the step sees only the last wait.
_REST_PER_LATENESS = 4
_LONGEST_REST_US = 80_000  # a longer one places no more, and a decision has one for each link that it crosses


def now() -> Instant:
    return Instant(time.monotonic_ns() // 1000, time.time_ns() // 1000)


class Driver:
    def __init__(self, satellite: str, scenario: Scenario, planner: Planner, store: Store) -> None:
        timer = SignalTimer(Timing(scenario.protocol).plan_us)
        self.agent = Agent(satellite, scenario, planner, now(), store.memory, plan_timer=timer)
        self.subscriptions = Subscriptions()
        self.observers: list[Callable[[Effects], None]] = [self.subscriptions.publish]
        self.after_drains: list[Callable[[], Awaitable[None]]] = []  # awaited before a drain is done
        self.submitted: set[RequestKey] = set()  # since the last step
        self.refusals = 0
        self.steps = self.late_us = 0  # late_us: by how long steps began late, in all
        self._store = store
        self._waiters: dict[asyncio.Future[None], Callable[[], object]] = {}
        self._events: list[tuple[int, int, Event]] = []  # a heap: when it is due, then the order of pushing
        self._order = count()
        self._not_before_us = 0
        self._alarm: tuple[int, asyncio.TimerHandle] | None = None
        self._rung = asyncio.Event()

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait until the condition holds. It is tested now, and after each of the agent's steps."""
        while not condition():
            await self._step_after_which(condition)

    async def room(self) -> None:
        """Wait until the agent has room for more events.

        A stream's reader calls this, so that what the agent cannot keep up with stays in the sender's queue.
        """
        await self.until(lambda: len(self._events) < MAX_QUEUED)

    async def carry_out(self, event: Event) -> None:
        """Give the agent an event, and wait for its next step."""
        self.push(event)
        await self._step_after_which(lambda: True)

    async def drain(self, asked: DrainAsked) -> None:
        """Begin or undo a drain. Returns when all that can leave has left, or the drain is undone."""
        await self.carry_out(asked)
        await self.until(lambda: self.agent.drain.settled or not self.agent.drain.active)
        for finish in self.after_drains if self.agent.drain.active else ():
            await finish()

    def count_refusals(self, count: int) -> None:
        self.refusals += count

    def push(self, *events: Event, due_us: int | None = None) -> None:
        """Give the agent these events, now or when the steady clock reads `due_us`."""
        due_us = now().steady_us if due_us is None else due_us
        for event in events:
            heapq.heappush(self._events, (due_us, next(self._order), event))
            if isinstance(event, Submitted):
                self.submitted.add(event.submission.key)
        self._wake_by(due_us)

    async def run(self, send: Callable[[str, list[Envelope]], None]) -> None:
        """Step the agent and carry out its effects, until cancelled.

        If the agent raises, so does this: a daemon does not go on with a ledger that it cannot trust.
        """
        while True:
            instant, due = now(), []
            while self._events and self._events[0][0] <= instant.steady_us:
                due.append(heapq.heappop(self._events)[2])
            effects = self.agent.step(due, instant)
            self.submitted.clear()
            self.count_refusals(len(effects.refused))
            if effects.writes:
                # This blocks on purpose: nothing may leave before it, and what arrives shares the next.
                self._store.write(effects.writes)
            for neighbour, envelopes in effects.sends.items():
                send(neighbour, envelopes)
            for entry in effects.reports:
                _log(entry)
            for observe in self.observers:
                observe(effects)
            for waiter, condition in self._waiters.items():
                if not waiter.done() and condition():
                    waiter.set_result(None)

            late_us = max(0, instant.steady_us - self._alarm[0]) if self._alarm else 0
            self.steps, self.late_us = self.steps + 1, self.late_us + late_us
            if effects.sends and late_us > _LATE_US:
                self._not_before_us = now().steady_us + min(late_us * _REST_PER_LATENESS, _LONGEST_REST_US)
            self._rung.clear()
            self._alarm = None
            if self._events:
                self._wake_by(self._events[0][0])
            self._wake_by(instant.steady_us + effects.wait_us)
            await self._rung.wait()

    async def _step_after_which(self, condition: Callable[[], object]) -> None:
        """Wait for the next step after which the condition holds.

        `run` tests it, which costs far less than waking a task to. Some wait for as long as the daemon runs.
        """
        self._waiters[waiter := asyncio.get_running_loop().create_future()] = condition
        try:
            await waiter
        finally:
            del self._waiters[waiter]

    def _wake_by(self, at_us: int) -> None:
        at_us = max(at_us, self._not_before_us)
        if self._alarm:
            if self._alarm[0] <= at_us:
                return
            self._alarm[1].cancel()
        self._alarm = (
            at_us,
            asyncio.get_running_loop().call_later((at_us - now().steady_us) / 1e6, self._rung.set),
        )


def _log(entry: Entry) -> None:
    decision = entry.decision
    has_moved = decision.running and decision.moves
    is_routine = (not has_moved or decision.moves[-1].handover) and decision.ended is not Ending.LAPSED
    is_amiss = decision.detail and decision.reason is not Reason.NO_ROOM
    level = logging.WARNING if is_amiss else logging.DEBUG if is_routine else logging.INFO
    if log.isEnabledFor(level):
        log.log(level, "%r: %s", decision.id, in_a_line(decision))

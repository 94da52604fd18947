"""Which covering satellite to ask about each request, and what to believe when it stops answering.

Asking again is always safe, so it is the one remedy: for a request that has no answer, and for a
placement whose news has stopped coming. The record never says that more was held than a satellite vouched
for. All times are the scenario's.
"""

import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dvnfp.dispatch.history import given_up, merged
from dvnfp.dispatch.sightings import Sightings, State
from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import MAX_SKEW_US
from dvnfp.protocol.events import Pulse
from dvnfp.scenario import Scenario, timeline_of

_UNHEARD = "no satellite that covers it answers"


def patience_s(scenario: Scenario) -> float:
    """How long a working agent can take to answer."""
    return scenario.protocol.decision_limit_s + 2 * scenario.protocol.reply_timeout_s


@dataclass(slots=True, eq=False)
class _Case:
    request: Request
    covering: list[str]  # in the order to try them
    failed: set[str] = field(default_factory=set)
    agent: str | None = None
    answered: bool = False  # by that agent, whose pulses then vouch for the answer
    sure_until_us: int = 0  # otherwise
    is_in_doubt: bool = False  # an agent has been left that never answered


class Dispatcher:
    def __init__(self, scenario: Scenario, on_decision: Callable[[Decision], object]) -> None:
        settings = scenario.protocol
        suspect_after_us = s_to_us(settings.suspect_after_s)
        self._timeline = timeline = timeline_of(scenario)
        self._next_step_us = timeline.next_step_us(0)
        self.decisions: dict[str, Decision] = {}
        self.sightings = Sightings(timeline, suspect_after_us)
        self.tick_us = suspect_after_us // 12  # call `step` at least this often
        self._on_decision = on_decision
        self._rng = random.Random(scenario.traffic.seed)
        self._patience_us = s_to_us(patience_s(scenario))
        self._news_us = suspect_after_us
        self._lapse_us = s_to_us(settings.lease_s) + suspect_after_us
        self._retry_window_us = s_to_us(settings.retry_window_s)
        self._last_fault_shows_us = max((f.at_us + 2 * suspect_after_us for f in scenario.faults), default=0)
        self._cases: dict[str, _Case] = {}  # of which there may be more news
        self._open: dict[str, _Case] = {}  # of which there must be
        self._undecided = 0
        self._deadlines: deque[tuple[int, _Case, str]] = deque()
        self._sends: dict[str, list[Request]] = {}
        self._pulses_asked: set[str] = set()
        self._latest_start_us = 0
        self._stop_by_us: int | None = None

    def submit(self, request: Request, now_us: int) -> None:
        covering = self._timeline.located(request, request.arrival_us).source
        case = _Case(request, self._rng.sample(covering, len(covering)))
        self._cases[request.id] = self._open[request.id] = case
        self._undecided += 1
        self._ask(case, now_us, Reason.NO_AGENT if covering else Reason.UNCOVERED)

    def step(self, now_us: int) -> dict[str, list[Request]]:
        """What to send to each satellite. An empty list asks for a pulse."""
        if self._next_step_us is not None and now_us >= self._next_step_us:
            self._follow_motion(now_us)
        for satellite in self.sightings.newly_silent(now_us):
            for case in [case for case in self._open.values() if case.agent == satellite]:
                if self._first(case, State.ANSWERING):
                    self._ask(case, now_us)
        while self._deadlines and self._deadlines[0][0] <= now_us:
            _, case, agent = self._deadlines.popleft()
            if case.agent == agent and case.request.id not in self.decisions:
                case.failed.add(agent)
                self._ask(case, now_us)
        sends, self._sends = self._sends, {}
        return sends

    def on_answer(self, satellite: str, heard: Decision, now_us: int) -> None:
        case, known = self._cases.get(heard.id), self.decisions.get(heard.id)
        if case is None:
            return
        if satellite != case.agent and known and not (heard.running and (known.over or not case.answered)):
            return
        self._record(case, merged(known, heard, self._sure_until_us(case)) if known else heard, now_us)
        case.agent, case.answered, case.sure_until_us = satellite, True, 0
        if self.decisions[heard.id].ended is not Ending.LOST:
            case.failed.clear()
            return
        # It may only be cut off from where the placement runs on, so the others are asked too.
        case.failed.add(satellite)
        if self._first(case, State.ANSWERING):
            self._open[heard.id] = case
            self._ask(case, now_us)

    def on_refusal(self, satellite: str, request_id: str, now_us: int) -> None:
        if (case := self._open.get(request_id)) and case.agent == satellite:
            case.failed.add(satellite)
            self._ask(case, now_us, Reason.OVERLOADED)

    def on_pulse(self, satellite: str, pulse: Pulse, now_us: int) -> None:
        self._pulses_asked.discard(satellite)
        if not self.sightings.on_pulse(satellite, pulse, now_us):
            return
        for case in [case for case in self._open.values() if satellite in case.covering]:
            case.failed.discard(satellite)
            if not (case.agent and self.sightings.state(case.agent) is State.ANSWERING):
                self._ask_again(case, now_us)

    def on_break(self, satellite: str, cause: str, now_us: int) -> None:
        self.sightings.on_break(satellite, cause, now_us)
        self._sends.pop(satellite, None)
        for case in [case for case in self._open.values() if case.agent == satellite]:
            self._ask(case, now_us)

    def finish(self, now_us: int) -> bool:
        """Whether the record is whole, once everything is submitted. Faults get the time to play out.

        Where the satellites move, a placement's story is not told until its lifetime has ended.
        """
        if self._undecided or now_us < self._last_fault_shows_us:
            return False
        if self._next_step_us is not None and self._stop_by_us is None and self._has_lifetimes_left(now_us):
            return False
        if self._stop_by_us is None:
            self._stop_by_us = now_us + 2 * self._lapse_us + self._patience_us
        placed = [case for case in self._open.values() if self.decisions[case.request.id].placement]
        unsure = [case for case in placed if not self._is_vouched_for(case)]
        if now_us < self._stop_by_us and (
            any(self._is_followed(case) or (case.agent and not case.answered) for case in unsure)
            or any(now_us < self._last_known_us(case) + self._lapse_us for case in unsure)
            or any(self.sightings.hurts(self.decisions[c.request.id].spans[-1].placement) for c in placed)
        ):
            for case in unsure:
                if case.agent and self._is_followed(case) and self.decisions[case.request.id].running:
                    self._ask_for_pulse(case.agent)
            return False
        for case in unsure:
            self._give_up(case)
        return True

    def _follow_motion(self, now_us: int) -> None:
        """A satellite that sets will forget, so each placement is asked after at one that has risen."""
        self._next_step_us = self._timeline.next_step_us(now_us)
        for case in [case for case in self._open.values() if case.request.source_point]:
            covering = self._timeline.wardens(case.request, now_us)
            # The latest to rise come first, since they will stay longest.
            case.covering = [s for s in covering if s not in case.covering] + [
                s for s in case.covering if s in covering
            ]
            if case.request.id in self.decisions and case.agent not in covering:
                self._ask_again(case, now_us)

    def _ask_again(self, case: _Case, now_us: int) -> None:
        if now_us - max(case.request.arrival_us, self._sure_until_us(case)) < self._retry_window_us:
            self._ask(case, now_us)
        elif case.request.id in self.decisions:
            self._give_up(case)  # asking now could place it a second time

    def _has_lifetimes_left(self, now_us: int) -> bool:
        ends_us = [case.request.end_us for case in self._open.values() if case.request.end_us is not None]
        return bool(ends_us) and now_us < max(ends_us) + self._news_us

    def _ask(self, case: _Case, now_us: int, otherwise: Reason = Reason.NO_AGENT) -> None:
        case.sure_until_us, case.answered = self._sure_until_us(case), False
        was_sent, case.agent = case.agent, self._first(case, State.ANSWERING, State.SILENT)
        case.is_in_doubt |= was_sent is not None and otherwise is Reason.NO_AGENT
        if case.agent:
            self._sends.setdefault(case.agent, []).append(case.request)
            self._deadlines.append((now_us + self._patience_us, case, case.agent))
        elif case.request.id in self.decisions:
            if self.decisions[case.request.id].ended is Ending.LOST:
                del self._open[case.request.id]
        else:
            self._record(case, Decision(id=case.request.id, reason=otherwise), now_us)
            if case.is_in_doubt:
                self._open[case.request.id] = case  # it may have been placed unheard, and must not be left so

    def _first(self, case: _Case, *states: State) -> str | None:
        for state in states:
            for satellite in case.covering:
                if self.sightings.state(satellite) is state and satellite not in case.failed:
                    return satellite
        return None

    def _record(self, case: _Case, decision: Decision, now_us: int) -> None:
        if decision.id not in self.decisions:
            decision = replace(decision, latency_us=now_us - case.request.arrival_us)
            self._undecided -= 1
            self._on_decision(decision)
        self.decisions[decision.id] = decision
        start_us = decision.moves[-1].start_us if decision.moves else decision.start_us
        self._latest_start_us = max(self._latest_start_us, start_us or 0)
        if not decision.over:
            self._open[decision.id] = case
            return
        self._open.pop(decision.id, None)
        # Across a partition, what is lost or local on one side may be running on the other.
        if decision.ended in (Ending.COMPLETED, Ending.RELEASED):
            del self._cases[decision.id]

    def _give_up(self, case: _Case) -> None:
        request_id = case.request.id
        self.decisions[request_id] = given_up(self.decisions[request_id], self._sure_until_us(case), _UNHEARD)
        del self._open[request_id]

    def _ask_for_pulse(self, satellite: str) -> None:
        if satellite not in self._pulses_asked:
            self._pulses_asked.add(satellite)
            self._sends.setdefault(satellite, [])

    def _is_followed(self, case: _Case) -> bool:
        return (
            case.answered and case.agent is not None and self.sightings.state(case.agent) is State.ANSWERING
        )

    def _is_vouched_for(self, case: _Case) -> bool:
        """Whether it is known to have run for as long as anything else in the record was starting."""
        return (
            self._is_followed(case)
            and self.decisions[case.request.id].running
            and self._sure_until_us(case) + MAX_SKEW_US >= self._latest_start_us
        )

    def _last_known_us(self, case: _Case) -> int:
        return max(self._sure_until_us(case), self.decisions[case.request.id].spans[-1].start_us)

    def _sure_until_us(self, case: _Case) -> int:
        if case.agent and case.answered:
            return self.sightings.told_until_us(case.agent) - MAX_SKEW_US
        return case.sure_until_us

"""Which covering satellite to ask about each request, and what to believe when it stops answering.

Asking again is always safe, so it is the one remedy: for a request that has no answer, and for a
placement whose news has stopped coming. The run log never says that more was held than a satellite vouched
for. What an agent has no window for is held back here. All times are the scenario's.
"""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dvnfp.faults import Fault
from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.outage import Outage, Part
from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import Timers
from dvnfp.protocol.deciding.admission import Admission, may_wait_us
from dvnfp.protocol.events import Pulse
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.results.run_log import RunLog
from dvnfp.routing.ingress import likeliest_ingress
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.traffic.history import keepers_lapse, merged, unheard
from dvnfp.traffic.liveness import Liveness, State

_TICKS_A_BEAT = 4  # so that a silence is noticed, and a client's own stall told from it, well within one


def answer_limit_s(scenario: Scenario) -> float:
    """How long a working agent can take to answer: its line, its decision, and the way there and back."""
    return scenario.protocol.decision_limit_s + 2 * scenario.protocol.reply_timeout_s


@dataclass(slots=True, eq=False)
class _Case:
    request: Request
    covering: list[str]  # in the order to try them
    failed: set[str] = field(default_factory=set)
    agent: str | None = None
    answered: bool = False  # by that agent, whose pulses then vouch for the answer
    sure_until_us: int = 0  # while it is not answered: the last time that a satellite vouched for
    voucher: str = ""  # the last that answered
    is_in_doubt: bool = False  # an agent has been left that never answered
    lapses_us: dict[int, int] = field(default_factory=dict)  # of its spans, as their keepers told them


class Dispatcher:
    def __init__(self, scenario: Scenario, run_log: RunLog, *, replans: bool = False) -> None:
        """`replans` is whether the satellites' planner may move a placement at any time."""
        self._replans = replans
        self._path_count = scenario.planner.paths
        self._timing = timing = Timing(scenario.protocol)
        self._timeline = timeline = timeline_of(scenario)
        self._next_step_us = timeline.next_step_us(0)
        self.decisions: dict[str, Decision] = {}  # of `cases`; the run log has all
        self.liveness = Liveness(timeline, timing)
        self.tick_us = timing.beat_us // _TICKS_A_BEAT  # call `step` at least this often
        self._run_log = run_log
        self._answer_limit_us = s_to_us(answer_limit_s(scenario))
        self._lapse_us = timing.lease_us + timing.suspect_us  # by then a lapse has been heard of
        # A neighbour suspects it, and then the client hears of that or suspects the neighbour.
        shows_us = timing.suspect_us + timing.suspect_us
        self._last_fault_shows_us = max((fault.at_us + shows_us for fault in scenario.faults), default=0)
        self._windows = defaultdict[str, Admission[str]](
            lambda: Admission(scenario.protocol.max_in_flight, timing.decision_us)
        )
        self.held_back_for: dict[str, None] = {}  # the satellites with a line, in a repeatable order
        self.cases: dict[str, _Case] = {}  # the requests of which there may be more news
        self._open: dict[str, _Case] = {}  # those of which there must be more news
        self._closed = Timers[str]()  # when each of the others is forgotten
        self._unheard: dict[str, tuple[Decision, str]] = {}  # as each was last told, and by whom
        self._undecided = 0
        self._deadlines: deque[tuple[int, _Case, str]] = deque()
        self._sends: dict[str, list[Request]] = {}
        self._pulses_asked: set[str] = set()
        self._latest_start_us = 0
        self._stop_by_us: int | None = None

    def submit(self, request: Request, now_us: int) -> None:
        covering = self._timeline.located(request, request.arrival_us).source
        case = _Case(request, self._registrar_first(sorted(covering), request, request.arrival_us))
        self.cases[request.id] = self._open[request.id] = case
        self._undecided += 1
        self._ask(case, now_us, Reason.NO_AGENT if covering else Reason.UNCOVERED)

    def step(self, now_us: int) -> dict[str, list[Request]]:
        """Act on what is due, and return the requests to send to each satellite.

        An empty list asks for a pulse.
        """
        if self._next_step_us is not None and now_us >= self._next_step_us:
            self._follow_motion(now_us)
        for satellite in self.liveness.newly_silent(now_us):
            for case in [case for case in self._open.values() if case.agent == satellite]:
                if self._first(case, State.ANSWERING):
                    self._ask(case, now_us)
        while self._deadlines and self._deadlines[0][0] <= now_us:
            _, case, agent = self._deadlines.popleft()
            if case.agent == agent and self._is_undecided(case):
                for each in (case, *self._held_back_in_vain(agent)):
                    each.failed.add(agent)
                    self._ask(each, now_us)
        for satellite in list(self.held_back_for):
            self._tend_line(satellite, now_us)
        for request_id in self._closed.pop_due(now_us):
            if request_id not in self._open:
                self._forget(request_id)
        sends, self._sends = self._sends, {}
        return sends

    def on_answer(self, satellite: str, heard: Decision, now_us: int) -> None:
        case, known = self.cases.get(heard.id), self.decisions.get(heard.id)
        if case is None:
            return
        if satellite != case.agent and known and not (heard.running and (known.over or not case.answered)):
            return
        if known and known.placement and heard.ended is Ending.COMPLETED and self._ask_keeper(case, now_us):
            return
        self._leave_window(case)
        decision = merged(known, heard, self._sure_until_us(case), case.lapses_us) if known else heard
        case.lapses_us = keepers_lapse(satellite, heard) | case.lapses_us
        self._write_decision(case, decision, now_us)
        case.agent, case.answered, case.sure_until_us = satellite, True, 0
        case.voucher = satellite
        if decision.ended is not Ending.LOST:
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
        has_returned = self.liveness.on_pulse(satellite, pulse, now_us)
        if changes := self.liveness.link_changes:
            self._run_log.note_link_changes(changes)
        if not has_returned:
            return
        for case in [case for case in self._open.values() if satellite in case.covering]:
            case.failed.discard(satellite)
            if not (case.agent and self.liveness.state(case.agent) is State.ANSWERING):
                self._ask_again(case, now_us)

    def on_break(self, satellite: str, cause: str, now_us: int) -> None:
        self.liveness.on_break(satellite, cause, now_us)
        self._sends.pop(satellite, None)
        for case in [case for case in self._open.values() if case.agent == satellite]:
            self._ask(case, now_us)

    def finish(self, now_us: int) -> bool:
        """Whether the run log is whole, once everything is submitted. Faults get the time to play out.

        Where the satellites move or replan, a placement's story is not told until its lifetime has ended.
        """
        if self._undecided or now_us < self._last_fault_shows_us:
            return False
        if (self._replans or self._next_step_us is not None) and self._has_lifetimes_left(now_us):
            self._stop_by_us = None  # what was taken to be over may turn out to run
            return False
        if self._stop_by_us is None:
            # For what is hurt to lapse, wait and move, and for that to be vouched for or to lapse too.
            healing_us = self._lapse_us + self._timing.down_us + self._answer_limit_us
            self._stop_by_us = now_us + healing_us + self._lapse_us
        placed = [case for case in self._open.values() if self.decisions[case.request.id].placement]
        unsure = [case for case in placed if not self._is_vouched_for(case)]
        if now_us < self._stop_by_us and (
            any(self._is_followed(case) or (case.agent and not case.answered) for case in unsure)
            or any(now_us < self._last_known_us(case) + self._lapse_us for case in unsure)
            or any(self.liveness.hurts(self.decisions[c.request.id].spans[-1].placement) for c in placed)
        ):
            for case in filter(self._is_followed, unsure):
                self._seek_word(case, now_us)
            return False
        for case in unsure:
            self._give_up(case, now_us)
        return True

    def close(self, injected: Sequence[Fault]) -> list[Outage]:
        """Returns the outages, and dates by them the ends that nobody told of.

        A placement that nobody vouches for ran until the fault that silenced the last satellite that did.
        """
        outages = self.liveness.log.outages(injected)
        starts_us = defaultdict[Part, list[int]](list)
        for outage in outages:
            starts_us[outage.part].append(outage.from_us)
        for request_id, (running, voucher) in self._unheard.items():
            lost, faults_us = self._run_log.latest(request_id), starts_us[Part("satellite", (voucher,))]
            if lost.is_unheard and lost.latest_start_us == running.latest_start_us:
                first = bisect_left(faults_us, word_us := lost.spans[-1].end_us or 0)
                if first < len(faults_us) and faults_us[first] - word_us < self._timing.suspect_us:
                    self._run_log.revise(unheard(running, faults_us[first]))
        return outages

    def _follow_motion(self, now_us: int) -> None:
        """Ask after each placement at a satellite that has risen, if its agent has set and will forget."""
        self._next_step_us = self._timeline.next_step_us(now_us)
        for case in [case for case in self._open.values() if case.request.source_point]:
            covering = self._timeline.covering(case.request, now_us)
            # The latest to rise come first, since they will stay longest.
            risen, staying = (
                [s for s in covering if s not in case.covering],
                filter(covering.__contains__, case.covering),
            )
            case.covering = self._registrar_first([*risen, *staying], case.request, now_us)
            if case.agent not in covering and (case.request.id in self.decisions or self._is_held_back(case)):
                self._ask_again(case, now_us)

    def _registrar_first(self, covering: list[str], request: Request, at_us: int) -> list[str]:
        """The covering satellites, with the registrar first.

        It need ask nobody for the id, and is told of the placement anyway.
        """
        registrar = likeliest_ingress(request, at_us, self._timeline, self._path_count)
        return sorted(covering, key=lambda satellite: satellite != registrar)

    def _ask_again(self, case: _Case, now_us: int) -> None:
        unheard_us = now_us - max(case.request.arrival_us, self._sure_until_us(case))
        if unheard_us < self._timing.retry_window_us or self._is_held_back(case):
            self._ask(case, now_us)
        elif case.request.id in self.decisions:
            self._give_up(case, now_us)  # asking now could place it a second time

    def _has_lifetimes_left(self, now_us: int) -> bool:
        ends_us = [case.request.end_us for case in self._open.values() if case.request.end_us is not None]
        return bool(ends_us) and now_us < max(ends_us) + self._timing.suspect_us

    def _ask(self, case: _Case, now_us: int, otherwise: Reason = Reason.NO_AGENT) -> None:
        case.sure_until_us, case.answered = self._sure_until_us(case), False
        was_sent = case.agent is not None and not self._is_held_back(case)
        case.is_in_doubt |= was_sent and otherwise is Reason.NO_AGENT
        self._leave_window(case)
        case.agent, request = self._first(case, State.ANSWERING, State.SILENT), case.request
        if case.agent and (request.id in self.decisions or case.is_in_doubt):
            self._send(case, case.agent, now_us)  # it may be placed, and then it is no work
        elif case.agent:
            self._windows[case.agent].join(request.id, now_us + may_wait_us(request, now_us))
            self.held_back_for[case.agent] = None
        elif request.id not in self.decisions:
            self._go_local(case, otherwise, now_us)
        elif self.decisions[request.id].ended is Ending.LOST:
            self._close(case, now_us)

    def _tend_line(self, satellite: str, now_us: int) -> None:
        window = self._windows[satellite]
        for request_id in window.admitted(now_us):
            self._send(self._open[request_id], satellite, now_us)
        reason = Reason.OVERLOADED if self.liveness.state(satellite) is State.ANSWERING else Reason.NO_AGENT
        for request_id in window.overdue(now_us):
            self._open[request_id].agent = None
            self._go_local(self._open[request_id], reason, now_us)
        if not len(window):
            del self.held_back_for[satellite]

    def _send(self, case: _Case, satellite: str, now_us: int) -> None:
        self._sends.setdefault(satellite, []).append(case.request)
        self._deadlines.append((now_us + self._answer_limit_us, case, satellite))

    def _go_local(self, case: _Case, reason: Reason, now_us: int) -> None:
        self._write_decision(case, Decision(id=case.request.id, reason=reason), now_us)
        if case.is_in_doubt:
            self._open[case.request.id] = case  # it may have been placed unheard, and must not be left so

    def _is_held_back(self, case: _Case) -> bool:
        return case.agent is not None and case.request.id in self._windows[case.agent]

    def _held_back_in_vain(self, satellite: str) -> list[_Case]:
        """The cases waiting for a satellite that has left a request unanswered; none if it still pulses."""
        if self.liveness.state(satellite) is State.ANSWERING or not len(self._windows[satellite]):
            return []
        return [case for case in self._open.values() if case.agent == satellite and self._is_held_back(case)]

    def _leave_window(self, case: _Case) -> None:
        if case.agent:
            self._windows[case.agent].leave(case.request.id)

    def _first(self, case: _Case, *states: State) -> str | None:
        """The covering satellite to ask next, of those that have not failed the case; None if there is none.

        It is in the first of `states` that any is in, and is the first there with a place, or has the
        shortest line.
        """
        for state in states:
            if fit := [s for s in case.covering if self.liveness.state(s) is state and s not in case.failed]:
                return max(fit, key=lambda satellite: min(1, self._windows[satellite].free))
        return None

    def _write_decision(self, case: _Case, decision: Decision, now_us: int) -> None:
        if (known := self.decisions.get(decision.id)) is None:
            decision = replace(decision, latency_us=now_us - case.request.arrival_us)
            self._undecided -= 1
            self._run_log.enter(decision)
        elif decision != known:
            self._run_log.revise(decision)
        self.decisions[decision.id] = decision
        self._latest_start_us = max(self._latest_start_us, decision.latest_start_us)
        if decision.over:
            self._close(case, now_us)
        else:
            self._open[decision.id] = case

    def _give_up(self, case: _Case, now_us: int) -> None:
        request_id = case.request.id
        if self.decisions[request_id].running:
            self._unheard[request_id] = self.decisions[request_id], case.voucher
        self._write_decision(case, unheard(self.decisions[request_id], self._sure_until_us(case)), now_us)

    def _close(self, case: _Case, now_us: int) -> None:
        """Stop awaiting news of a case, and forget it now or later.

        What may be running out of our hearing is remembered for as long as a satellite may tell of it.
        """
        request, decision = case.request, self.decisions[case.request.id]
        self._open.pop(request.id, None)
        if decision.is_final:
            self._forget(request.id)
        elif request.end_us is not None or not (decision.placement or case.is_in_doubt):
            self._closed.set(request.id, max(now_us, request.end_us or 0) + self._timing.retry_window_us)

    def _forget(self, request_id: str) -> None:
        del self.cases[request_id], self.decisions[request_id]
        self._closed.cancel(request_id)

    def _is_undecided(self, case: _Case) -> bool:
        return case.request.id in self.cases and case.request.id not in self.decisions

    def _seek_word(self, case: _Case, now_us: int) -> None:
        """Ask for word of a placement: its keeper's answer, or else a pulse, which vouches for what runs."""
        agent = case.agent
        is_running = self.decisions[case.request.id].running
        if not self._ask_keeper(case, now_us) and is_running and agent and agent not in self._pulses_asked:
            self._pulses_asked.add(agent)
            self._sends.setdefault(agent, [])

    def _ask_keeper(self, case: _Case, now_us: int) -> bool:
        """Ask the placement's keeper about it. Returns whether there was a reason and a way to."""
        if keeper := self._keeper_to_ask(case):
            case.covering.sort(key=lambda satellite: satellite != keeper)
            if self._first(case, State.ANSWERING) == keeper:
                self._ask(case, now_us)
                return True
        return False

    def _keeper_to_ask(self, case: _Case) -> str | None:
        """The placement's keeper, if it can be asked and may know more than the case's agent.

        Another agent may have missed a move in a fault, or the renewals of what seems lapsed to it.
        """
        decision = self.decisions[case.request.id]
        keeper = decision.spans[-1].placement.ingress
        if keeper == case.agent or (decision.running and not self.liveness.faults):
            return None
        can_be_asked = keeper in case.covering and keeper not in case.failed
        return keeper if can_be_asked and self.liveness.state(keeper) is State.ANSWERING else None

    def _is_followed(self, case: _Case) -> bool:
        return case.answered and case.agent is not None and self.liveness.state(case.agent) is State.ANSWERING

    def _is_vouched_for(self, case: _Case) -> bool:
        """Whether a placement is known to have run until the latest start of anything in the run log."""
        return (
            self._is_followed(case)
            and self.decisions[case.request.id].running
            and not self._keeper_to_ask(case)
            and self._sure_until_us(case) + MAX_SKEW_US >= self._latest_start_us
        )

    def _last_known_us(self, case: _Case) -> int:
        return max(self._sure_until_us(case), self.decisions[case.request.id].latest_start_us)

    def _sure_until_us(self, case: _Case) -> int:
        if case.agent and case.answered:
            return self.liveness.told_until_us(case.agent) - MAX_SKEW_US
        return case.sure_until_us

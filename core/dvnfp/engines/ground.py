"""A controller on the ground, on the network that `sim` has: links take their delays, and thinking none.

It is the only one to reserve, so it never loses a race. A request goes down through the covering satellite
that is nearest to the controller. The controller plans, and sends to that satellite and to every owner at
once. The owners confirm straight to that satellite. As on board, the placement is usable when the client's
satellite knows that every owner holds its share. It heals what faults break, while it can be reached.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from dvnfp.engines.constellation import Constellation
from dvnfp.engines.ground_view import GroundView
from dvnfp.faults import Fault
from dvnfp.model.decision import Decision, Reason
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.planners.attempt import NoPlan, Plan, conclude
from dvnfp.planners.interface import Planner
from dvnfp.planners.viterbi import Viterbi
from dvnfp.protocol.clock import soonest
from dvnfp.protocol.events import Effects, Event
from dvnfp.protocol.timing import Timing
from dvnfp.results.observed import Observed
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import Scenario, SimSettings
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.simulator.shortcuts import SureLiveness, shortcuts_for


class _Relayed(NamedTuple):
    request: Request
    relay: str


def ground(scenario: Scenario, run_log: RunLog, planner: Planner) -> None:
    _Controller(scenario, run_log, planner).play()


class _Controller:
    def __init__(self, scenario: Scenario, run_log: RunLog, planner: Planner) -> None:
        flawless = replace(scenario, sim=SimSettings())
        # The satellites' agents get no request. They only watch their links, and tell each other.
        self._network = network = VirtualNetwork(flawless, Viterbi, shortcuts_for(flawless))
        self._scenario, self._run_log, self._timing = scenario, run_log, Timing(scenario.protocol)
        self._view = GroundView(network, self._wake)
        self._constellation = Constellation(scenario, planner, run_log, self._view)
        self._liveness = SureLiveness(self._view.timeline, self._timing, network.shortcuts.sure)
        self._waiting: list[Request] = []  # at their satellites, for a way to the controller
        self._on_the_way: dict[int, list[_Relayed]] = {}  # by when they are heard
        self._alarm_us: int | None = None

    def play(self) -> None:
        network, scenario = self._network, self._scenario
        for fault in scenario.schedule:
            network.at(fault.at_us, partial(self._inject, fault))
        if scenario.faults:
            network.observers.append(self)
            self._watch()
        has_finished = False
        try:
            trace = self._run_log.begin(scenario, "ground")
            for arrival_us, batch in groupby(trace, key=lambda request: request.arrival_us):
                network.advance_to(arrival_us)
                self._relay(list(batch))
            self._play_out()
            has_finished = True
        finally:
            if scenario.faults:
                self._run_log.observed = Observed(
                    run_id="ground",
                    stopped_us=network.now_us,
                    is_steady=has_finished,
                    faults=self._liveness.faults,
                    link_changes=self._link_changes(),
                    outages=self._liveness.log.outages(
                        [f for f in scenario.schedule if f.at_us <= network.now_us]
                    ),
                )
        self._constellation.finish()

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        self._view.listen(satellite)
        if effects.pulse:
            self._liveness.on_pulse(satellite, effects.pulse, self._network.now_us)

    def died(self, satellite: str) -> None:
        self._liveness.on_break(satellite, "it was killed", self._network.now_us)

    def _watch(self) -> None:
        """Check for satellites that have fallen silent, at every heartbeat, as the client of `sim` does."""
        self._liveness.newly_silent(self._network.now_us)
        self._network.at(self._network.now_us + self._timing.beat_us, self._watch)

    def _inject(self, fault: Fault) -> None:
        self._network.inject(fault)
        self._network.at(self._network.now_us, self._wake)  # after the others of this instant

    def _play_out(self) -> None:
        """Run on until the last fault has shown, and what it hit is healed or lost, as on `sim`."""
        network, timing, constellation = self._network, self._timing, self._constellation

        def is_hurt() -> bool:
            return any(
                part in self._liveness.log for each in constellation.placements() for part in each.parts
            )

        while self._waiting or self._on_the_way:
            network.advance_to(min(self._on_the_way, default=network.now_us + timing.resend_us))
        shown_us = [fault.at_us + timing.suspect_us + timing.suspect_us for fault in self._scenario.faults]
        ends_us = [constellation.last_end_us] if constellation.moves_without_faults else []
        network.advance_to(max([network.now_us, *shown_us, *ends_us]))
        give_up_us = network.now_us + timing.lease_us + timing.down_us
        while network.now_us < give_up_us and (constellation.is_healing or is_hurt()):
            network.advance_to(network.now_us + timing.resend_us)

    def _wake(self) -> None:
        self._view.listen_to_all()
        self._constellation.look(self._network.now_us)
        if self._view.link_changes:
            self._run_log.note_link_changes(self._view.link_changes)
        waiting, self._waiting = self._waiting, []
        self._relay(waiting)

    def _relay(self, requests: Sequence[Request]) -> None:
        network, now_us = self._network, self._network.now_us
        for request in requests:
            covering = self._view.timeline.located(request, now_us).source
            ways_us = self._view.ways_down_us(covering, now_us)
            if ways_us:
                relay = min(ways_us, key=ways_us.__getitem__)
                if (heard_us := now_us + ways_us[relay]) not in self._on_the_way:
                    network.at(heard_us, self._hear)
                self._on_the_way.setdefault(heard_us, []).append(_Relayed(request, relay))
            elif any(map(network.is_up, covering)):
                self._wait(request, NoPlan(Reason.NO_AGENT, "the controller was out of reach"))
            else:
                self._go_local(request, NoPlan(Reason.NO_AGENT if covering else Reason.UNCOVERED))
        self._set_alarm()

    def _hear(self) -> None:
        batch = self._on_the_way.pop(now_us := self._network.now_us)
        self._constellation.agents = {request.id: relay for request, relay in batch}
        self._constellation.open([request for request, _ in batch], now_us)
        for request, relay in batch:
            plan = self._constellation.plan(request)
            owners = [resource.owner for resource in plan.usage] if isinstance(plan, Plan) else ()
            back_us = self._view.ready_in_us(owners, relay, now_us)
            if back_us is None or relay not in self._view.reachable(now_us):
                self._wait(request, NoPlan(Reason.TIMED_OUT))  # there is a change that it has yet to hear of
                continue
            if isinstance(plan, Plan) and request.end_us is not None and request.end_us <= now_us + back_us:
                plan, back_us = NoPlan(Reason.TIMED_OUT), self._view.ready_in_us((), relay, now_us) or 0
            self._constellation.settle(request, plan, conflicts=0)
            ended = self._constellation.foreseen_ending(request)
            decision = conclude(
                request, plan, agent=relay, attempts=1, conflicts=0, start_us=now_us, ended=ended
            )
            self._run_log.enter(replace(decision, latency_us=now_us + back_us - request.arrival_us))
        self._set_alarm()

    def _wait(self, request: Request, otherwise: NoPlan) -> None:
        """Keep a request for another try, for as long as an agent may take to decide it.

        After that it goes local, for the reason in `otherwise`.
        """
        if self._network.now_us < self._give_up_us(request):
            self._waiting.append(request)
        else:
            self._go_local(request, otherwise)

    def _give_up_us(self, request: Request) -> int:
        return request.arrival_us + min(
            self._timing.decision_us, request.duration_us or self._timing.decision_us
        )

    def _go_local(self, request: Request, why: NoPlan) -> None:
        latency_us = self._network.now_us - request.arrival_us
        self._run_log.enter(
            Decision(id=request.id, reason=why.reason, detail=why.detail, latency_us=latency_us)
        )

    def _set_alarm(self) -> None:
        now_us = self._network.now_us
        step_us = self._view.timeline.next_step_us(now_us) if self._waiting else None
        retry_us = now_us + self._timing.resend_us if self._waiting else None
        at_us = soonest(soonest(step_us, retry_us), self._constellation.next_look_us(now_us))
        if at_us is not None and not (self._alarm_us and now_us < self._alarm_us <= at_us):
            self._alarm_us = at_us
            self._network.at(at_us, self._ring)

    def _ring(self) -> None:
        if self._alarm_us == self._network.now_us:
            self._wake()

    def _link_changes(self) -> list[Terms]:
        """The changes of links in order of time, each with when it settled.

        A change has settled once the controller has carried it out, or a later one of its link.
        """
        seen = [terms._replace(settled_us=None) for terms in self._liveness.link_changes]
        changes = {(t.since_us, t.owner, t.peer): t for t in (*seen, *self._view.link_changes)}
        settled_us: dict[tuple[str, str], int | None] = {}
        for key, terms in sorted(changes.items(), reverse=True):
            settled_us[key[1:]] = terms.settled_us or settled_us.get(key[1:])
            changes[key] = terms._replace(settled_us=settled_us[key[1:]])
        return [changes[key] for key in sorted(changes)]

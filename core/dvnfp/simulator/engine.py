"""The `sim` engine: what `live` would do with unlimited CPU, repeatable from the seed."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby

from dvnfp import garbage
from dvnfp.faults import Fault
from dvnfp.model.request import Request
from dvnfp.planners.interface import Planner
from dvnfp.planners.participant import replan_every_us
from dvnfp.protocol.entry import Submission
from dvnfp.protocol.events import Effects, Event, PulseAsked, Submitted
from dvnfp.protocol.timing import Timing
from dvnfp.results.observed import Observed
from dvnfp.results.run import Run
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.simulator.promises import Promises
from dvnfp.simulator.shortcuts import SureLiveness, shortcuts_for
from dvnfp.traffic.dispatcher import Dispatcher

RUN_ID = "sim"
_LOOKS_A_TICK = 4  # for the end of the run, so that it stops soon after the last answer


def simulate(scenario: Scenario, run_log: RunLog, new_planner: Callable[[], Planner]) -> None:
    """Play a scenario in virtual time into `run_log`. Raises `BrokenPromise` if the agents break one."""
    with garbage.collecting_every(garbage.IN_SIMULATION):
        network = VirtualNetwork(scenario, new_planner, shortcuts_for(scenario, planner := new_planner()))
        Promises(network)
        _SimulatedClient(network, run_log, replans=replan_every_us(planner) is not None).play(())


def play(network: VirtualNetwork, trace: Sequence[Request], known: Sequence[Fault] = ()) -> Run:
    """Play a trace on a network of the caller's, and return the run.

    `known` are faults that the caller injects, and tells the client of.
    """
    _SimulatedClient(network, run_log := RunLog(trace)).play(known)
    return run_log.run()


class _SimulatedClient:
    """The traffic client's state machine, with streams that take no time."""

    def __init__(self, network: VirtualNetwork, run_log: RunLog, *, replans: bool = False) -> None:
        self._network = network
        self._run_log = run_log
        self._dispatcher = Dispatcher(network.scenario, run_log, replans=replans)
        timeline, timing = timeline_of(network.scenario), Timing(network.scenario.protocol)
        self._dispatcher.liveness = SureLiveness(timeline, timing, network.shortcuts.sure)
        self._followed: dict[str, set[str]] = {satellite: set() for satellite in network.hosts}

    def play(self, known: Sequence[Fault]) -> None:
        network, dispatcher = self._network, self._dispatcher
        network.observers.append(self)
        for fault in network.scenario.schedule:
            network.at(fault.at_us, partial(network.inject, fault))
        has_finished = False
        try:
            self._submit(self._run_log.begin(network.scenario, "sim"))
            while not dispatcher.finish(network.now_us):
                self._tick(network.now_us + dispatcher.tick_us // _LOOKS_A_TICK)
            has_finished = True
        finally:
            network.observers.remove(self)
            injected = [fault for fault in network.scenario.schedule if fault.at_us <= network.now_us]
            self._run_log.planner_counts = network.planner_counts
            self._run_log.observed = Observed(
                run_id=RUN_ID,
                stopped_us=network.now_us,
                is_steady=has_finished and not network.scenario.sim.loss,
                messages_sent=dict(network.messages_sent),
                faults=dispatcher.liveness.faults,
                outages=dispatcher.close([*injected, *known]),
                link_changes=dispatcher.liveness.link_changes,
            )

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        now_us = self._network.now_us
        for entry in effects.answers:
            if entry.submission.run == RUN_ID and entry.decision.id in self._followed[satellite]:
                self._dispatcher.on_answer(satellite, entry.decision, now_us)
        for key in effects.refused:
            self._followed[satellite].discard(key.id)
            self._dispatcher.on_refusal(satellite, key.id, now_us)
        if (effects.answers or effects.refused) and satellite in self._dispatcher.held_back_for:
            self._network.at(now_us, self._send)
        if effects.pulse:
            self._dispatcher.on_pulse(satellite, effects.pulse, now_us)

    def died(self, satellite: str) -> None:
        self._followed[satellite].clear()
        self._dispatcher.on_break(satellite, "it was killed", self._network.now_us)
        self._network.at(self._network.now_us, self._send)

    def _submit(self, trace: Iterable[Request]) -> None:
        network, dispatcher = self._network, self._dispatcher
        for arrival_us, batch in groupby(trace, key=lambda request: request.arrival_us):
            while network.now_us + dispatcher.tick_us < arrival_us:
                self._tick(network.now_us + dispatcher.tick_us)
            network.advance_to(arrival_us)
            for request in batch:
                dispatcher.submit(request, arrival_us)
            self._tick(arrival_us)

    def _tick(self, until_us: int) -> None:
        self._network.advance_to(until_us)
        self._send()

    def _send(self) -> None:
        for satellite, requests in self._dispatcher.step(self._network.now_us).items():
            followed, cases = self._followed[satellite], self._dispatcher.cases
            followed.update(request.id for request in requests)
            if len(followed) > 2 * len(cases):  # so, seldom enough to cost nothing
                followed.intersection_update(cases)
            events: list[Event] = [Submitted(Submission(RUN_ID, request)) for request in requests]
            self._network.step(satellite, events or [PulseAsked()])

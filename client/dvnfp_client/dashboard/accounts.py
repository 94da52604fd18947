"""Availability since the dashboard started. Each fault is dated from the last contact."""

from collections.abc import Mapping
from dataclasses import replace

from dvnfp.limits import MAX_MOVES_KEPT
from dvnfp.protocol.events import Pulse
from dvnfp.protocol.timing import Timing
from dvnfp.results.downtime import Accountant, Availability, Tally
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.traffic.history import merged
from dvnfp.traffic.reports import Report
from dvnfp.traffic.sightings import Sightings
from dvnfp_proto.pulse_codec import decode_pulse
from dvnfp_proto.v1.client_pb2 import GetStatusResponse


class Accounts:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._timing = Timing(scenario.protocol)
        self._sightings = Sightings(timeline_of(scenario), self._timing)
        self._open: dict[tuple[str, str], tuple[Report, int | None]] = {}  # and when each ends
        self._closed = Tally()

    def hear(self, report: Report, now_us: int) -> None:
        key, decision = (report.run, report.request.id), report.decision
        if not decision.placement or (decision.over and key not in self._open):
            return
        if len(decision.moves) >= MAX_MOVES_KEPT:
            decision = decision.with_spans(decision.moves, decision.ended)  # a daemon forgets those before
        if key in self._open:
            decision = merged(self._open[key][0].decision, decision, now_us)
        self._open[key] = (
            replace(report, decision=decision),
            now_us if decision.over else report.request.end_us,
        )

    def see(self, answers: Mapping[str, GetStatusResponse], now_us: int) -> None:
        for satellite, answer in answers.items():
            pulse = Pulse(answer.now_us, tuple(answer.neighbours), ())  # all that a released daemon says
            if answer.HasField("pulse"):
                pulse = decode_pulse(satellite, answer.pulse)
            if answer.ready:
                self._sightings.on_pulse(satellite, pulse, answer.now_us)
        for satellite in set(self._scenario.topology.ids) - answers.keys():
            contacts_us = [answer.pulse.lost_neighbours.get(satellite, 0) for answer in answers.values()]
            last_us = max([self._sightings.told_until_us(satellite), *contacts_us])
            self._sightings.on_break(satellite, "it does not answer", last_us or now_us)

    def figures(self, now_us: int) -> Availability:
        accountant = Accountant(self._scenario, self._sightings.log.outages(), now_us)
        accounts = {key: accountant.account(r.request, r.decision) for key, (r, _) in self._open.items()}
        # A fault shows only after a silence, so an account stays open for a while after its end.
        closed_by_us = now_us - self._timing.suspect_us - self._timing.suspect_us
        for key in [key for key, (_, end_us) in self._open.items() if end_us and end_us < closed_by_us]:
            del self._open[key]
            self._closed.add(accounts.pop(key))
        tally = replace(self._closed, heals_us=list(self._closed.heals_us))
        for account in accounts.values():
            tally.add(account)
        return tally.figures()

"""Each chain's life since the dashboard started. The page's list, totals and feed all come from this."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from dvnfp.model.decision import Ending
from dvnfp.protocol.events import Pulse
from dvnfp.protocol.timing import Timing
from dvnfp.results.availability import Tally
from dvnfp.results.lives import Lives, State
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.traffic.history import merged, unheard
from dvnfp.traffic.liveness import Liveness
from dvnfp.traffic.reports import Report, believed
from dvnfp_proto.pulse_codec import decode_pulse
from dvnfp_proto.v1.client_pb2 import GetStatusResponse

Standing = Literal["up", "down", "lost", "over"]


class News(NamedTuple):
    what: Literal["decided", "moved", "up", "down", "lost"]
    report: Report


@dataclass(slots=True)
class _Chain:
    report: Report
    standing: Standing
    end_us: int | None  # when it ended, or is due to


class Accounts:
    def __init__(self, scenario: Scenario) -> None:
        self.availability = Tally().figures()
        self._scenario = scenario
        self._timing = Timing(scenario.protocol)
        self._liveness = Liveness(timeline_of(scenario), self._timing)
        self._away_since_us: dict[str, int] = {}
        self._open: dict[tuple[str, str], _Chain] = {}
        self._closed = Tally()

    def living(self) -> Iterator[tuple[Report, bool]]:
        """The report of each chain that is not over, with whether it is down."""
        return ((c.report, c.standing == "down") for c in self._open.values() if c.standing in ("up", "down"))

    def hear(self, report: Report, now_us: int) -> list[News]:
        key, heard = (report.run, report.request.id), report.decision
        chain = self._open.get(key)
        if chain and not chain.report.is_of_same_request(report):
            if believed([chain.report, report]) is chain.report:
                return []
            chain = None
        if chain is None:
            if not heard.over:
                self._open[key] = _Chain(report, "up" if heard.running else "down", report.request.end_us)
            return [] if heard.ended or heard.moves else [News("decided", report)]
        known = chain.report.decision
        if heard.placement is None or heard.latest_start_us < known.latest_start_us or known.is_final:
            return []
        chain.report = report = replace(report, decision=(decision := merged(known, heard, now_us)))
        chain.end_us = now_us if decision.over else report.request.end_us
        if not decision.running:
            return _change(
                chain, "lost" if decision.ended is Ending.LOST else "over" if decision.over else "down"
            )
        if decision.latest_start_us > known.latest_start_us:
            chain.standing = "up"
            return [News("moved", report)]
        return _change(chain, "up") if chain.standing == "lost" else []

    def see(self, answers: Mapping[str, GetStatusResponse], now_us: int) -> list[News]:
        """Update the chains from the satellites' status, once a second, and return what has changed.

        A dead ingress reports nothing, so this is how its chains are seen to be down.
        """
        self._note_statuses(answers, now_us)
        lives, news = Lives(self._scenario, self._liveness.log.outages(), now_us), list[News]()
        # A fault shows only after a silence, so an account stays open for a while after its end.
        closed_by_us = now_us - self._timing.suspect_us - self._timing.suspect_us
        lost_by_us, still_open = now_us - self._timing.lease_us - self._timing.down_us, []
        for key, chain in list(self._open.items()):
            request, decision = chain.report.request, chain.report.decision
            life, away_us = (
                lives.of(request, decision),
                self._away_since_us.get(decision.spans[-1].placement.ingress),
            )
            if chain.end_us and chain.end_us < closed_by_us:
                del self._open[key]
                self._closed.add(life)
                continue
            still_open.append(life)
            if chain.end_us and chain.end_us <= now_us:
                chain.standing = "lost" if chain.standing == "lost" else "over"
            elif answers and away_us is not None and away_us < lost_by_us:
                chain.report, chain.end_us = (
                    replace(chain.report, decision=unheard(decision, away_us)),
                    now_us,
                )
                news += _change(chain, "lost")
            elif now_us - decision.latest_start_us < self._timing.suspect_us:
                continue  # a span can be told of sooner than the return of a satellite on it
            elif life and life[-1].state is not State.UNKNOWN:
                news += _change(chain, "up" if life[-1].state is State.UP and decision.running else "down")
        tally = deepcopy(self._closed)
        for life in still_open:
            tally.add(life)
        self.availability = tally.figures()
        return news

    def _note_statuses(self, answers: Mapping[str, GetStatusResponse], now_us: int) -> None:
        for satellite, answer in answers.items():
            self._away_since_us.pop(satellite, None)
            pulse = Pulse(answer.now_us, tuple(answer.neighbours), ())  # all that a released daemon says
            if answer.HasField("pulse"):
                pulse = decode_pulse(satellite, answer.pulse)
            if answer.ready:
                self._liveness.on_pulse(satellite, pulse, answer.now_us)
        for satellite in set(self._scenario.topology.ids) - answers.keys():
            contacts_us = [answer.pulse.lost_neighbours.get(satellite, 0) for answer in answers.values()]
            last_us = max([self._liveness.told_until_us(satellite), *contacts_us]) or now_us
            self._away_since_us.setdefault(satellite, last_us)
            # If none answers, it may be the dashboard that is cut off.
            self._liveness.on_break(satellite, "it does not answer", last_us, is_silence=not answers)


def _change(chain: _Chain, standing: Standing) -> list[News]:
    before, chain.standing = chain.standing, standing
    return [] if standing == before or standing == "over" else [News(standing, chain.report)]

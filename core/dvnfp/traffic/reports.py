"""Which to believe of what several satellites say under one id."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from dvnfp.limits import MAX_REMEMBERED
from dvnfp.model.decision import Decision, Ending
from dvnfp.model.request import Request
from dvnfp.protocol.entry import Submission


@dataclass(frozen=True, kw_only=True)
class Report:
    """A request, and what has become of it so far.

    Attributes:
        run: The run that the request was submitted in. An id is unique only within its run.
        request: The request that was decided.
        decision: Its placement or why it has none, with any moves and ending, as the reporter knew them.
    """

    run: str
    request: Request
    decision: Decision

    def is_of_same_request(self, other: "Report") -> bool:
        """Whether both reports are of one request, and not of different requests under one id.

        Arrival times, traffic classes and runs are not compared.
        """
        return Submission(self.run, self.request).repeats(Submission(other.run, other.request))


def believed(reports: list[Report]) -> Report:
    """The report to believe, of several under one id.

    If they are of different requests, it is of the one that has the id.
    """
    versions: list[Report] = []  # one of each request
    for report in sorted(reports, key=lambda report: _credibility(report.decision), reverse=True):
        if not any(map(report.is_of_same_request, versions)):
            versions.append(report)
    return max(versions, key=lambda report: _ownership(report.decision))


def one_of_each(reports: Iterable[Report]) -> list[Report]:
    """What to believe under each run and id, in order of arrival."""
    found = defaultdict[tuple[str, str], list[Report]](list)
    for report in reports:
        found[report.run, report.request.id].append(report)
    return sorted(map(believed, found.values()), key=lambda r: (r.request.arrival_us, r.request.id))


def last_released(decisions: list[Decision]) -> Decision:
    """The decision to believe, of the answers to one release.

    Another request under its id may have ended earlier.
    """
    return max(decisions, key=lambda decision: (decision.is_final, _end_us(decision), _credibility(decision)))


def _credibility(decision: Decision) -> tuple[bool, bool, bool, int]:
    """The key that ranks versions of one request, the most credible highest.

    A satellite that is cut off sees a loss where the placement runs on.
    """
    return decision.is_final, decision.running, not decision.over, decision.latest_start_us


def _ownership(decision: Decision) -> tuple[bool, int]:
    """The key that ranks different requests under one id, the one that has the id highest.

    Of two that live, the satellites will release the later.
    """
    return (False, _end_us(decision)) if decision.over else (True, -(decision.start_us or 0))


def _end_us(decision: Decision) -> int:
    return (decision.spans[-1].end_us or 0) if decision.placement else 0


class Repeats:
    """Tells news from repeats, among what several satellites report.

    Each covering satellite reports a lapse that it sees, and a release that it is asked for. Their streams
    race, so a lapse can also come after the move or the loss that followed it.
    """

    def __init__(self) -> None:
        self._latest = OrderedDict[tuple[str, Request], tuple[tuple[int, ...], Ending | None]]()

    def is_news(self, report: Report) -> bool:
        """Whether a report tells something new. If it does, it is remembered, so that its repeats do not."""
        key, ended = (report.run, replace(report.request, arrival_us=0)), report.decision.ended
        began = report.request.arrival_us, report.decision.latest_start_us
        told_began, told_ended = told = self._latest.get(key, ((), None))
        is_overtaken = told_began > began or (told_began == began and told_ended is not None)
        if told == (began, ended) or (ended is Ending.LAPSED and is_overtaken):
            return False
        self._latest[key] = began, ended
        self._latest.move_to_end(key)
        if len(self._latest) > MAX_REMEMBERED:
            self._latest.popitem(last=False)
        return True

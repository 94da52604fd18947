"""Which to believe of what several satellites say under one id."""

from dataclasses import dataclass

from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.protocol.entry import Submission


@dataclass(frozen=True, kw_only=True)
class Report:
    """A request, and what has become of it so far."""

    run: str
    request: Request
    decision: Decision

    def is_of_same_request(self, other: "Report") -> bool:
        return Submission(self.run, self.request).repeats(Submission(other.run, other.request))


def believed(reports: list[Report]) -> Report:
    """Of those under one id. If they are of different requests, it is of the one that has the id."""
    versions: list[Report] = []  # one of each request
    for report in sorted(reports, key=lambda report: _credence(report.decision), reverse=True):
        if not any(map(report.is_of_same_request, versions)):
            versions.append(report)
    return max(versions, key=lambda report: _title(report.decision))


def last_released(decisions: list[Decision]) -> Decision:
    """Of the answers to one release. Another request under its id may have ended earlier."""
    return max(decisions, key=lambda decision: (decision.is_final, _end_us(decision), _credence(decision)))


def _credence(decision: Decision) -> tuple[bool, bool, bool, int]:
    """Among versions of one request. A satellite that is cut off sees a loss where the placement runs on."""
    return decision.is_final, decision.running, not decision.over, decision.latest_start_us


def _title(decision: Decision) -> tuple[bool, int]:
    """Among different requests. Of two that live, the satellites will release the later."""
    return (False, _end_us(decision)) if decision.over else (True, -(decision.start_us or 0))


def _end_us(decision: Decision) -> int:
    return (decision.spans[-1].end_us or 0) if decision.placement else 0

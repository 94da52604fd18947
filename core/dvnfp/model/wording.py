"""Decisions and moves in words, for logs and for `dvnfp show`."""

from dvnfp.model.decision import Cause, Decision, Ending, Reason, Span
from dvnfp.model.placement import Placement

_REASONS = {
    Reason.UNCOVERED: "no satellite covers one of its ends",
    Reason.NO_ROUTE: "no working links join its two ends",
    Reason.DEADLINE: "even the quickest way misses its deadline",
    Reason.NO_ROOM: "there was no room for it",
    Reason.TIMED_OUT: "the time for its decision ran out",
    Reason.PLANNER_FAILED: "its planner failed",
    Reason.NO_AGENT: "no satellite that covers it answered",
    Reason.OVERLOADED: "the satellites that cover it were overloaded",
}
_CAUSES = {
    Cause.BROKEN: "its route was broken",
    Cause.OUT_OF_REACH: "one of its ends was out of reach",
    Cause.DOWN: "it had stopped running",
    Cause.SETTING: "the satellites' motion was ending its route",
    Cause.DRAINING: "of a drain",
    Cause.ORDERED: "a link's owner, or a failed twin, made it leave",
    Cause.REPLANNED: "its planner preferred another placement",
    None: "of something that an earlier release does not report",
}


def route_of(placement: Placement) -> str:
    """A placement in one line, such as `s1 - s2[1,2] - s3` or `s1 - cloud:site - s3`.

    The brackets hold the numbers of the VNFs that a satellite runs.
    """
    stops: list[tuple[str, list[str]]] = [(placement.ingress, [])]
    for number, route in enumerate(placement.routes):
        if number and placement.site is not None:
            stops += (f"cloud:{placement.site}", []), (route[0], [])
        elif number:
            stops[-1][1].append(str(number))
        stops += [(satellite, []) for satellite in route[1:]]
    return " - ".join(f"{name}[{','.join(vnfs)}]" if vnfs else name for name, vnfs in stops)


def why_moved(move: Span) -> str:
    return f"because {_CAUSES[move.cause]}"


def why_not_running(decision: Decision) -> str:
    why = (
        f"it was not placed, because {_REASONS[decision.reason]}"
        if decision.reason
        else decision.why_not_running
    )
    if decision.ended is Ending.LOST and decision.detail:
        detail = decision.detail
        for reason, words in _REASONS.items():
            detail = detail.replace(f"again: {reason}", f"again: {words}")
        return f"it was lost, because {detail}"
    return f"{why} ({decision.detail})" if decision.detail else why


def in_a_line(decision: Decision) -> str:
    """One line on what last became of a request, and why."""
    if not decision.running:
        what = decision.ended or decision.reason
        return f"{what}: {decision.detail}" if decision.detail else str(what)
    span = decision.spans[-1]
    what_for = f"moved, {why_moved(span)}, to" if decision.moves else f"{decision.outcome}, on"
    return " ".join([f"{what_for} {route_of(span.placement)}.", *span.story])

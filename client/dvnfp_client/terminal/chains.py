"""Chains as `dvnfp show` prints them: a table of all, and the story of one."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from dvnfp.formats.decision_file import decision_fields
from dvnfp.formats.trace_file import request_fields
from dvnfp.model.decision import Span
from dvnfp.model.request import Point, Request
from dvnfp.model.units import written
from dvnfp.model.wording import route_of, why_moved, why_not_running
from dvnfp.traffic.reports import Report
from dvnfp_client.terminal.figures import counted

LEGEND = "The numbers in brackets are the VNFs that a satellite runs."

_INDENT = " " * len("12:00:00.000    ")


def state_of(report: Report) -> str:
    """`running`, `local`, or how it ended."""
    decision = report.decision
    return "running" if decision.running else str(decision.ended or decision.outcome)


def table_of(reports: Sequence[Report]) -> list[tuple[str, ...]]:
    """A table with its headers, and a row for each chain. Only the last two columns hold numbers."""
    has_runs = any(report.run for report in reports)
    rows = [("Id", *["Run"] * has_runs, "State", "Route", "Delay, ms", "Moves")]
    for report in reports:
        last = report.decision.spans[-1] if report.decision.placement else None
        where = (route_of(last.placement), f"{last.delay_us / 1000:.1f}") if last else ("", "")
        moves = (last and last.number) or len(report.decision.moves)
        rows.append((report.request.id, *[report.run] * has_runs, state_of(report), *where, str(moves)))
    return rows


def fields_of(report: Report) -> dict[str, Any]:
    """A chain's JSON fields: its decision's, and those that only `show` has."""
    decision = report.decision
    return {
        **decision_fields(decision),
        "run": report.run,
        "state": state_of(report),
        "route": route_of(decision.spans[-1].placement) if decision.placement else None,
        "request": request_fields(report.request),
        "story": [line.strip() for line in story_of(report)],
    }


def story_of(report: Report) -> Iterator[str]:
    """A line for each thing that happened, in order. What explains one is indented below it."""
    request, decision = report.request, report.decision
    yield f"{_at(request.arrival_us)}  {_asked(request)}"
    for earlier, span in zip((None, *decision.spans), decision.spans, strict=False):
        if earlier and (forgotten := span.number - earlier.number - 1) > 0:
            yield f"{_INDENT}Then came {counted(forgotten, 'move')} that the satellites have forgotten."
        elif earlier and earlier.end_us is not None and earlier.end_us < span.start_us:
            yield f"{_at(earlier.end_us)}  It stopped running."
        yield f"{_at(span.start_us)}  {_placed(span, is_move=earlier is not None)}"
        yield from (f"{_INDENT}{line}" for line in span.story)
    if decision.running:
        end_us = decision.spans[-1].end_us
        yield "It is running, until " + ("it is released." if end_us is None else f"{_at(end_us)}.")
    elif decision.placement:
        ended_us = decision.released_us or decision.spans[-1].end_us or 0
        yield f"{_at(ended_us)}  It stopped, and {why_not_running(decision)}."
    else:
        yield from (f"{_INDENT}{line}" for line in decision.story)
        yield f"It does not run: {why_not_running(decision)}. That was decided by {decision.agent}."


def _asked(request: Request) -> str:
    total, limit_us = request.total, request.max_delay_us
    cpus = "1 CPU" if total.cpu_millicores == 1000 else f"{written(total.cpu_millicores)} CPUs"
    needs = f"{cpus} and {written(total.memory_mb)} GB"
    ends = _end(request.source, request.source_point), _end(request.destination, request.destination_point)
    deadline = "" if limit_us is None else f", within {written(limit_us)} ms"
    vnfs = counted(len(request.vnfs), "VNF")
    return f"{request.id!r} arrived: {vnfs} with {needs} in all, from {ends[0]} to {ends[1]}{deadline}."


def _placed(span: Span, *, is_move: bool) -> str:
    where = "on board" if span.placement.site is None else "in the cloud"
    what = f"moved it, {why_moved(span)}. Now {where}" if is_move else f"placed it {where}"
    after = f", after {counted(span.conflicts, 'conflict')}" if span.conflicts else ""
    return f"{span.agent} {what}{after}: {route_of(span.placement)} ({span.delay_us / 1000:.1f} ms)."


def _end(satellites: Sequence[str], point: Point | None) -> str:
    return "@{:g},{:g}".format(*point) if point else " or ".join(satellites) or "nowhere in view"


def _at(unix_us: int) -> str:
    return f"{time.strftime('%H:%M:%S', time.localtime(unix_us // 10**6))}.{unix_us // 1000 % 1000:03}"

"""Decisions as JSON Lines, a decision a line."""

from dvnfp.files.text import json_line
from dvnfp.model import units
from dvnfp.model.decision import Decision, Span


def decision_line(decision: Decision) -> str:
    return json_line(decision_fields(decision))


def decision_fields(decision: Decision) -> dict[str, object]:
    spans, measured_us = decision.spans, decision.measured_delay_us
    optional = {
        "moves": [_span_fields(move) for move in decision.moves] or None,
        "ended": decision.ended,
        "released_s": None if decision.released_us is None else units.us_to_s(decision.released_us),
        "unheard": decision.is_unheard or None,
        "down_s": units.us_to_s(decision.down_us) or None,
        "down_by_motion_s": units.us_to_s(decision.down_by_motion_us) or None,
        "unknown_s": units.us_to_s(decision.unknown_us) or None,
        "reason": decision.reason,
        "detail": decision.detail or None,
        "latency_ms": None if decision.latency_us is None else units.written(decision.latency_us),
        "measured_delay_ms": None if measured_us is None else units.written(measured_us),
    }
    fields = _span_fields(spans[0]) if spans else _attempt_fields(decision)
    return {"id": decision.id} | fields | {key: value for key, value in optional.items() if value is not None}


def _attempt_fields(of: Decision | Span) -> dict[str, object]:
    return {"outcome": of.outcome, "agent": of.agent, "attempts": of.attempts, "conflicts": of.conflicts}


def _span_fields(span: Span) -> dict[str, object]:
    placement = span.placement
    return {
        **_attempt_fields(span),
        "hosts": placement.hosts,
        "routes": placement.routes,
        "delay_ms": units.written(span.delay_us),
        "start_s": units.us_to_s(span.start_us),
        "end_s": None if span.end_us is None else units.us_to_s(span.end_us),
        **({} if placement.site is None else {"site": placement.site}),
        **({"handover": True} if span.handover else {}),
        **({"number": span.number} if span.number else {}),
        **({"cause": span.cause} if span.cause else {}),
    }

"""Decisions as JSON Lines, a decision a line."""

from collections.abc import Iterable
from pathlib import Path

from dvnfp.formats.text import write_json_lines
from dvnfp.model import units
from dvnfp.model.decision import Decision


def write_decisions(path: Path, decisions: Iterable[Decision]) -> None:
    write_json_lines(path, map(decision_fields, decisions))


def decision_fields(decision: Decision) -> dict[str, object]:
    fields: dict[str, object] = {
        "id": decision.id,
        "outcome": decision.outcome,
        "agent": decision.agent,
        "attempts": decision.attempts,
        "conflicts": decision.conflicts,
    }
    if placement := decision.placement:
        assert decision.delay_us is not None
        assert decision.start_us is not None
        fields |= {
            "hosts": placement.hosts,
            "routes": placement.routes,
            "delay_ms": units.written(decision.delay_us),
            "start_s": units.us_to_s(decision.start_us),
            "end_s": None if decision.end_us is None else units.us_to_s(decision.end_us),
        }
    optional = {
        "site": placement.site if placement else None,
        "ended": decision.ended,
        "reason": decision.reason,
        "detail": decision.detail or None,
        "latency_ms": None if decision.latency_us is None else units.written(decision.latency_us),
    }
    return fields | {key: value for key, value in optional.items() if value is not None}

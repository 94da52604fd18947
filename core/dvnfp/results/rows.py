"""A run as a flat table: a row for each request, with what became of it."""

from dvnfp.model.request import Point
from dvnfp.model.units import us_to_s
from dvnfp.results.experience import Experience
from dvnfp.results.lives import Lived, State, time_us

Row = dict[str, str | float | bool | None]


def row_of(entry: Lived, experience: Experience, warm_us: int) -> Row:
    """The row for one request. Where it went local, what describes a placement is None.

    `experience` must be a new one, since the row's figures over time are read from it.
    """
    request, decision, life = entry
    total, spans = request.total, decision.spans
    experience.add(request, life)
    over_time = experience.figures()
    placement, delay_us = decision.placement, decision.delay_us
    return {
        "id": request.id,
        "class": request.traffic_class or None,
        "arrival_s": us_to_s(request.arrival_us),
        "duration_s": _s(request.duration_us),
        "warm_up": request.arrival_us < warm_us,
        **_end("source", request.source, request.source_point),
        **_end("destination", request.destination, request.destination_point),
        "vnfs": len(request.vnfs),
        "cpu": total.cpu_millicores / 1000,
        "memory_gb": total.memory_mb / 1000,
        **{f"needs_{name}": amount / 1000 for name, amount in total.resources.items()},
        "compute_ms": total.compute_us / 1000,
        "bandwidth_in_mbps": request.bandwidth_kbps[0] / 1000,
        "bandwidth_out_mbps": request.bandwidth_kbps[-1] / 1000,
        "max_delay_ms": _ms(request.max_delay_us),
        "outcome": str(decision.outcome),
        "reason": decision.reason and str(decision.reason),
        "agent": decision.agent,
        "attempts": decision.attempts,
        "conflicts": decision.conflicts,
        "latency_ms": _ms(decision.latency_us),
        "ingress": placement.ingress if placement else None,
        "egress": placement.egress if placement else None,
        "site": placement.site if placement else None,
        "links": len(list(placement.crossings)) if placement else None,
        "delay_ms": _ms(delay_us),
        "network_delay_ms": None if delay_us is None else _ms(delay_us - total.compute_us),
        "network_delay_over_time_ms": over_time.network_delay_over_time_ms,
        "share_past_deadline": over_time.share_past_deadline,
        "start_s": _s(decision.start_us),
        "end_s": _s(spans[-1].end_us) if spans else None,
        "ended": decision.ended and str(decision.ended),
        "moves": len(decision.moves),
        "handovers": sum(move.handover for move in decision.moves),
        "up_s": us_to_s(time_us(life, State.UP)),
        "down_s": us_to_s(decision.down_us),
        "down_by_motion_s": us_to_s(decision.down_by_motion_us),
        "unknown_s": us_to_s(decision.unknown_us),
    }


def _end(name: str, covering: tuple[str, ...], point: Point | None) -> Row:
    lat, lon = point or (None, None)
    return {name: " ".join(covering) or None, f"{name}_lat": lat, f"{name}_lon": lon}


def _ms(time_us: int | None) -> float | None:
    return None if time_us is None else time_us / 1000


def _s(time_us: int | None) -> float | None:
    return None if time_us is None else us_to_s(time_us)

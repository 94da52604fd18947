"""A summary's figures, worked out again, and compared with those that were written."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import mean
from typing import Any

from dvnfp.model.request import Request
from dvnfp.scenario import Scenario
from dvnfp.verify.claims import Claimed
from dvnfp.verify.constraints import Span, Violation, timeline
from dvnfp.verify.links import Thing


def recount(
    scenario: Scenario, requests: Sequence[Request], claims: Sequence[Claimed], spans: Sequence[Span]
) -> dict[str, Any]:
    """The `metrics` of summary.json."""
    outcomes = Counter(claimed.outcome for claimed in claims)
    attempts = [1 if claimed.attempts is None else claimed.attempts for claimed in claims]
    latencies_ms = sorted(claimed.latency_ms for claimed in claims if claimed.latency_ms is not None)
    firsts = [span for span in spans if not span.is_move]
    moves = [(old, new) for old, new in pairwise(spans) if new.is_move]
    computing_us = [sum(vnf.compute_us for vnf in span.request.vnfs) for span in firsts]
    slot_us = round(scenario.traffic.slot_s * 1e6)
    samples, means, peaks = (
        _samples(slot_us, requests, spans),
        _means(slot_us, requests, spans),
        _peaks(spans),
    )
    link_count = len(scenario.topology.links) or 1

    def use(kind: str, name: str, satellite: str) -> dict[str, float]:
        thing = kind, satellite
        return {f"{name}_mean": means.get(thing, 0) / 1000, f"{name}_peak": peaks[thing] / 1000}

    def percentile_ms(share: float) -> float | None:
        return latencies_ms[math.ceil(round(len(latencies_ms) * share, 6)) - 1] if latencies_ms else None

    return {
        "requests": len(requests),
        **{outcome: outcomes[outcome] for outcome in ("edge", "cloud", "local")},
        "reasons": dict(Counter(claimed.reason for claimed in claims if claimed.outcome == "local")),
        "moves": len(spans) - len(firsts),
        "handovers": sum(new.claimed.handover for _, new in moves),
        "vnf_moves": sum(a != b for old, new in moves for a, b in zip(old.places, new.places, strict=True)),
        "interrupted_s": sum(new.start_us - (old.end_us or 0) for old, new in moves) / 1e6,
        "lost": sum(claimed.ended == "lost" for claimed in claims),
        "share_allocated": len(firsts) / len(requests) if requests else None,
        "bandwidth_cost_mbps": _mean(
            [
                sum(kbps for thing, kbps in s.items() if thing[0] == "link") / 1000 / link_count
                for s in samples
            ]
        ),
        "delay_ms": _mean([span.delay_us / 1000 for span in firsts]),
        "network_delay_ms": _mean(
            [(span.delay_us - us) / 1000 for span, us in zip(firsts, computing_us, strict=True)]
        ),
        "conflicts": sum(claimed.conflicts or 0 for claimed in claims),
        "attempts_mean": _mean(attempts),
        "attempts_max": max(attempts, default=0),
        "latency_p50_ms": percentile_ms(0.5),
        "latency_p99_ms": percentile_ms(0.99),
        "satellites": {
            s: use("cpu", "cpu", s) | use("memory", "memory_gb", s) for s in scenario.topology.ids
        },
    }


def differences(written: Any, counted: Any, place: str = "metrics") -> Iterator[Violation]:
    """Only what both have is compared: another program may write fewer figures, or more."""
    if isinstance(written, Mapping) and isinstance(counted, Mapping) and not place.endswith(".reasons"):
        for key in counted:
            if key in written:
                yield from differences(written[key], counted[key], f"{place}.{key}")
        return
    numbers = all(isinstance(value, int | float) and abs(value) < 1e100 for value in (written, counted))
    if not (math.isclose(written, counted, rel_tol=1e-6, abs_tol=1e-9) if numbers else written == counted):
        yield Violation(
            None, "summary", f"{place} is {written!r:.60}, but the decisions give {counted!r:.60}"
        )


def _samples(slot_us: int, requests: Sequence[Request], spans: Sequence[Span]) -> list[Counter[Thing]]:
    """At each slot's last arrival, what the requests that have arrived and not ended take."""
    last_arrivals_us = {
        r.arrival_us // slot_us: r.arrival_us for r in sorted(requests, key=lambda r: r.arrival_us)
    }
    changes = [(span.start_us if span.is_move else span.request.arrival_us, 1, span) for span in spans]
    changes += [(span.end_us, -1, span) for span in spans if span.end_us is not None]
    changes.sort(key=lambda change: change[0], reverse=True)
    use, samples = Counter[Thing](), []
    for at_us in last_arrivals_us.values():
        while changes and changes[-1][0] <= at_us:
            _, sign, span = changes.pop()
            (use.update if sign > 0 else use.subtract)(span.takes)
        samples.append(use.copy())
    return samples


def _means(slot_us: int, requests: Sequence[Request], spans: Sequence[Span]) -> dict[Thing, float]:
    slots = [request.arrival_us // slot_us for request in requests] or [0]
    from_us, until_us = min(slots) * slot_us, (max(slots) + 1) * slot_us
    areas = Counter[Thing]()
    for span in spans:
        held_us = max(0, (until_us if span.end_us is None else min(until_us, span.end_us)) - span.start_us)
        areas.update({thing: amount * held_us for thing, amount in span.takes.items()})
    return {thing: area / (until_us - from_us) for thing, area in areas.items()}


def _peaks(spans: Sequence[Span]) -> Counter[Thing]:
    use, peaks = Counter[Thing](), Counter[Thing]()
    for _, starts, span in timeline([span for span in spans if span.end_us != span.start_us]):
        (use.update if starts else use.subtract)(span.takes)
        for thing in span.takes:
            peaks[thing] = max(peaks[thing], use[thing])
    return peaks


def _mean(values: Sequence[float]) -> float | None:
    return float(mean(values)) if values else None

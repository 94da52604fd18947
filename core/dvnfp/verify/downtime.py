"""Each placement's `down_s` and the figures that follow from them, worked out again from the outages."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

from dvnfp.scenario import Scenario
from dvnfp.verify.claims import Claimed, ClaimedOutage
from dvnfp.verify.constraints import Span, Violation

_TOLERANCE_S = 0.001  # another program may round times to milliseconds


class _Stretch(NamedTuple):
    from_us: float
    until_us: float


class Downtime:
    def __init__(self, scenario: Scenario, outages: Sequence[ClaimedOutage], stopped_us: int) -> None:
        self.violations: list[Violation] = []
        self._scenario = scenario
        self._stopped_us = stopped_us
        self._outages = [
            (o, _Stretch(round(o.from_s * 1e6), math.inf if o.until_s is None else round(o.until_s * 1e6)))
            for o in outages
        ]
        self._wanted_s = self._down_s = 0.0
        self._hit = self._ended_down = 0
        self._heals_s: list[float] = []

    def add(self, claimed: Claimed, spans: list[Span]) -> None:
        life, spells = self._life(spans, claimed)
        self._wanted_s += _length_s([life])
        self._down_s += (down_s := _length_s(spells))
        if spells:
            self._hit += 1
            self._ended_down += spells[-1].until_us == life.until_us
            self._heals_s += [_length_s([spell]) for spell in spells if spell.until_us < life.until_us]
        if abs(claimed.down_s - down_s) > _TOLERANCE_S:
            detail = f"down_s is {claimed.down_s:g}, but its spans and the outages give {down_s:g}"
            self.violations.append(Violation(claimed.id, "downtime", detail))

    def metrics(self) -> dict[str, Any]:
        return {
            "availability": (self._wanted_s - self._down_s) / self._wanted_s if self._wanted_s else None,
            "down_s": self._down_s,
            "hit": self._hit,
            "ended_down": self._ended_down,
            "heal_p50_s": median_low(self._heals_s) if self._heals_s else None,
            "heal_max_s": max(self._heals_s, default=None),
        }

    def _life(self, spans: list[Span], claimed: Claimed) -> tuple[_Stretch, list[_Stretch]]:
        """The time for which it was wanted, and the spells for which it was down."""
        request, stopped_us = spans[0].request, self._stopped_us
        due_us = math.inf if request.duration_us is None else request.arrival_us + request.duration_us
        down: list[_Stretch] = []
        for span, later in zip(spans, [*spans[1:], None], strict=True):
            until_us: float = stopped_us if span.end_us is None else min(stopped_us, span.end_us)
            outages = self._outages_on(span)
            down += [_Stretch(max(o.from_us, span.start_us), min(o.until_us, until_us)) for o in outages]
            all_works = not any(o.from_us <= until_us < o.until_us for _, o in self._outages)
            is_motions = all_works and (later.claimed.handover if later else self._scenario.sky)
            if (later or claimed.ended in ("lost", "lapsed")) and not is_motions:
                down.append(_Stretch(until_us, min(stopped_us, later.start_us if later else due_us)))
                until_us = down[-1].until_us
        return _Stretch(spans[0].start_us, max(spans[0].start_us, until_us)), _spells(down)

    def _outages_on(self, span: Span) -> list[_Stretch]:
        routes = span.claimed.routes or ()

        def touches(outage: ClaimedOutage) -> bool:
            match outage.kind:
                case "satellite":
                    return any(outage.names[0] in route for route in routes)
                case "link":
                    return any(sorted(hop) == sorted(outage.names) for r in routes for hop in pairwise(r))
                case "cloud_link":
                    return ("cloud link", *outage.names) in span.takes
            return outage.kind == "cloud" and span.claimed.outcome == "cloud"

        return [stretch for outage, stretch in self._outages if touches(outage)]


def _spells(stretches: Sequence[_Stretch]) -> list[_Stretch]:
    """By counting, at each start and end, how many of them cover it."""
    real = [stretch for stretch in stretches if stretch.from_us < stretch.until_us]
    spells, depth, from_us = [], 0, 0.0
    for at_us, is_end in sorted([(s.from_us, False) for s in real] + [(s.until_us, True) for s in real]):
        from_us = from_us if depth else at_us
        depth += -1 if is_end else 1
        if not depth:
            spells.append(_Stretch(from_us, at_us))
    return spells


def _length_s(stretches: Sequence[_Stretch]) -> float:
    return sum(stretch.until_us - stretch.from_us for stretch in stretches) / 1e6

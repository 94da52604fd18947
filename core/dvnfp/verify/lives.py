"""When each placement was up, down and unobserved, worked out again from its spans and the outages."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median_low
from typing import Any, Literal, NamedTuple

from dvnfp.scenario import Scenario
from dvnfp.verify.claims import Claimed, Observations
from dvnfp.verify.constraints import Broken, Rules, Span, Violation

_TOLERANCE_S = 0.001  # another program may round times to milliseconds

Kind = Literal["up", "faults", "motion", "unknown"]


class Piece(NamedTuple):
    from_us: float
    until_us: float
    kind: Kind
    span: Span


class _Times:
    """Stretches of time, joined where they touch."""

    def __init__(self, stretches: Iterable[tuple[float, float]]) -> None:
        self._edges_us: list[float] = []  # starts and ends in turn
        for from_us, until_us in sorted(each for each in stretches if each[0] < each[1]):
            if self._edges_us and from_us <= self._edges_us[-1]:
                self._edges_us[-1] = max(self._edges_us[-1], until_us)
            else:
                self._edges_us += [from_us, until_us]

    def __contains__(self, at_us: float) -> bool:
        return bisect_right(self._edges_us, at_us) % 2 == 1

    def edges_us(self, from_us: float, until_us: float) -> list[float]:
        return self._edges_us[bisect_right(self._edges_us, from_us) : bisect_left(self._edges_us, until_us)]


class Lives:
    def __init__(
        self, scenario: Scenario, rules: Rules, observations: Observations, stopped_us: int, until_us: int
    ) -> None:
        """Prepare to work out lives until `until_us`, by the rules of the folder's `accounting`.

        Under `accounting` 1, a gap that motion caused was not time down, unless something was out of use.
        """
        self.violations: list[Violation] = []
        self._has_orbits, self._rules = scenario.sky is not None, rules
        self._until_us, self._accounting = until_us, observations.accounting
        self._seen_until_us = until_us if observations.steady else stopped_us
        stretches: dict[tuple[bool, str, tuple[str, ...]], list[tuple[float, float]]] = {}
        for o in observations.outages or ():
            names = tuple(sorted(o.names)) if o.kind == "link" else o.names
            end_us = math.inf if o.until_s is None else round(o.until_s * 1e6)
            stretches.setdefault((o.silence, o.kind, names), []).append((round(o.from_s * 1e6), end_us))
        self._outages = {key: _Times(each) for key, each in stretches.items()}
        self._troubled = _Times(stretch for each in stretches.values() for stretch in each)
        self._sums_s = Counter[Kind]()
        self._hit = self._ended_down = 0
        self._heals_s: list[float] = []

    def pieces(self, claimed: Claimed, spans: Sequence[Span]) -> list[Piece]:
        """A chain's life, in pieces. Notes a violation if the decision states other times."""
        pieces = []
        for whole in (piece for piece in self._pieces(claimed, spans) if piece.from_us < piece.until_us):
            edge_us = min(max(whole.from_us, self._seen_until_us), whole.until_us)
            parts = whole._replace(until_us=edge_us), whole._replace(from_us=edge_us, kind="unknown")
            pieces += [piece for piece in parts if piece.from_us < piece.until_us]
        times_s = _times_s(pieces)
        for key, true_s in (
            ("down_s", times_s["faults"] + times_s["motion"]),
            ("down_by_motion_s", times_s["motion"]),
            ("unknown_s", times_s["unknown"]),
        ):
            if abs((stated_s := getattr(claimed, key)) - true_s) > _TOLERANCE_S:
                detail = f"{key} is {stated_s:g}, but its spans and the outages give {true_s:g}"
                self.violations.append(Violation(claimed.id, "downtime", detail))
                break
        return pieces

    def count(self, pieces: Sequence[Piece]) -> None:
        self._sums_s.update(_times_s(pieces))
        self._hit += any(piece.kind == "faults" for piece in pieces)
        struck_us = before_us = None
        for from_us, until_us, kind, _ in pieces:
            if struck_us is not None and before_us is not None and (kind == "up" or before_us < from_us):
                self._heals_s.append((before_us - struck_us) / 1e6)
                struck_us = None
            struck_us, before_us = from_us if struck_us is None and kind == "faults" else struck_us, until_us
        self._ended_down += struck_us is not None

    def metrics(self) -> dict[str, Any]:
        sums_s = self._sums_s
        down_s = sums_s["faults"] + sums_s["motion"]
        return {
            "availability": sums_s["up"] / (sums_s["up"] + down_s) if sums_s["up"] + down_s else None,
            "down_s": down_s,
            "down_by_faults_s": sums_s["faults"],
            "down_by_motion_s": sums_s["motion"],
            "unknown_s": sums_s["unknown"],
            "hit": self._hit,
            "ended_down": self._ended_down,
            "heal_p50_s": median_low(self._heals_s) if self._heals_s else None,
            "heal_max_s": max(self._heals_s, default=None),
        }

    def _pieces(self, claimed: Claimed, spans: Sequence[Span]) -> Iterator[Piece]:
        request, last_us = spans[0].request, self._until_us
        due_us = math.inf if request.duration_us is None else request.arrival_us + request.duration_us
        if was_released_down := claimed.ended == "released" and claimed.released_s is not None:
            due_us = min(due_us, round((claimed.released_s or 0) * 1e6))
        for span, later in zip(spans, [*spans[1:], None], strict=True):
            end_us = last_us if span.end_us is None else min(last_us, span.end_us)
            yield from self._split(Piece(span.start_us, end_us, "up", span))
            next_us = min(last_us, later.start_us if later else due_us)
            if next_us <= end_us or not (later or was_released_down or claimed.ended in ("lost", "lapsed")):
                continue
            if self._accounting == 1:
                is_motions = later.claimed.handover if later else self._has_orbits
                if not is_motions or end_us in self._troubled:
                    yield Piece(end_us, next_us, "faults", span)
                elif later:
                    yield Piece(end_us, next_us, "up", span)
            elif later is None and claimed.unheard:
                yield from self._split(Piece(end_us, next_us, "unknown", span))
            elif later and later.claimed.number - span.claimed.number > 1:
                yield Piece(end_us, next_us, "unknown", span)
            else:
                yield Piece(end_us, next_us, "motion" if self._has_set(span, end_us) else "faults", span)

    def _has_set(self, span: Span, at_us: int) -> bool:
        try:
            if self._has_orbits:
                self._rules.check_at(span, at_us)
        except Broken:
            return True
        return False

    def _split(self, whole: Piece) -> Iterator[Piece]:
        parts = _parts(whole.span) if self._outages else ()
        out, silent = (
            [times for part in parts if (times := self._outages.get((is_silence, *part)))]
            for is_silence in (False, True)
        )
        edges_us = {at_us for times in out + silent for at_us in times.edges_us(*whole[:2])}
        for from_us, until_us in pairwise([whole.from_us, *sorted(edges_us), whole.until_us]):
            kind: Kind = "unknown" if any(from_us in times for times in silent) else whole.kind
            yield Piece(from_us, until_us, "faults" if any(from_us in t for t in out) else kind, whole.span)


def _parts(span: Span) -> set[tuple[str, tuple[str, ...]]]:
    routes = span.claimed.routes or ()
    parts: set[tuple[str, tuple[str, ...]]] = {("satellite", (name,)) for route in routes for name in route}
    parts |= {("link", tuple(sorted(hop))) for route in routes for hop in pairwise(route)}
    parts |= {("cloud_link", thing[1:]) for thing in span.takes if thing[0] == "cloud link"}
    return parts | {("cloud", ())} if span.claimed.outcome == "cloud" else parts


def _times_s(pieces: Iterable[Piece]) -> dict[Kind, float]:
    times_s: dict[Kind, float] = {"up": 0, "faults": 0, "motion": 0, "unknown": 0}
    for piece in pieces:
        times_s[piece.kind] += (piece.until_us - piece.from_us) / 1e6
    return times_s

"""The figures over time, worked out again from the time for which each was placed and not down."""

import math
from collections import Counter
from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import accumulate, count
from typing import Any

from dvnfp.scenario import Scenario, timeline_of
from dvnfp.verify.constraints import Rules
from dvnfp.verify.links import LinkHistory
from dvnfp.verify.lives import Piece


class Experience:
    """Works out the figures of delay, revenue and cost over the time for which chains were up.

    It goes through the steps in order of time, as `over_time` does, so that few topologies are kept.
    """

    def __init__(self, scenario: Scenario, rules: Rules, links: LinkHistory) -> None:
        self._timeline, self._rules, self._links = timeline_of(scenario), rules, links
        self._rests: list[tuple[float, int, Piece, int]] = []  # of pieces, each with its last delay
        self._order = count()
        self._times_us = Counter[int]()  # by network delay
        self._late_us = 0
        self._revenue = self._cost = 0.0

    def add(self, pieces: Iterable[Piece]) -> None:
        for piece in filter(_counts, pieces):
            request, length_s = piece.span.request, (piece.until_us - piece.from_us) / 1e6
            nodes = sum([vnf.cpu_millicores + vnf.memory_mb for vnf in request.vnfs]) / 2
            carried = sum([kbps for thing, kbps in piece.span.takes.items() if "link" in thing[0]])
            self._revenue += (nodes + sum(request.bandwidth_kbps)) * length_s
            self._cost += (nodes + carried) * length_s
            heappush(self._rests, (piece.from_us, next(self._order), piece, piece.span.delay_us))

    def advance(self, until_us: float = math.inf) -> None:
        while self._rests and self._rests[0][0] < until_us:
            at_us, _, piece, delay_us = heappop(self._rests)
            span, at_us, request = piece.span, int(at_us), piece.span.request
            turns_us = self._timeline.next_step_us(at_us), self._links.next_change_us(span.takes, at_us)
            next_us = int(min(piece.until_us, *(math.inf if us is None else us for us in turns_us)))
            if self._timeline.frame.orbiting or self._links.has_changed(span.takes):
                delay_us = self._rules.delay_at_us(span, at_us) or delay_us
            self._times_us[delay_us - sum([vnf.compute_us for vnf in request.vnfs])] += next_us - at_us
            if request.max_delay_us is not None and delay_us > request.max_delay_us:
                self._late_us += next_us - at_us
            if next_us < piece.until_us:
                heappush(self._rests, (next_us, next(self._order), piece, delay_us))

    def metrics(self) -> dict[str, Any]:
        self.advance()
        times_us, total_us = self._times_us, self._times_us.total()
        so_far_us = accumulate(times_us[delay_us] for delay_us in sorted(times_us))
        high = (
            us / 1000
            for us, sum_us in zip(sorted(times_us), so_far_us, strict=True)
            if 100 * sum_us >= 99 * total_us
        )
        area = sum(delay_us * time_us for delay_us, time_us in times_us.items())
        return {
            "network_delay_over_time_ms": area / total_us / 1000 if total_us else None,
            "network_delay_over_time_p99_ms": next(high, None),
            "share_past_deadline": self._late_us / total_us if total_us else None,
            "revenue_to_cost_over_time": self._revenue / self._cost if self._cost else None,
        }


def _counts(piece: Piece) -> bool:
    end_us = math.inf if piece.span.end_us is None else piece.span.end_us
    return piece.kind == "up" or (piece.kind == "unknown" and piece.until_us <= end_us)

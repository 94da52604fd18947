"""Which satellites must know of a request: those that cover its source.

Where that is a point on the ground they change, as a function of the time that all can work out. One that
is about to rise is told in advance, and one that has set forgets; so no list needs handing on.
"""

from dvnfp.model.request import Request
from dvnfp.protocol.entry import Entry
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.timing import MAX_SKEW_US, Timing


class Audience:
    def __init__(self, satellite: str, view: View, timing: Timing) -> None:
        self._satellite = satellite
        self._view = view
        self._timeline = view.timeline
        self._timing = timing

    def covering(self, request: Request) -> tuple[str, ...]:
        return self._timeline.covering(request, self._view.common_us)

    def followers(self, request: Request, *, or_within_us: int = 0) -> tuple[str, ...]:
        """Whoever may cover it when a lease runs out, or has set and may still have a move to finish."""
        now_us, timing = self._view.common_us, self._timing
        return self._timeline.covering(
            request, now_us - timing.linger_us - or_within_us, now_us + timing.lease_us + MAX_SKEW_US
        )

    def told(self, request: Request) -> tuple[str, ...]:
        """Those that follow it, and those that did within a lease and so may still take it to be running."""
        return self.followers(request, or_within_us=self._timing.lease_us + MAX_SKEW_US)

    def leaves_out(self, request: Request, satellite: str) -> bool:
        """Whether the request lists the satellites that cover it, and this one is not among them."""
        return bool(request.source) and satellite not in request.source

    def concerns(self, entry: Entry) -> bool:
        """If not, this satellite must not act on it: it may have moved on or ended, and nobody would say."""
        request = entry.submission.request
        if not request.source_point or entry.decision.over:
            return True
        longest_wait_us = max(self._timeline.longest_gap_us, self._timing.down_us)
        given_up_us = entry.lease_until_us + longest_wait_us + self._timing.linger_us
        return self._view.common_us < given_up_us and self._satellite in self.followers(request)

    def admits(self, entry: Entry, teller: str) -> bool:
        """Whether this satellite, which does not know the request, may take that one's word for it.

        A keeper frees a placement once all that it tells have confirmed its successor. One that has joined
        them since was not asked, and must not hear from a straggler that the old one still runs.
        """
        request, now_us = entry.submission.request, self._view.common_us
        if not self.concerns(entry):
            return False
        if not (request.source_point and entry.decision.running and now_us < entry.lease_until_us):
            return True
        surely_told = self._timeline.covering(request, now_us - self._timing.linger_us, entry.lease_until_us)
        return teller == entry.placement.ingress or self._satellite in surely_told

    def next_change_us(self, request: Request) -> int | None:
        return self._timeline.next_step_us(self._view.common_us) if request.source_point else None

"""Which satellites must know of a request: those that cover its source.

Where that is a point on the ground they change, as a function of the time that all can work out. One that
is about to rise is told in advance, and one that has set forgets; so no list needs handing on.
"""

from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import MAX_SKEW_US
from dvnfp.protocol.entry import Entry
from dvnfp.protocol.view import View
from dvnfp.scenario import ProtocolSettings


class Audience:
    def __init__(self, satellite: str, view: View, settings: ProtocolSettings) -> None:
        self._satellite = satellite
        self._view = view
        self._timeline = view.timeline
        # Whoever covers it when a lease runs out has then heard of that lease.
        self._ahead_us = s_to_us(settings.lease_s) + 2 * MAX_SKEW_US
        # Long enough for a keeper that has set to finish the move.
        self._behind_us = s_to_us(settings.decision_limit_s + settings.reply_timeout_s)

    def covering(self, request: Request) -> tuple[str, ...]:
        return self._timeline.wardens(request, self._view.common_us)

    def told(self, request: Request) -> tuple[str, ...]:
        """Those that follow it, and those that did within a lease and so may still take it to be running."""
        now_us = self._view.common_us
        return self._timeline.wardens(
            request, now_us - self._behind_us - self._ahead_us, now_us + self._ahead_us
        )

    def followers(self, request: Request) -> tuple[str, ...]:
        now_us = self._view.common_us
        return self._timeline.wardens(request, now_us - self._behind_us, now_us + self._ahead_us)

    def concerns(self, entry: Entry) -> bool:
        """If not, this satellite must not act on it: it may have moved on or ended, and nobody would say."""
        request = entry.submission.request
        if not request.source_point or entry.decision.over:
            return True
        is_recent = (
            self._view.common_us < entry.lease_until_us + self._timeline.patience_us + 2 * self._behind_us
        )
        return is_recent and self._satellite in self.followers(request)

    def next_change_us(self, request: Request) -> int | None:
        return self._timeline.next_step_us(self._view.common_us) if request.source_point else None

"""Asking owners for their records, where a view is in doubt. Requests share one question."""

from collections.abc import Iterable

from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.router import Router
from dvnfp.protocol.messages import Refresh
from dvnfp.protocol.timing import Timing


class Refresher:
    def __init__(self, router: Router, timing: Timing) -> None:
        self._router = router
        self._timing = timing
        self._asked_us: dict[str, int] = {}  # by owner
        self._fresh_as_of_us: dict[str, int] = {}  # when it was asked for the latest that has come

    def in_doubt(self, owners: Iterable[str], since_us: int) -> list[str]:
        """The owners that have answered no question asked since `since_us`."""
        return [owner for owner in owners if self._fresh_as_of_us.get(owner, -1) < since_us]

    def ask(self, owners: Iterable[str], since_us: int, now: Instant) -> None:
        for owner in owners:
            if self._asked_us.get(owner, -1) < max(since_us, now.steady_us - self._timing.resend_us + 1):
                self._asked_us[owner] = now.steady_us
                self._router.send(owner, Refresh(now.steady_us))

    def on_answer(self, owner: str, asked_us: int) -> None:
        self._fresh_as_of_us[owner] = max(asked_us, self._fresh_as_of_us.get(owner, asked_us))

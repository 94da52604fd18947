"""The queue in front of the proposer, which keeps an overloaded agent doing useful work.

Only so many requests are in flight, so that their answers come before their timeouts. The rest wait their
turn. A burst gets through that way. When a request has waited too long the load is no burst, and for as long
as refusals follow each other the queue is kept short: a refusal then comes at once, and costs little.
"""

from collections import OrderedDict
from collections.abc import Iterator

from dvnfp.limits import MAX_WAITING
from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.entry import RequestKey, Submission
from dvnfp.scenario import ProtocolSettings


class Admission:
    def __init__(self, settings: ProtocolSettings) -> None:
        self._window = settings.max_in_flight
        self._patience_us = s_to_us(min(settings.reply_timeout_s, settings.decision_limit_s / 2))
        self._waiting = OrderedDict[RequestKey, tuple[Submission, int]]()  # and since when
        self._refusals: Timers[RequestKey] = Timers()
        # One that takes long gives up its place, or a dead neighbour would hold up everything.
        self._in_flight: Timers[RequestKey] = Timers()
        self._overloaded_until_us = 0

    def __contains__(self, key: RequestKey) -> bool:
        return key in self._waiting

    def __len__(self) -> int:
        return len(self._waiting)

    def room(self, now: Instant) -> int:
        """How many more it would take."""
        most = self._window if now.steady_us < self._overloaded_until_us else MAX_WAITING
        return most + self._window - len(self._in_flight) - len(self._waiting)

    def add(self, submission: Submission, now: Instant) -> None:
        """One that has only half its lifetime left is hardly worth a place."""
        request, patience_us = submission.request, self._patience_us
        if request.duration_us is not None:
            patience_us = min(patience_us, request.arrival_us + request.duration_us // 2 - now.common_us)
        self._waiting[submission.key] = submission, now.steady_us
        self._refusals.set(submission.key, now.steady_us + patience_us)

    def note_refusal(self, now: Instant) -> None:
        self._overloaded_until_us = now.steady_us + self._patience_us // 8

    def remove(self, key: RequestKey) -> tuple[Submission, int] | None:
        """It is decided, or is to go out of turn. Returns it if it was waiting."""
        self._in_flight.cancel(key)
        self._refusals.cancel(key)
        return self._waiting.pop(key, None)

    def admitted(self, now: Instant) -> Iterator[tuple[Submission, int]]:
        """Those whose turn has come, each with the time at which it was added."""
        for _ in self._in_flight.pop_due(now.steady_us):
            pass
        while self._waiting and len(self._in_flight) < self._window:
            key, waiter = self._waiting.popitem(last=False)
            self._refusals.cancel(key)
            self._in_flight.set(key, now.steady_us + self._patience_us)
            yield waiter

    def overdue(self, now: Instant) -> Iterator[RequestKey]:
        """Those that have waited too long, and are to be refused."""
        for key in self._refusals.pop_due(now.steady_us):
            # One that was short of time itself is no sign that the load lasts.
            if now.steady_us - self._waiting.pop(key)[1] >= self._patience_us:
                self.note_refusal(now)
            yield key

    def wait_us(self, now: Instant) -> int | None:
        if not self._waiting:
            return None
        return soonest(self._refusals.wait_us(now.steady_us), self._in_flight.wait_us(now.steady_us))

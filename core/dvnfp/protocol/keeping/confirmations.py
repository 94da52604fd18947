"""News that every covering satellite must be known to have: that a placement was cut short, or replaced."""

from collections.abc import Set

from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.entry import Entry, RequestKey, Stamp
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.messages import Announce
from dvnfp.protocol.timing import Timing


class Confirmations:
    def __init__(self, post: Post, timing: Timing) -> None:
        self._post = post
        self._timing = timing
        self._sought: dict[RequestKey, tuple[Entry, list[str]]] = {}  # and who has yet to confirm it
        self._timers: Timers[RequestKey] = Timers()

    def __contains__(self, key: RequestKey) -> bool:
        return key in self._sought

    def seek(self, entry: Entry, now: Instant) -> None:
        earlier = self._sought.get(entry.key)
        if earlier and earlier[0].stamp == entry.stamp:
            self._sought[entry.key] = entry, earlier[1]
        else:
            told = self._post.audience.told(entry.submission.request)
            others = [satellite for satellite in told if satellite != self._post.satellite]
            self._sought[entry.key] = entry, others
            self._timers.set(entry.key, now.steady_us)

    def cancel(self, key: RequestKey) -> None:
        self._sought.pop(key, None)
        self._timers.cancel(key)

    def on_ack(self, sender: str, stamp: Stamp, now: Instant) -> None:
        if stamp.key in self._sought:
            entry, unconfirmed = self._sought[stamp.key]
            if entry.stamp == stamp and sender in unconfirmed:
                unconfirmed.remove(sender)
                if not unconfirmed:
                    self._timers.set(entry.key, now.steady_us)

    def catch_up(self, returned: Set[str], now: Instant) -> None:
        for key, (_, unconfirmed) in self._sought.items():
            if not returned.isdisjoint(unconfirmed):
                self._timers.set(key, now.steady_us)

    def tend(self, now: Instant) -> list[RequestKey]:
        """Ask again those that are in reach. Returns the requests that all have confirmed."""
        confirmed = []
        for key in self._timers.pop_due(now.steady_us):
            entry, unconfirmed = self._sought[key]
            if not unconfirmed:
                del self._sought[key]
                confirmed.append(key)
                continue
            for satellite in filter(self._post.reaches, unconfirmed):
                self._post.send(satellite, Announce(entry, confirm=True))
                self._timers.set(key, now.steady_us + self._timing.resend_us)
        return confirmed

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

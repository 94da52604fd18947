"""Who places a lapsed request again, and when.

Its keeper does; or, if that is out of reach, the first by name of the covering satellites that are not.
The others keep reminding that one, whose answer also corrects them if the placement never lapsed.
"""

from dataclasses import dataclass

from dvnfp.model.decision import Ending
from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.protocol.messages import Announce
from dvnfp.protocol.post import Post
from dvnfp.protocol.view import View

_WAITS_FOR_CALM = 3  # links that never stop changing must not put it off for ever


@dataclass(slots=True)
class _Lapsed:
    entry: Entry
    waits: int = 0


class Healer:
    def __init__(self, view: View, post: Post, patience_us: int) -> None:
        self._view = view
        self._post = post
        self._patience_us = patience_us
        self._lapsed: dict[RequestKey, _Lapsed] = {}
        self._timers: Timers[RequestKey] = Timers()

    def on_news(self, entry: Entry, now: Instant) -> None:
        if entry.decision.ended is Ending.LAPSED:
            self._lapsed[entry.key] = _Lapsed(entry)
            self._timers.set(entry.key, now.steady_us)
        elif self._lapsed.pop(entry.key, None):
            self._timers.cancel(entry.key)

    def tend(self, now: Instant, *, ready: bool) -> list[Entry]:
        """Returns those that this satellite is to place again."""
        ours = []
        for key in self._timers.pop_due(now.steady_us):
            lapsed = self._lapsed[key]
            entry = lapsed.entry
            assert entry.claim
            self._timers.set(key, now.steady_us + self._patience_us)
            if not ready:
                continue
            healer = next(
                filter(self._post.reaches, (entry.claim.keeper, *sorted(entry.submission.request.source)))
            )
            if healer != self._post.satellite:
                self._post.send(healer, Announce(entry))
            elif now.steady_us < self._view.calm_from_us and lapsed.waits < _WAITS_FOR_CALM:
                lapsed.waits += 1  # it may be about to hear that another has healed it
            else:
                ours.append(entry)
        return ours

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

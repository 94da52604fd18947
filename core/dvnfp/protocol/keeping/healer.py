"""Who places a request again, and when.

Its keeper does, as soon as the view shows a reason; or, if the keeper is out of reach, the registrar. The
others keep reminding that one, whose answer also corrects them if they are behind. What cannot move is
tried again at each change of links, and at intervals for the room that may have come free.
"""

from collections.abc import Iterable, Iterator, Set

from dvnfp.planners.outlook import Cause
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.protocol.keeping.placement_life import cause_to_move
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.messages import Announce
from dvnfp.protocol.timing import Timing, half_of


class Healer:
    def __init__(self, view: View, post: Post, timing: Timing) -> None:
        self._view = view
        self._post = post
        self._timing = timing
        self._living: dict[RequestKey, Entry] = {}
        self._down_since_us: dict[RequestKey, int] = {}
        self._returns: list[tuple[int, Set[str]]] = []  # with when what they have to tell will have arrived
        self._timers: Timers[RequestKey] = Timers()

    def __len__(self) -> int:
        return len(self._living)

    def on_news(self, entry: Entry, now: Instant) -> None:
        if entry.decision.over:
            self.forget(entry.key)
            return
        self._living[entry.key] = entry
        if entry.decision.running:
            self._down_since_us.pop(entry.key, None)
        else:
            self._down_since_us.setdefault(entry.key, now.steady_us)
        self._schedule(entry, now)

    def forget(self, key: RequestKey) -> None:
        self._living.pop(key, None)
        self._down_since_us.pop(key, None)
        self._timers.cancel(key)

    def review(self, now: Instant) -> None:
        """The view's links have changed."""
        for entry in self._living.values():
            self._schedule(entry, now)

    def catch_up(self, returned: Set[str], now: Instant) -> None:
        """These may have healed something meanwhile, and are about to say so."""
        self._returns = [earlier for earlier in self._returns if earlier[0] > now.steady_us]
        self._returns.append((now.steady_us + self._timing.settle_us, returned))

    def tend(self, now: Instant, *, ready: bool) -> Iterator[tuple[Entry, bool]]:
        """Those that this satellite is to place again, each with whether this is its last try."""
        audience, timeline = self._post.audience, self._view.timeline
        for key in self._timers.pop_due(now.steady_us):
            entry = self._living[key]
            request = entry.submission.request
            assert entry.claim
            if not audience.concerns(entry):
                continue
            step_us = timeline.next_step_us(now.common_us)
            wait_us = soonest(self._timing.settle_us, step_us and step_us - now.common_us)
            self._timers.set(key, now.steady_us + (wait_us or 1))
            if not ready:
                continue
            healer, followers = entry.claim.keeper, audience.followers(request)
            if not (healer in followers and self._post.reaches(healer)):
                healer = self._post.registrar(request)
            if healer != self._post.satellite:
                self._post.send(healer, Announce(entry))
            elif (heard_us := self._heard_from_us(followers)) > now.steady_us:
                self._timers.set(key, heard_us)
            else:
                is_a_gap = cause_to_move(entry, self._view.outlook) is Cause.SETTING
                limit_us = timeline.longest_gap_us if is_a_gap else self._timing.down_us
                down_us = now.steady_us - self._down_since_us.get(key, now.steady_us)
                yield entry, down_us >= limit_us

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

    def _heard_from_us(self, followers: Iterable[str]) -> int:
        others = set(followers) - {self._post.satellite}
        return max([at_us for at_us, returned in self._returns if not others.isdisjoint(returned)], default=0)

    def _schedule(self, entry: Entry, now: Instant) -> None:
        assert entry.claim
        keeper, outlook = entry.claim.keeper, self._view.outlook
        is_ours = keeper == self._post.satellite
        is_in_trouble = is_ours and outlook.trouble(entry.submission.request, entry.placement)
        if is_in_trouble or not entry.decision.running or not self._post.reaches(keeper):
            self._timers.set(entry.key, now.steady_us)
        elif is_ours and entry.ends_by_motion(outlook.timeline):
            # A lease always shows further ahead than half a hold, so the keeper knows in time.
            due_us = entry.lease_until_us - half_of(min(self._timing.hold_us, outlook.timeline.stay_us))
            self._timers.set(entry.key, now.steady_us + max(0, due_us - now.common_us))
        else:
            self._timers.cancel(entry.key)

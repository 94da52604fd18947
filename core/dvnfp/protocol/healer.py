"""Who places a request again, and when: once it has lapsed, or shortly before motion would end it.

Its keeper does; or, if that is out of reach, the registrar.
The others keep reminding that one, whose answer also corrects them if the placement never lapsed.
"""

from dataclasses import dataclass

from dvnfp.model.decision import Ending
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.protocol.messages import Announce
from dvnfp.protocol.post import Post
from dvnfp.protocol.timing import Timing, half_of
from dvnfp.protocol.view import View

_WAITS_FOR_CALM = 3  # links that never stop changing must not put it off for ever


@dataclass(slots=True)
class _Case:
    entry: Entry
    waits: int = 0


class Healer:
    def __init__(self, view: View, post: Post, timing: Timing) -> None:
        self._view = view
        self._post = post
        self._timing = timing
        self._cases: dict[RequestKey, _Case] = {}
        self._timers: Timers[RequestKey] = Timers()

    def on_news(self, entry: Entry, now: Instant) -> None:
        is_ours = entry.claim is not None and entry.claim.keeper == self._post.satellite
        is_setting = is_ours and not entry.decision.over and entry.ends_by_motion(self._view.timeline)
        if is_setting or entry.decision.ended is Ending.LAPSED:
            # A foreseen end is no sign that the keeper is cut off, so it waits for no calm.
            self._cases[entry.key] = _Case(entry, waits=_WAITS_FOR_CALM * is_setting)
            # A lease always shows further ahead than half a hold, so the keeper knows in time.
            due_us = entry.lease_until_us - half_of(min(self._timing.hold_us, self._view.timeline.stay_us))
            wait_us = max(0, due_us - now.common_us) if entry.decision.running else 0
            self._timers.set(entry.key, now.steady_us + wait_us)
        elif self._cases.pop(entry.key, None):
            self._timers.cancel(entry.key)

    def tend(self, now: Instant, *, ready: bool) -> list[Entry]:
        """Returns those that this satellite is to place again."""
        ours, audience = [], self._post.audience
        for key in self._timers.pop_due(now.steady_us):
            case = self._cases[key]
            entry, request = case.entry, case.entry.submission.request
            assert entry.claim
            if not audience.concerns(entry):
                del self._cases[key]
                continue
            step_us = self._view.timeline.next_step_us(now.common_us)
            wait_us = soonest(self._timing.settle_us, step_us and step_us - now.common_us)
            self._timers.set(key, now.steady_us + (wait_us or 1))
            if not ready:
                continue
            healer = entry.claim.keeper
            if not (healer in audience.followers(request) and self._post.reaches(healer)):
                healer = self._post.registrar(request)
            if healer != self._post.satellite:
                self._post.send(healer, Announce(entry))
            elif now.steady_us < self._view.calm_from_us and case.waits < _WAITS_FOR_CALM:
                case.waits += 1  # it may be about to hear that another has healed it
            else:
                ours.append(entry)
        return ours

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

"""Which satellites must know of a request: those that cover its source, or a few of them.

Where the source is a point on the ground they change, as a function of the time that all can work out. One
that is about to rise is told in advance, and one that has set forgets.

Ten may cover a point, most of them many links away. So while its placement runs, the entry names the few
that are told: the keeper, the proposer, one that could take over, each registrar that a retry could meet, and
the first by name. No other keeps it. One that needs it asks the keeper to be named too, and is until it sets.
"""

from dvnfp.model.request import Request
from dvnfp.protocol.entry import Entry
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.routing.ingress import likeliest_ingress

_MOST_STAYS = (
    3  # in a retry window. In a faster sky, a retry could meet so many registrars that all are told.
)


class Recipients:
    def __init__(self, satellite: str, view: View, timing: Timing) -> None:
        self._satellite = satellite
        self._view = view
        self._timeline = view.timeline
        self._timing = timing

    def covering(self, request: Request) -> tuple[str, ...]:
        return self._timeline.covering(request, self._view.common_us)

    def registrar(self, request: Request, at_us: int) -> str | None:
        return likeliest_ingress(request, at_us, self._timeline, self._view.path_count)

    def followers(self, entry: Entry, *, or_within_us: int = 0) -> tuple[str, ...]:
        """The satellites that follow an entry.

        They may cover its source when a lease runs out, or have set and may still have a move to finish.
        """
        now_us, timing = self._view.common_us, self._timing
        from_us, until_us = now_us - timing.linger_us - or_within_us, now_us + timing.lease_us + MAX_SKEW_US
        return self._concerned(entry, from_us, until_us)

    def told(self, entry: Entry) -> tuple[str, ...]:
        """The satellites to announce an entry to.

        They are its followers, and those that were within a lease and so may still take it to be running.
        """
        return self.followers(entry, or_within_us=self._timing.lease_us + MAX_SKEW_US)

    def healer(self, entry: Entry) -> str:
        """The satellite that is to heal a placement.

        That is its keeper, or else the first by name of those in reach that cover it and follow it.
        """
        followers = [satellite for satellite in self.followers(entry) if satellite in self._view.reachable]
        if entry.placement.ingress in followers:
            return entry.placement.ingress
        covering = self.covering(entry.submission.request)
        return min((satellite for satellite in followers if satellite in covering), default=self._satellite)

    def first_told(self, entry: Entry, moved: Entry | None) -> tuple[str, ...]:
        """The satellites that a new claim's entry is to name. An empty tuple means that all are told."""
        timing, stay_us = self._timing, self._timeline.stay_us
        is_too_fast = 0 < _MOST_STAYS * stay_us < timing.retry_window_us
        if is_too_fast or not (entry.submission.request.source_point and self._view.all_are_new):
            return ()
        return self._with_those_needed(entry, self.told(moved) if moved else ())

    def next_told(self, entry: Entry) -> tuple[str, ...]:
        """Whom an entry is to name, now that its lease is longer."""
        return entry.told and self._with_those_needed(entry, self.told(entry))

    def leaves_out(self, request: Request, satellite: str) -> bool:
        """Whether the request lists the satellites that cover it, and this one is not among them."""
        return bool(request.source) and satellite not in request.source

    def must_ask_for(self, entry: Entry) -> bool:
        """Whether this satellite would follow the entry if it were named, and is not."""
        if not (entry.told and entry.decision.running) or self._satellite in entry.told:
            return False
        return self.concerns(entry.naming(self._satellite))

    def concerns(self, entry: Entry) -> bool:
        """Whether this satellite is still sure to be told of the entry.

        If not, it must not act on it: the placement may have moved on or ended, and nobody would say.
        """
        if not entry.submission.request.source_point or entry.decision.over:
            return True
        longest_wait_us = max(self._timeline.longest_gap_us, self._timing.down_us)
        given_up_us = entry.lease_until_us + longest_wait_us + self._timing.linger_us
        return self._view.common_us < given_up_us and self._satellite in self.followers(entry)

    def admits(self, entry: Entry, teller: str) -> bool:
        """Whether this satellite, which does not know the request, may take `teller`'s word for the entry.

        A keeper frees a placement once all that it tells have confirmed its successor. One that has joined
        them since was not asked, and must not hear from a straggler that the old one still runs.
        """
        request, now_us = entry.submission.request, self._view.common_us
        if not self.concerns(entry):
            return False
        if not (request.source_point and entry.decision.running and now_us < entry.lease_until_us):
            return True
        return teller == entry.placement.ingress or self._satellite in self._concerned(
            entry, now_us - self._timing.linger_us, entry.lease_until_us
        )

    def next_change_us(self, request: Request) -> int | None:
        return self._timeline.next_step_us(self._view.common_us) if request.source_point else None

    def _concerned(self, entry: Entry, from_us: int, until_us: int) -> tuple[str, ...]:
        """The satellites that an entry concerns because they cover its source at any of these times.

        One that the entry names begins a retry window earlier.
        """
        request, covering = entry.submission.request, self._timeline.covering
        if not entry.told:
            return covering(request, from_us, until_us)
        soon = covering(request, from_us, until_us + self._timing.retry_window_us)
        named = [satellite for satellite in entry.told if satellite in soon]
        if entry.decision.running and self._view.all_are_new:
            return tuple(named)
        return tuple(dict.fromkeys((*named, *covering(request, from_us, until_us))))

    def _with_those_needed(self, entry: Entry, earlier: tuple[str, ...]) -> tuple[str, ...]:
        request, keeper, timeline = entry.submission.request, entry.placement.ingress, self._timeline
        now_us, until_us = self._view.common_us, entry.lease_until_us + MAX_SKEW_US
        told = {*earlier, self._satellite, keeper}
        for period in timeline.periods(now_us - MAX_SKEW_US, until_us + self._timing.retry_window_us):
            registrar = self.registrar(request, period[0])
            told.update([registrar] if registrar else timeline.covering(request, *period))
        able = self._view.reachable.intersection(timeline.located(request, now_us, until_us).source) - {
            keeper
        }
        if not able:
            told.update(self.covering(request))
        elif able.isdisjoint(told):
            told.add(min(sorted(able), key=self._view.finder.tree(self._satellite).delay_us))
        # Here it meets any other request under its id from this place, whatever the destination.
        return tuple(sorted(told.union(self.covering(request)[:1])))

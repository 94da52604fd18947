"""Freeing a claim at its owners, and knowing when that is done."""

from collections import OrderedDict
from collections.abc import Collection, Iterator, Set

from dvnfp.limits import MAX_UNCONFIRMED
from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.entry import Claim
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.messages import Release
from dvnfp.protocol.timing import Timing


class Releases:
    """Whoever asked may want the room next, so it waits until that is free; but not for a dead owner.

    An owner that has not answered is told again if it returns, since a restart gives the claim a new lease.
    Otherwise a release that is lost is not sent again: the lease is no longer renewed, and runs out.
    """

    def __init__(self, post: Post, timing: Timing) -> None:
        self._post = post
        self._timing = timing
        self._unconfirmed: dict[Claim, set[str]] = {}
        self._undelivered: OrderedDict[tuple[str, Claim], None] = OrderedDict()
        self._timers: Timers[Claim] = Timers()

    def begin(self, claim: Claim, owners: Collection[str], now: Instant) -> None:
        if claim in self._unconfirmed:
            return
        reachable = list(filter(self._post.reaches, owners))
        self._undelivered.update({(owner, claim): None for owner in owners})
        while len(self._undelivered) > MAX_UNCONFIRMED:
            self._undelivered.popitem(last=False)
        self._unconfirmed[claim] = set(reachable)
        self._timers.set(claim, now.steady_us + (self._timing.reply_us if reachable else 0))
        for owner in reachable:
            self._post.send(owner, Release(claim))

    def catch_up(self, returned: Set[str]) -> None:
        for owner, claim in self._undelivered:
            if owner in returned:
                self._post.send(owner, Release(claim))

    def on_ack(self, owner: str, claim: Claim, now: Instant) -> None:
        self._undelivered.pop((owner, claim), None)
        if claim in self._unconfirmed:
            self._unconfirmed[claim].discard(owner)
            if not self._unconfirmed[claim]:
                self._timers.set(claim, now.steady_us)

    def tend(self, now: Instant) -> Iterator[Claim]:
        """Those that are done."""
        for claim in self._timers.pop_due(now.steady_us):
            del self._unconfirmed[claim]
            yield claim

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

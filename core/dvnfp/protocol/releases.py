"""Freeing a claim at its owners, and knowing when that is done."""

from collections.abc import Iterable

from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.entry import Claim
from dvnfp.protocol.messages import Release
from dvnfp.protocol.post import Post


class Releases:
    """Whoever asked may want the room next, so it waits until that is free; but not for a dead owner.

    A release that is lost is not sent again: the lease is no longer renewed, and runs out.
    """

    def __init__(self, post: Post, reply_timeout_us: int) -> None:
        self.done: list[Claim] = []
        self._post = post
        self._reply_timeout_us = reply_timeout_us
        self._unconfirmed: dict[Claim, set[str]] = {}
        self._timers: Timers[Claim] = Timers()

    def __contains__(self, claim: Claim) -> bool:
        return claim in self._unconfirmed

    def begin(self, claim: Claim, owners: Iterable[str], now: Instant) -> None:
        if claim in self._unconfirmed:
            return
        reachable = list(filter(self._post.reaches, owners))
        self._unconfirmed[claim] = set(reachable)
        self._timers.set(claim, now.steady_us + (self._reply_timeout_us if reachable else 0))
        for owner in reachable:
            self._post.send(owner, Release(claim))

    def on_ack(self, owner: str, claim: Claim, now: Instant) -> None:
        if claim in self._unconfirmed:
            self._unconfirmed[claim].discard(owner)
            if not self._unconfirmed[claim]:
                self._timers.set(claim, now.steady_us)

    def tend(self, now: Instant) -> None:
        for claim in self._timers.pop_due(now.steady_us):
            del self._unconfirmed[claim]
            self.done.append(claim)

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

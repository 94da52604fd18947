"""The owner's role: answer for this satellite's resources, and publish their state."""

from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.ledger import Ledger
from dvnfp.protocol.messages import (
    Claim,
    Commit,
    CommitAck,
    Conflict,
    Grant,
    Hold,
    Record,
    Refusal,
    Release,
    ReleaseAck,
)
from dvnfp.protocol.post import Post
from dvnfp.scenario import ProtocolSettings

# Each expiry changes the record, which then shows the next. So these need only outlast a sync's journey.
_PUBLISHED_EXPIRIES = 2


class Owner:
    def __init__(self, ledger: Ledger, post: Post, settings: ProtocolSettings, incarnation: int) -> None:
        self.neighbours: set[str] = set()
        self._ledger = ledger
        self._post = post
        self._hold_us = s_to_us(settings.hold_s)
        self._lease_us = s_to_us(settings.lease_s)
        self._incarnation = incarnation
        self._sequence = 0
        self._record = self._next_record()

    def record(self) -> Record:
        """The current state. Its version rises only if something has changed."""
        if self._recorded != (self._ledger.changes, self.neighbours):
            self._record = self._next_record()
        return self._record

    def on_hold(self, hold: Hold, now: Instant) -> None:
        claim, share, ahead = hold.claim, hold.ahead[0], hold.ahead[1:]
        if not self._ledger.hold(claim, share.usage, hold.end_us, now.steady_us + self._hold_us):
            self._pass_back(claim, self.record(), hold.holders)
        elif ahead:
            self._post.send(ahead[0].owner, Hold(claim, hold.end_us, ahead, (*hold.holders, share.owner)))
        else:
            self._post.send(claim.keeper, Grant(claim))

    def on_refusal(self, refusal: Refusal) -> None:
        self._ledger.release(refusal.claim)
        self._pass_back(refusal.claim, refusal.record, refusal.holders)

    def on_commit(self, keeper: str, commit: Commit, now: Instant) -> None:
        committed: list[Claim] = []
        unknown: list[Claim] = []
        for claim in commit.claims:
            known = self._ledger.commit(claim, now.steady_us + self._lease_us)
            (committed if known else unknown).append(claim)
        self._post.send(keeper, CommitAck(tuple(committed), tuple(unknown), commit.asked_us))

    def on_release(self, keeper: str, release: Release) -> None:
        self._ledger.release(release.claim)
        self._post.send(keeper, ReleaseAck(release.claim))

    def _pass_back(self, claim: Claim, record: Record, holders: tuple[str, ...]) -> None:
        if holders:
            self._post.send(holders[-1], Refusal(claim, record, holders[:-1]))
        else:
            for target in dict.fromkeys((claim.keeper, claim.agent)):
                self._post.send(target, Conflict(claim, record))

    def _next_record(self) -> Record:
        ledger = self._ledger
        self._sequence += 1
        self._recorded = (ledger.changes, set(self.neighbours))
        return Record(
            owner=self._post.satellite,
            version=(self._incarnation, self._sequence),
            neighbours=tuple(sorted(self.neighbours)),
            used=tuple(ledger.used.values()),
            expiries=ledger.expiries(_PUBLISHED_EXPIRIES),
        )

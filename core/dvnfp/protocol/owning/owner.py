"""The owner's role: answer for this satellite's resources, and publish their state."""

from dvnfp.model.resources import Kind
from dvnfp.planners.prices.market import Market
from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Claim
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.owning.alterations import Alterations
from dvnfp.protocol.owning.drain import Drain
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.owning.quarantine import Quarantine
from dvnfp.protocol.timing import Timing

# Each expiry changes the record, which then shows the next. So these need only outlast a sync's journey.
_PUBLISHED_EXPIRIES = 2


class Owner:
    def __init__(
        self,
        ledger: Ledger,
        alterations: Alterations,
        quarantine: Quarantine,
        market: Market | None,
        detector: Detector,
        drain: Drain,
        post: Post,
        timing: Timing,
    ) -> None:
        self.ready = False
        self._ledger = ledger
        self._alterations = alterations
        self._quarantine = quarantine
        self._market = market
        self._detector = detector
        self._drain = drain
        self._sites = frozenset(r.peer for r in ledger.capacity if r.kind is Kind.CLOUD_LINK)
        self._post = post
        self._timing = timing
        self._sequence = 0
        self._record = self._next_record()

    def record(self) -> m.Record:
        """The current state. Its version rises only if something has changed."""
        if self._recorded != self._published():
            self._record = self._next_record()
        return self._record

    def review_readiness(self, *, knows_enough: bool) -> None:
        self.ready = self._quarantine.lifted and knows_enough

    def on_hold(self, hold: m.Hold, now: Instant) -> None:
        claim, share, ahead = hold.claim, hold.ahead[0], hold.ahead[1:]
        if not (
            self._quarantine.lifted
            and share.revision == self._alterations.revision  # or the plan counts on a delay that has changed
            and self._ledger.hold(
                claim, share.usage, hold.end_us, now.steady_us + self._timing.hold_us, hold.replaces
            )
        ):
            self._pass_back(claim, self.record(), hold.replaces in self._ledger.reservations, hold.holders)
            return
        self._quarantine.count_grant()
        if ahead:
            onward = m.Hold(claim, hold.replaces, hold.end_us, ahead, (*hold.holders, share.owner))
            self._post.send(ahead[0].owner, onward)
        else:
            self._post.send(claim.keeper, m.Grant(claim))
            if claim.keeper not in (share.owner, claim.agent):
                self._post.send(claim.agent, m.Accept(claim))  # sooner than by way of the keeper

    def on_refusal(self, refusal: m.Refusal) -> None:
        self._ledger.release(refusal.claim, durably=False)
        self._pass_back(refusal.claim, refusal.record, refusal.holds_replaced, refusal.holders)

    def on_commit(self, keeper: str, commit: m.Commit, now: Instant) -> None:
        committed = [
            claim
            for claim in commit.claims
            if not self._alterations.forbids_renewal(claim)
            and self._ledger.commit(claim, now.steady_us + self._timing.lease_us)
        ]
        if committed:
            self._post.send(keeper, m.CommitAck(tuple(committed), commit.asked_us))

    def on_release(self, sender: str, release: m.Release) -> None:
        self._ledger.release(release.claim)
        self._post.send(sender, m.ReleaseAck(release.claim))

    def _pass_back(
        self, claim: Claim, record: m.Record, holds_replaced: bool, holders: tuple[str, ...]
    ) -> None:
        if holders:
            self._post.send(holders[-1], m.Refusal(claim, record, holds_replaced, holders[:-1]))
        else:
            for target in dict.fromkeys((claim.keeper, claim.agent)):
                self._post.send(target, m.Conflict(claim, record, holds_replaced))

    def _published(self) -> tuple[object, ...]:
        return (
            self._ledger.changes,
            self._detector.neighbours.trusted,
            self._detector.sites.trusted,
            self._drain.active,
            self._quarantine.lifted,
            self._alterations.terms,
            self.ready,
            self._market and self._market.changes,
        )

    def _next_record(self) -> m.Record:
        self._sequence += 1
        self._recorded = self._published()
        return m.Record(
            owner=self._post.satellite,
            version=(self._post.incarnation, self._sequence),
            neighbours=tuple(sorted(self._detector.neighbours.trusted)) if self._quarantine.lifted else (),
            used=tuple(self._ledger.used.values()),
            expiries=self._ledger.expiries(_PUBLISHED_EXPIRIES),
            terms=self._alterations.terms,
            grants=self._quarantine.grants,
            ready=self.ready,
            prices=self._market.prices(self._ledger.free, self._ledger.capacity) if self._market else (),
            lost_sites=tuple(sorted(self._sites - self._detector.sites.trusted)),
            draining=self._drain.active,
        )

"""The owner's role: answer for this satellite's resources, and publish their state."""

from dvnfp.model.frozen import EMPTY
from dvnfp.model.resources import Kind
from dvnfp.planners.participant import Participant
from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Claim, GroupId
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.memory import Memory, Standing
from dvnfp.protocol.owning.drain import Drain
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.owning.link_changes import LinkChanges
from dvnfp.protocol.owning.publisher import Publisher
from dvnfp.protocol.owning.quarantine import Quarantine
from dvnfp.protocol.parts import Parts

# Each expiry changes the record, which then shows the next. So these need only outlast a sync's journey.
_PUBLISHED_EXPIRIES = 2


class Owner:
    def __init__(
        self, parts: Parts, memory: Memory, detector: Detector, participant: Participant, now: Instant
    ) -> None:
        self._view, self._router, self._timing = view, router, timing = parts.view, parts.router, parts.timing
        topology, lease_until_us = view.timeline.frame, now.steady_us + timing.lease_us
        neighbours = topology.hops[router.satellite]
        linked = neighbours.keys() - view.out_of_sight(timing.reply_us)
        self.quarantine = Quarantine(memory, neighbours, linked, lease_until_us, self._assume_floor)
        parts.scheduler.task(lease_until_us, self.quarantine.tend)
        capacity = {resource: topology.capacity[resource] for resource in topology.owned[router.satellite]}
        battery = view.timeline.battery(router.satellite, memory.standing.charge)
        self.ledger = Ledger(capacity, parts.effects.writes, parts.scheduler, battery)
        self.ledger.restore(memory.reservations, lease_until_us)
        self.ledger.now_us = now.common_us
        self.link_changes = LinkChanges(self.ledger, memory.standing.terms, self.record, parts)
        self.drain = Drain(parts, stored=memory.standing.drained)
        self.ready = False
        self._ready_anyway_us = now.steady_us + timing.grace_us
        self._writes = parts.effects.writes
        self._stored: tuple[object, ...] = ()  # nothing yet of this incarnation
        self.publisher = Publisher(participant, self.ledger, parts, now) if participant.publishes else None
        self._detector = detector
        self._sites = frozenset(r.peer for r in capacity if r.kind is Kind.CLOUD_LINK)
        self._sequence = 0
        self._record = self._next_record()

    def record(self) -> m.Record:
        """This satellite's current record. Its version rises only if something has changed."""
        if self._recorded != self._published():
            self._record = self._next_record()
        return self._record

    def review_readiness(self, now: Instant) -> bool:
        """Update `ready`, and return whether it has changed.

        A satellite is ready if it can vouch for its ledger, and knows enough to place.
        """
        self.quarantine.tend(now)
        view, was_ready = self._view, self.ready
        self.ready = self.quarantine.lifted and (
            was_ready
            or now.steady_us >= self._ready_anyway_us
            or not view.lacks_links()
            # Others are placing already, so what is missing is not merely slow to start.
            or (now.steady_us >= view.calm_from_us and view.reaches_a_ready_one())
        )
        return self.ready != was_ready

    def store_standing(self) -> None:
        """Write the standing along with any urgent write, or alone if it has changed in a way that matters.

        Of the counts of grants, all that matters is which are not zero. The charge goes with every change of
        the reservations, so that a store never loses one without knowing what it has spent.
        """
        quarantine, terms, drained = self.quarantine, self.link_changes.terms, self.drain.stored
        essentials = quarantine.lifted, list(map(bool, quarantine.neighbours_grants.values())), terms, drained
        is_urgent = self._writes.urgent or essentials != self._stored
        if is_urgent or (self.ledger.battery and self._writes.reservations):
            self._stored, seen = essentials, tuple(quarantine.neighbours_grants.items())
            charge = (battery := self.ledger.present_battery()) and battery.charge()._replace(loads=())
            self._writes.put_standing(
                Standing(self._router.incarnation, quarantine.grants, seen, terms, drained, charge or None),
                urgent=is_urgent,
            )

    def on_hold(self, hold: m.Hold, now: Instant) -> None:
        claim, share, ahead = hold.claim, hold.ahead[0], hold.ahead[1:]
        if not (
            self.quarantine.lifted
            and share.revision == self.link_changes.revision  # or the plan counts on a delay that has changed
            and self.ledger.hold(
                claim, share.usage, hold.end_us, now.steady_us + self._timing.hold_us, hold.replaces
            )
        ):
            self._pass_back(claim, self.record(), hold.replaces in self.ledger.reservations, hold.holders)
            return
        self.quarantine.count_grant()
        if ahead:
            onward = m.Hold(claim, hold.replaces, hold.end_us, ahead, (*hold.holders, share.owner))
            self._router.send(ahead[0].owner, onward)
        else:
            self._router.send(claim.keeper, m.Grant(claim))
            if claim.keeper not in (share.owner, claim.agent):
                self._router.send(claim.agent, m.Accept(claim))  # sooner than by way of the keeper

    def on_refusal(self, refusal: m.Refusal) -> None:
        self.ledger.release(refusal.claim, durably=False)
        self._pass_back(refusal.claim, refusal.record, refusal.holds_replaced, refusal.holders)

    def on_commit(self, sender: str, commit: m.Commit, now: Instant) -> None:
        barred, until_us = self.link_changes.barred, now.steady_us + self._timing.lease_us
        claims = tuple([c for c in commit.claims if c not in barred and self.ledger.commit(c, until_us)])
        if not claims or (commit.tour and not self._view.all_are_new):
            return
        owners = commit.tour.owners if commit.tour else (sender, self._router.satellite)
        if owners[-1] == self._router.satellite:
            self._router.send(owners[0], m.CommitAck(claims, commit.asked_us, commit.tour))
        else:
            onward = owners[owners.index(self._router.satellite) + 1]
            self._router.send(onward, m.Commit(claims, commit.asked_us, commit.tour))

    def on_renew(self, keeper: str, renew: m.Renew, now: Instant) -> None:
        barred, until_us = self.link_changes.barred, now.steady_us + self._timing.lease_us
        renewed, differing = list[int](), list[int]()
        for summary in renew.groups:
            agrees = self.ledger.renew(GroupId(keeper, summary.number), summary, until_us, barred)
            (renewed if agrees else differing).append(summary.number)
        if renewed:
            self._router.send(keeper, m.RenewAck(tuple(renewed), renew.asked_us))
        if differing:
            self._router.send(keeper, m.Differ(tuple(differing)))

    def on_release(self, sender: str, release: m.Release) -> None:
        self.ledger.release(release.claim)
        self._router.send(sender, m.ReleaseAck(release.claim))

    def _assume_floor(self) -> None:
        """Take the battery to be at its floor, since a charge lost with a store cannot be learnt again."""
        if battery := self.ledger.present_battery():
            battery.assume_floor()
            self.ledger.changes += 1
            self._stored = ()

    def _pass_back(
        self, claim: Claim, record: m.Record, holds_replaced: bool, holders: tuple[str, ...]
    ) -> None:
        if holders:
            self._router.send(holders[-1], m.Refusal(claim, record, holds_replaced, holders[:-1]))
        else:
            for target in dict.fromkeys((claim.keeper, claim.agent)):
                self._router.send(target, m.Conflict(claim, record, holds_replaced))

    def _published(self) -> tuple[object, ...]:
        return (
            self.ledger.changes,
            self._detector.neighbours.trusted,
            self._detector.sites.trusted,
            self.drain.active,
            self.quarantine.lifted,
            self.link_changes.terms,
            self.ready,
            self.publisher and self.publisher.numbers(),
        )

    def _next_record(self) -> m.Record:
        self._sequence += 1
        self._recorded = self._published()
        return m.Record(
            owner=self._router.satellite,
            version=(self._router.incarnation, self._sequence),
            neighbours=tuple(sorted(self._detector.neighbours.trusted)) if self.quarantine.lifted else (),
            used=tuple(self.ledger.used.values()),
            expiries=self.ledger.expiries(_PUBLISHED_EXPIRIES),
            terms=self.link_changes.terms,
            grants=self.quarantine.grants,
            ready=self.ready,
            published=self.publisher.numbers() if self.publisher else EMPTY,
            charge=battery.charge() if (battery := self.ledger.present_battery()) else None,
            lost_sites=tuple(sorted(self._sites - self._detector.sites.trusted)),
            draining=self.drain.active,
        )

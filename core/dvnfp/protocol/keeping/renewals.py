"""How a keeper keeps the leases of its running claims from running out.

The keeper counts each owner's lease from when it asked, and the owner from when it heard. So the keeper sees
a placement lapse before any owner frees a part of it.

A claim is first renewed in full, with Commit and Announce. It then joins a group, and costs nothing more for
as long as all agree on what is in that group. If one differs, the group is dissolved and its claims begin
again. A claim stays alone if motion limits its lease, or there is a released daemon.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass, field, replace
from itertools import count

from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import Instant, assured_until_us
from dvnfp.protocol.entry import Claim, Entry, GroupId
from dvnfp.protocol.groups import Group, Groups
from dvnfp.protocol.keeping.placement_life import Kept, lapsed, renewed
from dvnfp.protocol.parts import Parts
from dvnfp.protocol.timing import at_least

_MOST_IN_A_GROUP = 256  # so that one difference costs a few tens of milliseconds to repair


@dataclass(slots=True)
class _Renewing:
    """What a keeper knows of one group that it renews."""

    group: Group
    shape: Hashable
    sample: Entry  # any of its claims': they have the same links and covering satellites
    assured_us: int
    asked_us: dict[str, int]  # by owner, for the latest summary that it has answered
    joined_us: dict[Claim, int] = field(default_factory=dict)  # of those that some owner has not answered for


class Renewals:
    def __init__(self, parts: Parts) -> None:
        self._view, self._router, self._scheduler, _, self._timing = parts
        self._running: dict[Claim, Kept] = {}
        self._groups = Groups()
        self._renewing: dict[int, _Renewing] = {}
        self._open: dict[Hashable, _Renewing] = {}  # for each shape, the group that new claims join
        self._numbers = count(parts.router.incarnation)  # so as not to meet those of an earlier life
        # What is about to be sent: claims by the owners that they are to visit, and groups by owner.
        self._commits = defaultdict[tuple[str, ...], list[Claim]](list)
        self._renews = defaultdict[str, list[int]](list)

    def start(self, claim: Claim, kept: Kept, now: Instant) -> None:
        """Schedule the next renewal of a claim that has begun to run, or whose entry has a longer lease."""
        assert kept.entry
        age_us = at_least(self._timing.hold_us) - (kept.assured_us - now.steady_us)
        if claim not in self._running and kept.entry.needs_renewal and age_us > self._timing.settle_us:
            self._scheduler.deadline(now.steady_us, self._renew, claim)  # too old to wait for the next resend
        elif claim not in self._groups.of:
            self._renew_later(claim, kept, now)
        self._running[claim] = kept

    def stop(self, claim: Claim) -> None:
        if claim in self._running:
            self._leave_group(claim)
            del self._running[claim]
            self._scheduler.cancel(self._renew, claim)

    def on_commit_ack(self, sender: str, ack: m.CommitAck, now: Instant) -> None:
        until_us = ack.asked_us + at_least(self._timing.lease_us)
        owners, incarnation = ack.tour or ((sender,), self._router.incarnation)
        for claim in ack.committed if incarnation == self._router.incarnation else ():
            if (kept := self._running.get(claim)) and claim not in self._groups.of:
                for owner in kept.leases_until_us.keys() & owners:
                    kept.leases_until_us[owner] = max(kept.leases_until_us[owner], until_us)
                self._extend(claim, kept, now)

    def on_follow(self, follower: str, claim: Claim) -> None:
        if (kept := self._running.get(claim)) and kept.entry and kept.entry.told:
            entry = kept.entry.naming(follower, *kept.told)
            kept.told = entry.told
            self._router.announce(entry)

    def on_renew_ack(self, owner: str, ack: m.RenewAck, now: Instant) -> None:
        extended = []
        for number in ack.numbers:
            if (renewing := self._renewing.get(number)) and owner in renewing.asked_us:
                renewing.asked_us[owner] = max(renewing.asked_us[owner], ack.asked_us)
                if self._extend_group(renewing, now):
                    extended.append(renewing)
        self._send_leases(extended, self._view.reachable)

    def catch_up(self, returned: Set[str]) -> None:
        """Send the groups' leases to satellites that have `returned`.

        They may have missed one, and must not see the lease before it run out.
        """
        is_understood = self._view.all_are_new
        self._send_leases(
            [r for r in self._renewing.values() if r.group.until_us and is_understood], returned
        )

    def dissolve(self, number: int, now: Instant) -> None:
        for claim in list(self._renewing[number].group.claims) if number in self._renewing else ():
            self._leave_group(claim)
            self._scheduler.deadline(now.steady_us, self._renew, claim)

    # One claim.

    def _renew(self, claim: Claim, now: Instant) -> None:
        kept = self._running[claim]
        assert kept.entry
        if now.steady_us >= kept.assured_us:
            # The registry's clock is the common one, and has normally seen to this already.
            lapsed_us = now.common_us - (now.steady_us - kept.assured_us)
            self._router.announce(lapsed(kept.entry, self._router.satellite, lapsed_us))
            return
        self._extend(claim, kept, now)
        if claim not in self._groups.of:
            renew_by_us = now.steady_us + self._timing.renew_us
            owners = tuple(
                [owner for owner, until_us in kept.leases_until_us.items() if until_us <= renew_by_us]
            )
            # A tour fails if any leg of it does, so after one each owner is asked by itself.
            is_a_tour = len(owners) == len(kept.leases_until_us) and kept.toured_us != kept.assured_us
            for way in [owners] if is_a_tour and self._view.all_are_new else zip(owners):
                self._commits[way].append(claim)
                kept.toured_us = kept.assured_us
            self._scheduler.task(now.steady_us, self._send)
            self._renew_later(claim, kept, now)

    def _renew_later(self, claim: Claim, kept: Kept, now: Instant) -> None:
        is_needed = kept.entry and kept.entry.needs_renewal
        self._scheduler.deadline(
            self._due_us(kept.assured_us, now) if is_needed else kept.assured_us, self._renew, claim
        )

    def _extend(self, claim: Claim, kept: Kept, now: Instant) -> None:
        """Announce the longer lease, once every owner has granted it. Nobody vouches for what is broken."""
        lapse_us = min(kept.leases_until_us.values())
        if kept.entry and lapse_us > kept.assured_us and not self._view.damage.breaks(kept.entry.placement):
            kept.assured_us = lapse_us
            entry = renewed(kept.entry, assured_until_us(now, lapse_us - now.steady_us), self._view.timeline)
            if entry.needs_renewal and self._view.all_are_new and not self._view.topology.orbiting:
                entry = replace(entry, group=self._join_group(claim, kept, entry, now))
            if entry.told:
                kept.told = self._router.recipients.next_told(entry.naming(*kept.told))
                entry = replace(entry, told=kept.told)
            self._router.announce(entry)

    # A group.

    def _join_group(self, claim: Claim, kept: Kept, entry: Entry, now: Instant) -> int:
        """Put a claim in a group whose lease is no longer than the claim's own.

        Returns the group's number.
        """
        placement, owners = entry.placement, tuple(kept.leases_until_us)
        shape = (
            owners,
            entry.submission.request.source,
            frozenset(placement.crossings),
            placement.cloud_crossings,
            entry.submission.request.end_us is None,  # one that ends can make two copies differ for a moment
        )
        renewing = self._open.get(shape)
        if not renewing or not (
            len(renewing.group.claims) < _MOST_IN_A_GROUP
            and renewing.assured_us <= kept.assured_us
            and renewing.group.until_us <= entry.lease_until_us
        ):
            group = self._groups.join(claim, GroupId(self._router.satellite, number := next(self._numbers)))
            renewing = _Renewing(group, shape, entry, kept.assured_us, dict.fromkeys(owners, 0))
            self._open[shape] = self._renewing[number] = renewing
            self._scheduler.deadline(self._due_us(kept.assured_us, now), self._renew_group, number)
        else:
            self._groups.join(claim, renewing.group.id)
        renewing.joined_us[claim] = now.steady_us
        self._scheduler.cancel(self._renew, claim)
        return renewing.group.id.number

    def _leave_group(self, claim: Claim) -> None:
        """Take a claim out of its group, if it is in one. It keeps the group's lease as its own."""
        if (group := self._groups.leave(claim)) is None:
            return
        kept, renewing = self._running[claim], self._renewing[group.id.number]
        renewing.joined_us.pop(claim, None)
        kept.assured_us = max(kept.assured_us, renewing.assured_us)
        kept.leases_until_us = dict.fromkeys(kept.leases_until_us, kept.assured_us)
        kept.entry = kept.entry and kept.entry.extended(group.until_us)
        if not group.claims:
            del self._renewing[group.id.number]
            self._scheduler.cancel(self._renew_group, group.id.number)
            if self._open.get(renewing.shape) is renewing:
                del self._open[renewing.shape]

    def _renew_group(self, number: int, now: Instant) -> None:
        """Ask the owners to renew a group, or dissolve it if its lease is over or a released daemon is known.

        Silence does not dissolve it, or a daemon that is slow to answer would be given far more to do.
        """
        renewing = self._renewing[number]
        if now.steady_us >= renewing.assured_us or not self._view.all_are_new:
            self.dissolve(number, now)
            return
        self._scheduler.deadline(self._due_us(renewing.assured_us, now), self._renew_group, number)
        if not self._view.damage.breaks(renewing.sample.placement):
            for owner in renewing.asked_us:
                self._renews[owner].append(number)
            self._scheduler.task(now.steady_us, self._send)

    def _extend_group(self, renewing: _Renewing, now: Instant) -> bool:
        """Lengthen a group's lease if every owner has granted a longer one. Returns whether they have."""
        asked_us, group = min(renewing.asked_us.values()), renewing.group
        lapse_us = asked_us + at_least(self._timing.lease_us)
        if (
            not asked_us
            or lapse_us <= renewing.assured_us
            or self._view.damage.breaks(renewing.sample.placement)
        ):
            return False
        # One that has joined since the owners were asked has only its own lease.
        renewing.joined_us = {
            claim: at_us for claim, at_us in renewing.joined_us.items() if at_us >= asked_us
        }
        renewing.assured_us = min([lapse_us, *(self._running[c].assured_us for c in renewing.joined_us)])
        group.until_us = max(group.until_us, assured_until_us(now, renewing.assured_us - now.steady_us))
        self._scheduler.deadline(self._due_us(renewing.assured_us, now), self._renew_group, group.id.number)
        return True

    def _send_leases(self, groups: Iterable[_Renewing], satellites: Set[str]) -> None:
        summaries = defaultdict[str, list[m.Summary]](list)
        for group, source in ((each.group, each.sample.submission.request.source) for each in groups):
            for satellite in filter(satellites.__contains__, source):
                summaries[satellite].append(m.Summary(group.id.number, group.digest, until_us=group.until_us))
        for satellite, its_own in summaries.items():
            self._router.send(satellite, m.Extend(tuple(its_own)))

    def _due_us(self, assured_us: int, now: Instant) -> int:
        """When to renew a lease that ends at `assured_us`.

        It is rounded up to a whole resend, so that renewals share their messages.
        """
        wanted_us = max(now.steady_us + 1, assured_us - self._timing.renew_us)
        return min(assured_us, wanted_us - wanted_us % -self._timing.resend_us)

    def _send(self, now: Instant) -> None:
        for owners, claims in self._commits.items():
            tour = m.Tour(owners, self._router.incarnation) if len(owners) > 1 else None
            self._router.send(owners[0], m.Commit(tuple(claims), now.steady_us, tour))
        for owner, numbers in self._renews.items():
            living = filter(None, map(self._renewing.get, numbers))
            summaries = [m.Summary(r.group.id.number, r.group.digest, tuple(r.joined_us)) for r in living]
            self._router.send(owner, m.Renew(tuple(summaries), now.steady_us))
        self._commits.clear()
        self._renews.clear()

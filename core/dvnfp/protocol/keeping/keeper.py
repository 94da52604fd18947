"""The keeper's role: carry a placement through its life, which `placement_life` sets out.

Its ingress keeps it: reserves for it, has it renewed, and gives it up. When the view shows that it is broken,
the keeper has the proposer place it again; if the keeper is out of reach, another covering satellite does.
The new claim is announced, and the old one retires: it stays held until every covering satellite has
confirmed the news, or its lease is over. What cannot move has lapsed, and is tried again until it is lost.
"""

from collections import OrderedDict
from collections.abc import Iterable, Set
from itertools import chain
from types import MappingProxyType

from dvnfp.limits import MAX_UNCONFIRMED
from dvnfp.model.decision import Cause, Ending
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.planners.snapshot import Snapshot
from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import Instant, soonest
from dvnfp.protocol.deciding.proposer import Proposer
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Stamp
from dvnfp.protocol.keeping import placement_life as life
from dvnfp.protocol.keeping.placement_life import Kept, Phase, Trigger
from dvnfp.protocol.keeping.registry import Registry
from dvnfp.protocol.keeping.renewals import Renewals
from dvnfp.protocol.parts import Parts
from dvnfp.protocol.timing import MAX_DRIFT, MAX_SKEW_US, at_least


class Keeper:
    def __init__(
        self, parts: Parts, registry: Registry, proposer: Proposer, replan_every_us: int | None
    ) -> None:
        self._replan_every_us = replan_every_us
        self._view, self._router, self._scheduler, self._effects, self._timing = parts
        self._registry, self._entries, self._proposer = registry, registry.entries, proposer
        self.renewals = Renewals(parts)
        self.living: dict[RequestKey, int | None] = {}  # all that it covers; if lapsed, with since when
        self.claims: dict[RequestKey, dict[Claim, Kept]] = {}
        self._unconfirmed: dict[RequestKey, tuple[Entry, list[str]]] = {}  # with who has yet to confirm it
        self._unreleased = OrderedDict[tuple[str, Claim], None]()  # by owners that never answered
        self._returns: list[tuple[int, Set[str]]] = []  # with when what they have to tell will have arrived

    # A claim's phases.

    def on_proposal(self, proposal: m.Proposal, now: Instant) -> None:
        claim, revisions = proposal.claim, dict(proposal.revisions)
        if self._find(claim):
            return
        usages = self._usages(proposal.request, proposal.placement)
        self._keep(claim, usages, now.steady_us + at_least(self._timing.hold_us))
        shares = tuple(m.Share(owner, usage, revisions.get(owner, 0)) for owner, usage in usages.items())
        self._router.send(
            shares[0].owner, m.Hold(claim, proposal.replaces, proposal.request.end_us, shares, ())
        )

    def advance(self, claim: Claim, trigger: Trigger, now: Instant) -> None:
        """Take a claim to its next phase in `life.TRANSITIONS`, and begin what that phase is for."""
        if not (kept := self._find(claim)) or trigger not in life.TRANSITIONS[kept.phase]:
            return
        was, kept.phase = kept.phase, life.TRANSITIONS[kept.phase][trigger]
        if was is Phase.OFFERED:
            self._scheduler.cancel(self._offer, claim)
        if kept.phase is not Phase.RUNNING:
            self.renewals.stop(claim)
        match kept.phase:
            case Phase.OFFERED:
                self._offer(claim, now)
            case Phase.RUNNING:
                self._scheduler.cancel(self._on_time_up, claim)
                self.renewals.start(claim, kept, now)
                if self._replan_every_us and was is not Phase.RUNNING:
                    self._scheduler.bulk(now.steady_us + self._replan_every_us, self._replan, claim)
            case Phase.LAPSED:
                self._wait_until(max(kept.assured_us, now.steady_us + self._timing.lease_us), claim)
            case Phase.RETIRING:
                if was is Phase.RUNNING and kept.entry and not self._view.damage.breaks(kept.entry.placement):
                    delay_us = kept.entry.decision.spans[-1].delay_us
                    kept.empty_us = now.steady_us + delay_us + self._timing.resend_us
                self._wait_until(kept.assured_us, claim)
            case Phase.EMPTYING:
                kept.assured_us = min(kept.assured_us, kept.empty_us)
                self._wait_until(kept.assured_us, claim)
            case Phase.RELEASING:
                self._release(claim, kept, now)
            case Phase.GONE:
                self._forget_claim(claim)
                entry = self._entries.get(claim.key)
                if was is Phase.RELEASING and (entry is None or entry.given_up):
                    self._effects.freed.append(claim.key)

    def on_news(self, entry: Entry, now: Instant) -> None:
        """Bring a request's claims and its healing in line with a later version of its entry."""
        key, decision = entry.key, entry.decision
        if entry.claim and entry.claim.keeper == self._router.satellite and not decision.over:
            (self._find(entry.claim) or self._recover(entry.claim, entry, now)).entry = entry
        claims = self.claims.get(key, {})
        for claim in [claim for claim, kept in claims.items() if kept.entry or claim == entry.claim]:
            self.advance(claim, life.trigger_for(claim, entry), now)
        is_cut_short = entry.given_up or decision.ended is Ending.LOST
        if (
            is_cut_short
            or key in self._unconfirmed
            or any(k.phase is Phase.RETIRING for k in claims.values())
        ):
            self._seek_confirmation(entry, now)
        if decision.over:
            self._stop_watching(key)
        else:
            self.living[key] = None if decision.running else self.living.get(key) or now.steady_us
            self._watch(entry, self._view.snapshot, now)

    def on_notice(self, owner: str, notice: m.Notice, now: Instant) -> None:
        """Move placements off a link whose terms have changed, or tell its owner that they can stay.

        Claims that do not run yet are passed over: the owner asks about them again.
        """
        staying = []
        for claims, may_stay in (notice.leave, False), (notice.check, True):
            for claim in claims:
                kept = self._find(claim)
                if not (kept and kept.entry and kept.phase in (Phase.RUNNING, Phase.LAPSED)):
                    continue
                if may_stay and self._meets_deadline(kept.entry):
                    staying.append(claim)
                elif kept.phase is Phase.RUNNING:
                    self._proposer.order_move(kept.entry, now)
                else:
                    self.advance(claim, Trigger.MUST_LEAVE, now)
                    self._seek_confirmation(kept.entry, now)
        if staying:
            self._router.send(owner, m.Stay(tuple(staying), notice.record.revision))

    def forget(self, key: RequestKey) -> None:
        """Drop a request that the registry has forgotten. Its claims go on to the ends of their phases."""
        self._stop_watching(key)
        self._unconfirmed.pop(key, None)
        self._scheduler.cancel(self._ask_to_confirm, key)

    # Healing.

    def follow_links(self, returned: Set[str], now: Instant) -> None:
        """After a change of links, catch up the satellites in `returned`, and review every placement."""
        if returned:
            self.await_news_from(returned, now)
            self.renewals.catch_up(returned)
            for key, (_, unconfirmed) in self._unconfirmed.items():
                if not returned.isdisjoint(unconfirmed):
                    self._scheduler.bulk(now.steady_us, self._ask_to_confirm, key)
            for owner, claim in self._unreleased:
                if owner in returned:  # a restart has given the claim a new lease
                    self._router.send(owner, m.Release(claim))
        snapshot = self._view.snapshot
        for key in self.living:
            self._watch(self._entries[key], snapshot, now)

    def await_news_from(self, returned: Set[str], now: Instant) -> None:
        """Put off healing what these satellites follow: they may have healed it, and are about to say so."""
        self._returns = [earlier for earlier in self._returns if earlier[0] > now.steady_us]
        self._returns.append((now.steady_us + self._timing.settle_us, returned))

    def defends_against(self, heard: Entry, now: Instant) -> bool:
        """Whether `heard` is a failed twin that would end a sound placement which is kept here.

        That must never happen, so the placement is ordered to move, to outrank the twin.
        """
        known = None if heard.decision.running else self._entries.get(heard.key)
        if known and life.threatens(heard, known) and known.placement.ingress == self._router.satellite:
            self._proposer.order_move(known, now, to_outrank=heard.claim)
            return True
        return False

    def _watch(self, entry: Entry, snapshot: Snapshot, now: Instant) -> None:
        """Set when a placement is next to be healed: now if it is in trouble, or before motion ends it."""
        keeper = entry.placement.ingress
        is_ours = keeper == self._router.satellite
        is_in_trouble = is_ours and snapshot.trouble(entry.submission.request, entry.placement)
        if is_in_trouble or not entry.decision.running or not self._router.reaches(keeper):
            # One that cannot move is not given up while links change, so it need not hold up those that can.
            must_wait = entry.decision.running and self._has_no_way(entry)
            due_us = max(now.steady_us, self._view.calm_from_us) if must_wait else now.steady_us
            self._scheduler.bulk(due_us, self._heal, entry.key)
        elif is_ours and entry.ends_by_motion(snapshot.timeline):
            due_us = life.handover_due_us(entry, snapshot.timeline, self._timing.hold_us)
            self._scheduler.bulk(now.steady_us + max(0, due_us - now.common_us), self._heal, entry.key)
        else:
            self._scheduler.cancel(self._heal, entry.key)

    def _heal(self, key: RequestKey, now: Instant) -> None:
        """Move a placement if this satellite is its healer, or else remind the healer; then set the next try.

        The healer's answer corrects any satellite that is behind.
        """
        entry, router, timing, timeline = self._entries[key], self._router, self._timing, self._view.timeline
        own = self._view.record_of(router.satellite)
        if not router.recipients.concerns(entry):
            return
        step_us = timeline.next_step_us(now.common_us)
        again_us = now.steady_us + (soonest(timing.settle_us, step_us and step_us - now.common_us) or 1)
        is_a_gap = step_us and life.cause_to_move(entry, self._view.snapshot) is Cause.SETTING
        last_try_us = (self.living[key] or now.steady_us) + (
            timeline.longest_gap_us if is_a_gap else timing.down_us
        )
        healer, followers = router.recipients.healer(entry), router.recipients.followers(entry)

        if not (own and own.ready):
            self._scheduler.bulk(again_us, self._heal, key)
        elif healer == router.satellite and (heard_us := self._news_due_us(followers)) > now.steady_us:
            self._scheduler.bulk(heard_us, self._heal, key)
        else:
            if healer == router.satellite:
                self._proposer.move(entry, now, is_last_try=now.steady_us >= last_try_us)
            else:
                router.send(healer, m.Announce(entry))
            # Room may come free at any time. A destination comes in reach only with a change of links.
            due_us = max(again_us, last_try_us) if self._has_no_way(entry) else again_us
            self._scheduler.bulk(due_us, self._heal, key)

    def _has_no_way(self, entry: Entry) -> bool:
        destination = entry.submission.request.destination
        return bool(destination) and self._view.reachable.isdisjoint(destination)

    def _news_due_us(self, followers: Iterable[str]) -> int:
        others = set(followers) - {self._router.satellite}
        return max([at_us for at_us, returned in self._returns if not others.isdisjoint(returned)], default=0)

    def _stop_watching(self, key: RequestKey) -> None:
        self.living.pop(key, None)
        self._scheduler.cancel(self._heal, key)

    # News that every covering satellite must be known to have: that a placement was replaced, or cut short.

    def on_announce_ack(self, sender: str, stamp: Stamp, now: Instant) -> None:
        entry, unconfirmed = self._unconfirmed.get(stamp.key, (None, []))
        if entry and entry.stamp == stamp and sender in unconfirmed:
            unconfirmed.remove(sender)
            if not unconfirmed:
                self._ask_to_confirm(stamp.key, now)

    def _seek_confirmation(self, entry: Entry, now: Instant) -> None:
        earlier, unconfirmed = self._unconfirmed.get(entry.key, (None, []))
        if not (earlier and earlier.stamp == entry.stamp):
            recipients, claims = self._router.recipients, self.claims.get(entry.key, {}).values()
            told = chain(
                recipients.told(entry), *((*k.told, *recipients.told(k.entry)) for k in claims if k.entry)
            )
            unconfirmed = [
                satellite for satellite in dict.fromkeys(told) if satellite != self._router.satellite
            ]
            self._scheduler.task(now.steady_us, self._ask_to_confirm, entry.key)
        self._unconfirmed[entry.key] = entry, unconfirmed
        self._registry.pinned.add(entry.key)

    def _ask_to_confirm(self, key: RequestKey, now: Instant) -> None:
        entry, unconfirmed = self._unconfirmed[key]
        for satellite in filter(self._router.reaches, unconfirmed):
            self._router.send(satellite, m.Announce(entry, confirm=True))
            self._scheduler.bulk(now.steady_us + self._timing.resend_us, self._ask_to_confirm, key)
        if not unconfirmed:
            del self._unconfirmed[key]
            self._scheduler.cancel(self._ask_to_confirm, key)
            for claim in list(self.claims.get(key, ())):
                self.advance(claim, Trigger.CONFIRMED, now)
            self._registry.unpin(key, now)

    # Releasing. Whoever asked may want the room next, so it waits until that is free; but not for the dead.

    def give_up(self, entry: Entry, now: Instant) -> None:
        """Release a request for a client.

        Any covering satellite frees what is released there, and waits on no dead keeper.
        """
        is_completed = entry.decision.ended is Ending.COMPLETED
        if not (is_completed or entry.given_up):
            self._router.announce(life.released(entry, self._router.satellite, now.common_us))
        if is_completed or entry.claim is None:
            self._effects.freed.append(entry.key)
            return
        if not self._find(entry.claim):
            self._keep(entry.claim, self._usages(entry.submission.request, entry.placement), now.steady_us)
        self.advance(entry.claim, Trigger.GIVEN_UP, now)

    def on_release_ack(self, owner: str, claim: Claim, now: Instant) -> None:
        self._unreleased.pop((owner, claim), None)
        if (kept := self._find(claim)) and kept.phase is Phase.RELEASING:
            kept.leases_until_us.pop(owner, None)
            if not kept.leases_until_us:
                self.advance(claim, Trigger.FREED, now)

    def _release(self, claim: Claim, kept: Kept, now: Instant) -> None:
        """Tell the owners in reach to let go of a claim.

        A message that is lost is sent again only to an owner that returns. Otherwise the lease runs out.
        """
        self._unreleased.update({(owner, claim): None for owner in kept.leases_until_us})
        while len(self._unreleased) > MAX_UNCONFIRMED:
            self._unreleased.popitem(last=False)
        kept.leases_until_us = {s: us for s, us in kept.leases_until_us.items() if self._router.reaches(s)}
        for owner in kept.leases_until_us:
            self._router.send(owner, m.Release(claim))
        self._scheduler.task(
            now.steady_us + self._timing.reply_us * bool(kept.leases_until_us), self._on_time_up, claim
        )

    # Each claim's own timers and particulars.

    def _offer(self, claim: Claim, now: Instant) -> None:
        self._router.send(claim.agent, m.Accept(claim))
        self._scheduler.task(now.steady_us + self._timing.resend_us, self._offer, claim)

    def _replan(self, claim: Claim, now: Instant) -> None:
        entry, kept = self._entries.get(claim.key), self._find(claim)
        if self._replan_every_us and entry and entry.claim == claim and kept and kept.phase is Phase.RUNNING:
            self._scheduler.bulk(now.steady_us + self._replan_every_us, self._replan, claim)
            self._proposer.offer_move(entry, now)

    def _wait_until(self, at_us: int, claim: Claim) -> None:
        self._scheduler.deadline(at_us, self._on_time_up, claim)

    def _on_time_up(self, claim: Claim, now: Instant) -> None:
        self.advance(claim, Trigger.TIME_UP, now)

    def _recover(self, claim: Claim, entry: Entry, now: Instant) -> Kept:
        """Keep a claim again from its entry after a restart.

        The entry's lease is all that is known of the owners'.
        """
        left_us = min(at_least(self._timing.lease_us), entry.lease_until_us - now.common_us)
        usages = self._usages(entry.submission.request, entry.placement)
        kept = self._keep(claim, usages, now.steady_us + left_us)
        kept.assured_us += int(abs(left_us) * MAX_DRIFT) + MAX_SKEW_US  # by then it is over on every clock
        return kept

    def _meets_deadline(self, entry: Entry) -> bool:
        request = entry.submission.request
        if self._view.topology.orbiting:
            return True  # no delay can be changed there, and the lease already ends where motion's would
        delay_us = footprint(self._view.topology, request, entry.placement, timed=False).delay_us
        return request.max_delay_us is None or delay_us <= request.max_delay_us

    def _usages(self, request: Request, placement: Placement) -> dict[str, Amounts]:
        """Each owner's part of a placement, in the route's order. The keeper is first even if it has none."""
        topology = self._view.topology
        usage = footprint(topology, request, placement, timed=False).usage
        owners = {placement.ingress, *(resource.owner for resource in usage)}
        return {
            satellite: MappingProxyType({r: usage.get(r, 0) for r in topology.owned[satellite]})
            for satellite in dict.fromkeys(chain(*placement.routes))
            if satellite in owners
        }

    def _keep(self, claim: Claim, owners: Iterable[str], until_us: int) -> Kept:
        self.claims.setdefault(claim.key, {})[claim] = kept = Kept(dict.fromkeys(owners, until_us), until_us)
        self._wait_until(until_us, claim)
        return kept

    def _find(self, claim: Claim) -> Kept | None:
        return self.claims[claim.key].get(claim) if claim.key in self.claims else None

    def _forget_claim(self, claim: Claim) -> None:
        del self.claims[claim.key][claim]
        if not self.claims[claim.key]:
            del self.claims[claim.key]
        self._scheduler.cancel(self._on_time_up, claim)
        self._scheduler.cancel(self._replan, claim)

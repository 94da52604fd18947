"""The keeper's role: the ingress reserves for a placement, renews it and gives it up.

`placement_life` has the phases. The keeper counts each owner's lease from when it asked, and the owner from
when it heard. So the keeper sees a placement lapse before any owner frees a part of it.
"""

from dataclasses import dataclass
from itertools import chain
from types import MappingProxyType

from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.protocol.clock import Instant, Timers, assured_until_us
from dvnfp.protocol.entry import Claim, Entry, RequestKey
from dvnfp.protocol.keeping.placement_life import TRANSITIONS, Cue, Phase, cue_for, lapsed, renewed
from dvnfp.protocol.keeping.releases import Releases
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.messages import Accept, Commit, CommitAck, Hold, Notice, Proposal, Share, Stay
from dvnfp.protocol.timing import MAX_DRIFT, MAX_SKEW_US, Timing, at_least


@dataclass(slots=True)
class _Kept:
    leases_until_us: dict[str, int]  # by owner
    assured_us: int  # the lease that others have been told of ends by then
    phase: Phase = Phase.HOLDING
    entry: Entry | None = None  # once the agent has announced it
    empty_us: int = 0  # after a move, when the last payload will have come out


class Keeper:
    def __init__(self, view: View, post: Post, releases: Releases, timing: Timing) -> None:
        self._view = view
        self._post = post
        self._releases = releases
        self._timing = timing
        self._kept: dict[RequestKey, dict[Claim, _Kept]] = {}
        self._timers: Timers[Claim] = Timers()

    def __len__(self) -> int:
        return len(self._kept)

    def on_proposal(self, proposal: Proposal, now: Instant) -> None:
        claim, revisions = proposal.claim, dict(proposal.revisions)
        if self._find(claim):
            return
        usages = self._usages(proposal.request, proposal.placement)
        self._keep(claim, usages, now.steady_us + at_least(self._timing.hold_us))
        shares = tuple(Share(owner, usage, revisions.get(owner, 0)) for owner, usage in usages.items())
        self._post.send(shares[0].owner, Hold(claim, proposal.replaces, proposal.request.end_us, shares, ()))

    def advance(self, claim: Claim, cue: Cue, now: Instant) -> None:
        """Follow the table, and begin what the next phase is for."""
        if not (kept := self._find(claim)) or cue not in TRANSITIONS[kept.phase]:
            return
        was, kept.phase = kept.phase, TRANSITIONS[kept.phase][cue]
        match kept.phase:
            case Phase.OFFERED:
                self._timers.set(claim, now.steady_us)
            case Phase.RUNNING if was is not Phase.RUNNING and self._is_pressing(kept, now):
                self._timers.set(claim, now.steady_us)
            case Phase.RUNNING:
                self._visit_later(claim, kept, now)
            case Phase.LAPSED:
                self._timers.set(claim, max(kept.assured_us, now.steady_us + self._timing.lease_us))
            case Phase.RETIRING:
                if was is Phase.RUNNING and kept.entry and not self._view.damage.breaks(kept.entry.placement):
                    delay_us = kept.entry.decision.spans[-1].delay_us
                    kept.empty_us = now.steady_us + delay_us + self._timing.resend_us
                self._timers.set(claim, kept.assured_us)
            case Phase.EMPTYING:
                kept.assured_us = min(kept.assured_us, kept.empty_us)
                self._timers.set(claim, kept.assured_us)
            case Phase.RELEASED:
                self._releases.begin(claim, kept.leases_until_us, now)
                self._forget(claim)
            case Phase.GONE:
                self._forget(claim)

    def on_news(self, entry: Entry, now: Instant) -> bool:
        """Returns whether something now waits for every covering satellite to confirm the entry."""
        if entry.claim and entry.claim.keeper == self._post.satellite and not entry.decision.over:
            (self._find(entry.claim) or self._recover(entry.claim, entry, now)).entry = entry
        claims = self._kept.get(entry.key, {})
        for claim in [claim for claim, kept in claims.items() if kept.entry or claim == entry.claim]:
            self.advance(claim, cue_for(claim, entry), now)
        return any(kept.phase is Phase.RETIRING for kept in claims.values())

    def on_confirmed(self, key: RequestKey, now: Instant) -> None:
        for claim in list(self._kept.get(key, ())):
            self.advance(claim, Cue.CONFIRMED, now)

    def on_commit_ack(self, owner: str, ack: CommitAck, now: Instant) -> None:
        until_us = ack.asked_us + at_least(self._timing.lease_us)
        for claim in ack.committed:
            if (kept := self._find(claim, Phase.RUNNING)) and owner in kept.leases_until_us:
                kept.leases_until_us[owner] = max(kept.leases_until_us[owner], until_us)
                self._extend(kept, now)

    def on_notice(self, owner: str, notice: Notice, now: Instant) -> list[Entry]:
        """Returns the placements that must leave. The owner asks again about those not yet running."""
        leaving, staying = [], []
        for claims, may_stay in (notice.leave, False), (notice.check, True):
            for claim in claims:
                if (kept := self._find(claim)) and kept.entry and kept.phase in (Phase.RUNNING, Phase.LAPSED):
                    if may_stay and self._meets_deadline(kept.entry):
                        staying.append(claim)
                    else:
                        self.advance(claim, Cue.MUST_LEAVE, now)
                        leaving.append(kept.entry)
        if staying:
            self._post.send(owner, Stay(tuple(staying), notice.record.revision))
        return leaving

    def free(self, entry: Entry, now: Instant) -> None:
        """Any covering satellite frees what a client releases there, so that it waits on no dead keeper."""
        assert entry.claim
        self._releases.begin(entry.claim, self._usages(entry.submission.request, entry.placement), now)

    def tend(self, now: Instant) -> None:
        """Say again what has not been answered, and give up what has run out."""
        commits: dict[str, list[Claim]] = {}
        for claim in self._timers.pop_due(now.steady_us):
            kept = self._kept[claim.key][claim]
            if kept.phase is Phase.RUNNING and kept.entry and now.steady_us >= kept.assured_us:
                # The registry's clock is the common one, and has normally seen to this already.
                lapsed_us = now.common_us - (now.steady_us - kept.assured_us)
                self._post.announce(lapsed(kept.entry, self._post.satellite, lapsed_us))
            elif now.steady_us >= kept.assured_us:
                self.advance(claim, Cue.LEASE_OVER, now)
            elif kept.phase is Phase.OFFERED:
                self._post.send(claim.agent, Accept(claim))
                self._visit_later(claim, kept, now)
            else:
                self._extend(kept, now)
                for owner, until_us in kept.leases_until_us.items():
                    if until_us - now.steady_us <= self._timing.renew_us:
                        commits.setdefault(owner, []).append(claim)
                self._visit_later(claim, kept, now)
        for owner, claims in commits.items():
            self._post.send(owner, Commit(tuple(claims), now.steady_us))

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

    def _recover(self, claim: Claim, entry: Entry, now: Instant) -> _Kept:
        """After a restart, the entry's lease is all that is known of the owners'."""
        left_us = min(at_least(self._timing.lease_us), entry.lease_until_us - now.common_us)
        usages = self._usages(entry.submission.request, entry.placement)
        kept = self._keep(claim, usages, now.steady_us + left_us)
        kept.assured_us += int(abs(left_us) * MAX_DRIFT) + MAX_SKEW_US  # by then it is over on every clock
        return kept

    def _is_pressing(self, kept: _Kept, now: Instant) -> bool:
        """Whether its holds need renewing, and are too old to wait until the next resend."""
        age_us = at_least(self._timing.hold_us) - (kept.assured_us - now.steady_us)
        return kept.entry is not None and kept.entry.needs_renewal and age_us > self._timing.settle_us

    def _extend(self, kept: _Kept, now: Instant) -> None:
        """Announce the longer lease, once every owner has granted it. Nobody vouches for what is broken."""
        lapse_us = min(kept.leases_until_us.values())
        if kept.entry and lapse_us > kept.assured_us and not self._view.damage.breaks(kept.entry.placement):
            kept.assured_us = lapse_us
            until_us = assured_until_us(now, lapse_us - now.steady_us)
            self._post.announce(renewed(kept.entry, until_us, self._view.timeline))

    def _meets_deadline(self, entry: Entry) -> bool:
        request = entry.submission.request
        if self._view.topology.orbiting:
            return True  # no delay can be changed there, and the lease already ends where motion's would
        delay_us = footprint(self._view.topology, request, entry.placement, timed=False).delay_us
        return request.max_delay_us is None or delay_us <= request.max_delay_us

    def _visit_later(self, claim: Claim, kept: _Kept, now: Instant) -> None:
        if kept.entry and not kept.entry.needs_renewal:
            wanted_us = kept.assured_us
        else:
            wanted_us = max(now.steady_us + 1, kept.assured_us - self._timing.renew_us)
        # Rounded up to a whole resend, so that commits share their messages.
        self._timers.set(claim, min(kept.assured_us, wanted_us - wanted_us % -self._timing.resend_us))

    def _usages(self, request: Request, placement: Placement) -> dict[str, Amounts]:
        """Each owner's part, in the order that the route meets them. The keeper is first even with none."""
        topology = self._view.topology
        usage = footprint(topology, request, placement, timed=False).usage
        owners = {placement.ingress, *(resource.owner for resource in usage)}
        return {
            satellite: MappingProxyType({r: usage.get(r, 0) for r in topology.owned[satellite]})
            for satellite in dict.fromkeys(chain(*placement.routes))
            if satellite in owners
        }

    def _keep(self, claim: Claim, usages: dict[str, Amounts], until_us: int) -> _Kept:
        self._kept.setdefault(claim.key, {})[claim] = kept = _Kept(dict.fromkeys(usages, until_us), until_us)
        self._timers.set(claim, until_us)
        return kept

    def _find(self, claim: Claim, phase: Phase | None = None) -> _Kept | None:
        kept = self._kept[claim.key].get(claim) if claim.key in self._kept else None
        return kept if kept and phase in (None, kept.phase) else None

    def _forget(self, claim: Claim) -> None:
        del self._kept[claim.key][claim]
        if not self._kept[claim.key]:
            del self._kept[claim.key]
        self._timers.cancel(claim)

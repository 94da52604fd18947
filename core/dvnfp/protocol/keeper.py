"""The keeper's role: the ingress reserves for a placement, renews it and gives it up.

    HOLDING --Grant--> OFFERED --the agent's Announce--> RUNNING --End--> RELEASING

The keeper counts each owner's lease from when it asked, and the owner from when it heard. So the keeper
sees a placement lapse before any owner frees a part of it.
"""

from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain

from dvnfp.model.decision import Ending
from dvnfp.model.placement import footprint
from dvnfp.model.topology import Topology
from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import MAX_DRIFT, MAX_SKEW_US, Instant, Timers
from dvnfp.protocol.messages import (
    Accept,
    Claim,
    Commit,
    CommitAck,
    Entry,
    Hold,
    Proposal,
    Release,
    Share,
)
from dvnfp.protocol.post import Post
from dvnfp.scenario import ProtocolSettings


class _Phase(Enum):
    HOLDING = auto()
    OFFERED = auto()
    RUNNING = auto()
    RELEASING = auto()


@dataclass(slots=True)
class _Kept:
    leases_until_us: dict[str, int]  # by owner; while releasing, the owners that have not confirmed it
    phase: _Phase = _Phase.HOLDING
    entry: Entry | None = None  # once the agent has announced it

    @property
    def lapse_us(self) -> int:
        return min(self.leases_until_us.values())


class Keeper:
    def __init__(self, topology: Topology, post: Post, settings: ProtocolSettings) -> None:
        self._topology = topology
        self._post = post
        self._hold_us = s_to_us(settings.hold_s * (1 - MAX_DRIFT))
        self._lease_us = s_to_us(settings.lease_s * (1 - MAX_DRIFT))
        self._renew_with_us_left = self._lease_us * 2 // 3
        self._reply_timeout_us = s_to_us(settings.reply_timeout_s)
        self._resend_us = self._reply_timeout_us // 4
        self._kept: dict[Claim, _Kept] = {}
        self._timers: Timers[Claim] = Timers()

    def __len__(self) -> int:
        return len(self._kept)

    def on_proposal(self, proposal: Proposal, now: Instant) -> None:
        if proposal.claim in self._kept:
            return
        shares = self._shares(proposal)
        until_us = now.steady_us + self._hold_us
        self._kept[proposal.claim] = _Kept({share.owner: until_us for share in shares})
        self._timers.set(proposal.claim, until_us)
        self._post.send(shares[0].owner, Hold(proposal.claim, proposal.request.end_us, shares, ()))

    def on_grant(self, claim: Claim, now: Instant) -> None:
        kept = self._kept.get(claim)
        if kept is not None and kept.phase is _Phase.HOLDING:
            kept.phase = _Phase.OFFERED
            self._timers.set(claim, now.steady_us)

    def on_conflict(self, claim: Claim) -> None:
        """The refusal has already released what was held."""
        if claim in self._kept and self._kept[claim].phase is _Phase.HOLDING:
            self._forget(claim)

    def on_news(self, entry: Entry, now: Instant) -> None:
        claim = entry.claim
        if claim is None or claim.keeper != self._post.satellite:
            return
        kept = self._kept.get(claim)
        if not entry.decision.running:
            # Completed, as a rule, and then each owner frees its part unasked. But a release came first.
            if kept is not None and kept.phase is _Phase.RELEASING:
                self._finish(claim)
            self._forget(claim)
        elif kept is not None and kept.phase is _Phase.OFFERED:
            kept.phase, kept.entry = _Phase.RUNNING, entry
            if kept.lapse_us - now.steady_us < 2 * self._reply_timeout_us:
                self._timers.set(claim, now.steady_us)  # its holds are too old to wait for the beat
            else:
                self._visit_later(claim, now)
        else:
            self._post.announce(entry.ended(Ending.LOST, entry.decision.start_us))

    def on_commit_ack(self, owner: str, ack: CommitAck, now: Instant) -> None:
        for claim in ack.committed:
            kept = self._kept.get(claim)
            if kept is not None and owner in kept.leases_until_us:
                kept.leases_until_us[owner] = max(kept.leases_until_us[owner], ack.asked_us + self._lease_us)
        for claim in ack.unknown:
            kept = self._kept.get(claim)
            if kept is not None and kept.entry is not None and kept.phase is _Phase.RUNNING:
                # An owner whose clock is ahead ends a placement a little before we do.
                end_us = kept.entry.decision.end_us
                if end_us is None or end_us > now.common_us + MAX_SKEW_US:
                    self._lose(claim, now.common_us)

    def on_end(self, claim: Claim, now: Instant) -> None:
        kept = self._kept.get(claim)
        if kept is not None and kept.phase is not _Phase.RELEASING:
            self._release(claim, Ending.RELEASED, now.common_us)
            # Whoever asked may want the room next, so wait until it is free; but not for a dead owner.
            self._timers.set(claim, now.steady_us + self._reply_timeout_us)

    def on_release_ack(self, owner: str, claim: Claim) -> None:
        kept = self._kept.get(claim)
        if kept is not None and kept.phase is _Phase.RELEASING:
            kept.leases_until_us.pop(owner, None)
            if not kept.leases_until_us:
                self._finish(claim)

    def tend(self, now: Instant) -> None:
        """Say again what has not been answered, and give up what has lapsed."""
        commits: dict[str, list[Claim]] = {}
        for claim in self._timers.pop_due(now.steady_us):
            kept = self._kept[claim]
            if kept.phase is _Phase.RELEASING:
                self._finish(claim)
            elif now.steady_us >= kept.lapse_us:
                # It ended when it lapsed, however much later a stalled keeper finds out.
                self._lose(claim, now.common_us - (now.steady_us - kept.lapse_us))
            else:
                if kept.phase is _Phase.OFFERED:
                    self._post.send(claim.agent, Accept(claim))
                else:
                    for owner, until_us in kept.leases_until_us.items():
                        if until_us - now.steady_us <= self._renew_with_us_left:
                            commits.setdefault(owner, []).append(claim)
                self._visit_later(claim, now)
        for owner, claims in commits.items():
            self._post.send(owner, Commit(tuple(claims), now.steady_us))

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

    def _visit_later(self, claim: Claim, now: Instant) -> None:
        kept = self._kept[claim]
        lapse_us = kept.lapse_us
        end_us = kept.entry.decision.end_us if kept.entry else None
        if end_us is not None and end_us - now.common_us + MAX_SKEW_US < lapse_us - now.steady_us:
            wanted_us = lapse_us  # its leases will outlast it
        else:
            wanted_us = max(now.steady_us + self._resend_us, lapse_us - self._renew_with_us_left)
        # Rounded up to a beat, so that commits share their messages.
        self._timers.set(claim, min(lapse_us, wanted_us - wanted_us % -self._resend_us))

    def _shares(self, proposal: Proposal) -> tuple[Share, ...]:
        """Each owner's part, in the order that the route meets them. The keeper is first even with none."""
        placement = proposal.placement
        usage = footprint(self._topology, proposal.request, placement).usage
        owners = {placement.ingress, *(resource.owner for resource in usage)}
        return tuple(
            Share(
                satellite, {resource: usage.get(resource, 0) for resource in self._topology.owned[satellite]}
            )
            for satellite in dict.fromkeys(chain(*placement.routes))
            if satellite in owners
        )

    def _release(self, claim: Claim, ending: Ending, at_us: int) -> None:
        kept = self._kept[claim]
        for owner in kept.leases_until_us:
            self._post.send(owner, Release(claim))
        kept.phase, kept.entry = _Phase.RELEASING, kept.entry and kept.entry.ended(ending, at_us)

    def _lose(self, claim: Claim, at_us: int) -> None:
        entry = self._kept[claim].entry
        if entry and entry.decision.end_us is not None and entry.decision.end_us <= at_us:
            self._forget(claim)  # its lifetime was over first
        else:
            self._release(claim, Ending.LOST, at_us)
            self._finish(claim)

    def _finish(self, claim: Claim) -> None:
        if entry := self._kept[claim].entry:
            self._post.announce(entry)
        self._forget(claim)

    def _forget(self, claim: Claim) -> None:
        self._kept.pop(claim, None)
        self._timers.cancel(claim)

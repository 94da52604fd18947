"""The deciding agent's role: Algorithm 1 for one request at a time, with no rounds to wait for.

    register --> plan --> propose --Accept--> placed
                  ^ |        |
                  | |        +--Conflict or silence--> pause, then plan again
                  | +--nothing fits--> refresh; local if still nothing fits

There is no limit on attempts, only on time. A move goes the same way, without registering, and is
lost where a new request would go local; but a handover is left for the healer to try again.
"""

import random
from dataclasses import dataclass, field
from itertools import chain, count

from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.placement import footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.model.units import s_to_us
from dvnfp.planners.attempt import NoPlan, Plan, conclude
from dvnfp.planners.handover import OF_THE_MOMENT, delay_at_us
from dvnfp.protocol.clock import MAX_DRIFT, Instant, Timers, assured_until_us
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Submission
from dvnfp.protocol.messages import Conflict, End, Proposal, Refresh, Register
from dvnfp.protocol.planning import Planning
from dvnfp.protocol.post import Post
from dvnfp.protocol.view import View
from dvnfp.scenario import ProtocolSettings

# Nothing is sent until a step ends, so with a slow planner a long step would outlast its own timeouts.
_PLANS_A_STEP = 32
_FOR_WANT_OF_LINKS = (Reason.NO_ROUTE, Reason.DEADLINE, Reason.NO_ROOM)


@dataclass(frozen=True, slots=True)
class _Open:
    """A proposal that awaits its answer."""

    claim: Claim
    plan: Plan
    sent_us: int
    lease_until_us: int  # on the common clock: no hold made for it expires sooner


@dataclass(slots=True)
class _Pending:
    submission: Submission
    began_us: int
    give_up_us: int
    doubt_before_us: int  # state from before this is too old to send the request local on
    assigned: bool = False
    release_wanted: bool = False
    proposals: int = 0
    conflicts: int = 0
    paused_until_us: int = 0
    open: _Open | None = None
    refreshing: set[str] = field(default_factory=set)
    generation: int = 0
    moving: Entry | None = None
    credit: Amounts = field(default_factory=dict)  # what the placement that is moving is thought to hold

    @property
    def unhurried_us(self) -> int:
        """For this long it competes for the last of a resource. Then it avoids races, if it can."""
        return (self.give_up_us - self.began_us) // 10


class Proposer:
    def __init__(
        self,
        planning: Planning,
        view: View,
        post: Post,
        settings: ProtocolSettings,
        rng: random.Random,
    ) -> None:
        self._planning = planning
        self._view = view
        self._post = post
        self._rng = rng
        self._decision_limit_us = s_to_us(settings.decision_limit_s)
        self._reply_timeout_us = s_to_us(settings.reply_timeout_s)
        self._pause_us = s_to_us(settings.conflict_pause_s)
        self._hold_us = s_to_us(settings.hold_s * (1 - MAX_DRIFT))
        self._serials = count(1)
        self._pending: dict[RequestKey, _Pending] = {}
        self._timers: Timers[RequestKey] = Timers()
        self._give_ups: Timers[RequestKey] = Timers()
        self._plans_at: dict[int, int] = {}  # how many were made at the latest instant
        # By owner: when we last asked it for its record, and when we had asked for the last that came.
        self._asked_us: dict[str, int] = {}
        self._fresh_as_of_us: dict[str, int] = {}

    def __contains__(self, key: RequestKey) -> bool:
        return key in self._pending

    def __len__(self) -> int:
        return len(self._pending)

    def submit(self, submission: Submission, now: Instant, since_us: int) -> None:
        """Its time counts from `since_us`, on the steady clock."""
        give_up_us = since_us + self._decision_limit_us
        if (end_us := submission.request.end_us) is not None:
            give_up_us = min(give_up_us, now.steady_us + end_us - now.common_us)
        self._pending[submission.key] = _Pending(
            submission, began_us=now.steady_us, give_up_us=give_up_us, doubt_before_us=now.steady_us
        )
        self._give_ups.set(submission.key, give_up_us)
        # A client whose clock is ahead sends early, before the last slot's placements have ended.
        self._wake_in(
            self._pending[submission.key], max(0, submission.request.arrival_us - now.common_us), now
        )

    def move(self, entry: Entry, now: Instant, *, to_outrank: Claim | None = None) -> None:
        if entry.key not in self._pending:
            self.submit(entry.submission, now, now.steady_us)
            pending = self._pending[entry.key]
            pending.moving, pending.assigned = entry, True
            request = entry.submission.request
            pending.credit = footprint(self._view.topology, request, entry.placement, timed=False).usage
        pending = self._pending[entry.key]
        for claim in filter(None, (entry.claim, to_outrank)):
            pending.generation = max(pending.generation, claim.generation + 1)

    def release_once_decided(self, key: RequestKey) -> None:
        self._pending[key].release_wanted = True

    def on_assign(self, key: RequestKey, now: Instant) -> None:
        pending = self._pending.get(key)
        if pending and not pending.assigned:
            pending.assigned = True
            self._wake_in(pending, 0, now)

    def on_accept(self, claim: Claim, now: Instant) -> bool:
        """Whether it answers an open proposal, in time for its holds to be safely committed."""
        pending = self._pending.get(claim.key)
        if not pending or not pending.open or pending.open.claim != claim:
            return False
        if now.steady_us >= min(pending.open.sent_us + self._reply_timeout_us, pending.give_up_us):
            return False
        if (end_us := pending.submission.request.end_us) is not None and now.common_us >= end_us:
            return False
        accepted, plan, timeline = pending.open, pending.open.plan, self._view.timeline
        if timeline.frame.orbiting:
            # It was planned on the longest delays to come, and a step may have passed since.
            delay_us = delay_at_us(timeline, pending.submission.request, plan.placement, now.common_us)
            if delay_us is None:
                self._wake_in(pending, 0, now)
                return True
            plan = plan._replace(delay_us=delay_us)
        pending.open = None
        decision = self._conclude(pending, plan, now)
        entry = Entry(pending.submission, decision, claim, claim.keeper, now.common_us, now.common_us)
        entry = entry.leased_until(accepted.lease_until_us, timeline)
        if old := pending.moving:
            entry = old.followed_by(entry, handover=old.ends_by_motion(timeline))
        self._post.announce(entry)
        return True

    def on_conflict(self, conflict: Conflict, now: Instant) -> None:
        pending = self._pending.get(conflict.claim.key)
        if pending and pending.open and pending.open.claim == conflict.claim:
            if not conflict.holds_replaced:
                pending.credit = {r: n for r, n in pending.credit.items() if r.owner != conflict.record.owner}
            # Wait for the races that were open to settle, and their news to arrive. A slow refusal has.
            pending.paused_until_us = pending.open.sent_us + self._pause_for_us(pending)
            # No news comes from afar unasked, and the next plan is likely to go the same way.
            route = dict.fromkeys(chain(*pending.open.plan.placement.routes))
            distant = tuple(s for s in route if s not in self._view.near and self._post.reaches(s))
            pending.open = None
            pending.conflicts += 1
            pending.doubt_before_us = now.steady_us
            for_answers_us = pending.unhurried_us if self._refresh(pending, distant, now) else 0
            self._wake_in(pending, max(for_answers_us, pending.paused_until_us - now.steady_us), now)

    def on_refreshed(self, owner: str, asked_us: int, now: Instant) -> None:
        self._fresh_as_of_us[owner] = max(asked_us, self._fresh_as_of_us.get(owner, asked_us))
        for pending in self._pending.values():
            if owner in pending.refreshing and asked_us >= pending.doubt_before_us:
                pending.refreshing.remove(owner)
                if not pending.refreshing:
                    self._wake_in(pending, max(0, pending.paused_until_us - now.steady_us), now)

    def on_news(self, entry: Entry) -> bool:
        """The request is decided, here or by another covering agent. Returns whether to release it."""
        pending = self._pending.get(entry.key)
        if pending is None:
            return False
        old = pending.moving
        if old and old.claim == entry.claim and entry.decision.ended in (old.decision.ended, Ending.LAPSED):
            pending.moving = entry
            return False
        self._drop(pending)
        return pending.release_wanted

    def wake(self, now: Instant) -> None:
        """Take the next step for every request whose wait is over. They all see one snapshot."""
        for key in self._timers.pop_due(now.steady_us):
            pending = self._pending[key]
            unanswered = pending.open is not None
            self._abandon(pending)
            pending.refreshing.clear()
            if now.steady_us >= pending.give_up_us:
                self._give_up(pending, NoPlan(Reason.TIMED_OUT), now)
            elif (early_us := pending.submission.request.arrival_us - now.common_us) > 0:
                self._wake_in(pending, early_us, now)
            elif unanswered:
                # What it has just given up must be free again before it looks for room.
                pause_us = self._pause_for_us(pending)
                pending.doubt_before_us = now.steady_us + pause_us
                self._wake_in(pending, pause_us, now)
            elif pending.conflicts and self._can_yield(pending, now):
                self._wake_in(pending, self._pause_for_us(pending) // 3, now)
            elif self._plans_at.get(now.steady_us, 0) >= _PLANS_A_STEP:
                self._wake_in(pending, 1, now)
            elif pending.assigned:
                self._plans_at = {now.steady_us: self._plans_at.get(now.steady_us, 0) + 1}
                self._plan(pending, now)
            else:
                covering = filter(
                    self._post.reaches, self._post.audience.covering(pending.submission.request)
                )
                self._post.send(min(covering, default=self._post.satellite), Register(key))
                self._wake_in(pending, self._reply_timeout_us, now)

    def wait_us(self, now: Instant) -> int | None:
        return self._timers.wait_us(now.steady_us)

    def _plan(self, pending: _Pending, now: Instant) -> None:
        request, old = pending.submission.request, pending.moving
        setting = old if old and old.ends_by_motion(self._view.timeline) else None
        wary = pending.conflicts > 0 and now.steady_us - pending.began_us >= pending.unhurried_us
        plan, consulted = self._planning.plan(request, pending.credit, setting, now, wary=wary)
        if isinstance(plan, Plan):
            self._propose(pending, request, plan, now)
        elif plan.reason in _FOR_WANT_OF_LINKS and (wait_us := self._until_calm_us(pending, now)) > 0:
            self._wake_in(pending, min(wait_us, self._pause_us), now)
        elif plan.reason is Reason.NO_ROOM and self._refresh(pending, consulted, now):
            self._wake_in(pending, self._reply_timeout_us, now)
        else:
            self._give_up(pending, plan, now)

    def _until_calm_us(self, pending: _Pending, now: Instant) -> int:
        """Links that have only just gone may be back in a moment. The wait is short, and leaves it time."""
        patience_us = min(self._reply_timeout_us, (pending.give_up_us - pending.began_us) // 2)
        wait_us = min(self._view.calm_from_us, pending.began_us + patience_us) - now.steady_us
        return wait_us if wait_us > 0 and self._view.lacks_links() else 0

    def _propose(self, pending: _Pending, request: Request, plan: Plan, now: Instant) -> None:
        pending.proposals += 1
        old = pending.moving.claim if pending.moving else None
        claim = Claim(
            pending.submission.key,
            generation=pending.generation,
            agent=self._post.satellite,
            incarnation=self._post.incarnation,
            serial=next(self._serials),
            keeper=plan.placement.ingress,
        )
        pending.open = _Open(claim, plan, now.steady_us, assured_until_us(now, self._hold_us))
        revisions = tuple(self._view.revisions.items())
        self._post.send(claim.keeper, Proposal(claim, request, plan.placement, old, revisions))
        self._wake_in(pending, self._reply_timeout_us, now)

    def _refresh(self, pending: _Pending, owners: tuple[str, ...], now: Instant) -> bool:
        """Ask for the records that are in doubt; requests share one question. Returns whether any are."""
        for owner in owners:
            if self._fresh_as_of_us.get(owner, -1) < pending.doubt_before_us:
                pending.refreshing.add(owner)
                asked_us = self._asked_us.get(owner, -1)
                if asked_us < pending.doubt_before_us or asked_us + self._reply_timeout_us <= now.steady_us:
                    self._asked_us[owner] = now.steady_us
                    self._post.send(owner, Refresh(now.steady_us))
        return bool(pending.refreshing)

    def _give_up(self, pending: _Pending, why: NoPlan, now: Instant) -> None:
        me, decision = self._post.satellite, self._conclude(pending, why, now)
        if pending.moving and self._may_wait(pending.moving, why, now):
            self._drop(pending)
        elif pending.moving:
            detail = f"it could not be placed again: {why.detail or why.reason}"
            self._post.announce(pending.moving.ended(Ending.LOST, me, now.common_us, detail))
        else:
            self._post.announce(Entry(pending.submission, decision, None, me, now.common_us))

    def _may_wait(self, moving: Entry, why: NoPlan, now: Instant) -> bool:
        """A handover loses nothing by failing early. And what a gap in coverage takes may soon be back."""
        timeline = self._view.timeline
        if moving.decision.running:
            return moving.ends_by_motion(timeline)
        is_passing = why.reason is Reason.UNCOVERED or (
            why.reason in OF_THE_MOMENT and moving.ends_by_motion(timeline)
        )
        return is_passing and now.common_us < moving.lease_until_us + timeline.patience_us

    def _drop(self, pending: _Pending) -> None:
        key = pending.submission.key
        del self._pending[key]
        self._timers.cancel(key)
        self._give_ups.cancel(key)
        self._abandon(pending)

    def _conclude(self, pending: _Pending, plan: Plan | NoPlan, now: Instant) -> Decision:
        """The request stays pending, with no timer, until its own announcement or a better one arrives."""
        self._timers.cancel(pending.submission.key)
        return conclude(
            pending.submission.request,
            plan,
            agent=self._post.satellite,
            attempts=pending.proposals + isinstance(plan, NoPlan),
            conflicts=pending.conflicts,
            start_us=now.common_us,
        )

    def _abandon(self, pending: _Pending) -> None:
        if pending.open:
            self._post.send(pending.open.claim.keeper, End(pending.open.claim))
            pending.open = None

    def _can_yield(self, pending: _Pending, now: Instant) -> bool:
        """A retry that has time waits a while for requests here that have little: it would slow them."""
        little_us, soonest_us = self._reply_timeout_us // 2, self._give_ups.next_us or 0
        return (
            soonest_us - now.steady_us < little_us < pending.give_up_us - now.steady_us
            and now.steady_us - pending.began_us < little_us * 3 // 4
        )

    def _pause_for_us(self, pending: _Pending) -> int:
        return round(min(self._pause_us, pending.unhurried_us) * self._rng.uniform(1, 1.5))

    def _wake_in(self, pending: _Pending, wait_us: int, now: Instant) -> None:
        self._timers.set(pending.submission.key, min(now.steady_us + wait_us, pending.give_up_us))

"""The proposer's role: Algorithm 1 with no rounds to wait for. `request_life` has its phases."""

import random
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from dvnfp.limits import MAX_DETAIL_LENGTH, MAX_STORY
from dvnfp.model.decision import Cause, Decision, Reason
from dvnfp.model.placement import footprint
from dvnfp.model.resources import Amounts, Resource, add, subtract
from dvnfp.planners.attempt import NoPlan, Plan, conclude
from dvnfp.planners.handover import delay_at_us
from dvnfp.planners.participant import Overrun
from dvnfp.planners.snapshot import Move
from dvnfp.protocol.clock import NEVER_US, Instant, assured_until_us
from dvnfp.protocol.deciding.admission import Admission, may_wait_us
from dvnfp.protocol.deciding.planning import Planning
from dvnfp.protocol.deciding.refresher import Refresher
from dvnfp.protocol.deciding.registrars import Registrars
from dvnfp.protocol.deciding.request_life import Phase, Trigger, after
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Submission
from dvnfp.protocol.keeping import placement_life as life
from dvnfp.protocol.keeping.entries import Entries
from dvnfp.protocol.messages import Conflict, End, Proposal, Register
from dvnfp.protocol.parts import Parts
from dvnfp.protocol.timing import at_least, half_of, jittered
from dvnfp.scenario import Scenario

_FOR_WANT_OF_LINKS = (Reason.NO_ROUTE, Reason.DEADLINE, Reason.NO_ROOM)


class _Open(NamedTuple):
    """A proposal that awaits its answer."""

    claim: Claim
    plan: Plan
    sent: Instant
    counted: Amounts
    story: list[str]  # of how it was planned
    incarnations: dict[str, int]  # of its owners; what was sent to an earlier one is dropped


@dataclass(slots=True)
class _Pending:
    submission: Submission
    moving: Entry | None = None
    cause: Cause = Cause.DOWN  # of the move, as of its latest plan
    is_last_try: bool = False
    credit: Amounts = field(default_factory=dict)  # what the placement that is moving is thought to hold
    generation: int = 0
    phase: Phase = Phase.WAITING
    halfway_us: int = NEVER_US
    give_up_us: int = NEVER_US
    registrar: tuple[str, int] = "", 0  # the one that it is waiting for, and that one's incarnation
    assigned_by: str = ""  # the last that has answered
    open: _Open | None = None
    consulted: list[str] = field(default_factory=list)  # the owners that its last plan depended on
    doubt_before_us: int = 0  # their state from before this is too old to plan on again
    proposals: int = 0
    conflicts: list[str] = field(default_factory=list)  # a sentence for each
    release_wanted: bool = False


class Proposer:
    def __init__(self, parts: Parts, scenario: Scenario, planning: Planning, entries: Entries) -> None:
        self._view, self._router, self._scheduler, self._effects, self._timing = parts
        self._races = scenario.protocol.races
        self._planning = planning
        self._entries = entries
        self._rng = random.Random(f"{scenario.traffic.seed}/{parts.router.satellite}")
        self._admission = Admission[RequestKey](scenario.protocol.max_in_flight, parts.timing.settle_us)
        self._refresher = Refresher(parts.router, parts.timing)
        self.registrars = Registrars(parts)
        self._serials = count(1)
        self._pending: dict[RequestKey, _Pending] = {}
        self._proposed_safely = Counter[Resource]()  # and not yet answered

    def __contains__(self, key: RequestKey) -> bool:
        return key in self._pending

    def __len__(self) -> int:
        return len(self._pending)

    def room(self, now: Instant) -> int:
        return self._admission.room(now.steady_us)

    def submit(self, submission: Submission, now: Instant) -> None:
        self._pending[submission.key] = _Pending(submission)
        wait_us = min(self._timing.reply_us, may_wait_us(submission.request, now.common_us))
        self._admission.join(submission.key, now.steady_us + wait_us)
        self._tend_line(now)  # at once, so that the planner observes all of a batch before any plan

    def move(self, entry: Entry, now: Instant, *, is_last_try: bool) -> None:
        """Begin to move a placement, for whatever cause the view shows when the move is planned.

        If the cause has passed by then, the move is called off.
        """
        assert entry.claim
        if entry.key not in self._pending:
            held = footprint(self._view.topology, entry.submission.request, entry.placement, timed=False)
            self._pending[entry.key] = _Pending(entry.submission, entry, credit=held.usage)
            self._admit(self._pending[entry.key], now)
        pending = self._pending[entry.key]
        pending.generation = max(pending.generation, entry.claim.generation + 1)
        pending.is_last_try = is_last_try

    def order_move(self, entry: Entry, now: Instant, *, to_outrank: Claim | None = None) -> None:
        self.move(entry, now, is_last_try=False)
        pending = self._pending[entry.key]
        pending.cause = Cause.ORDERED
        if to_outrank:
            pending.generation = max(pending.generation, to_outrank.generation + 1)

    def offer_move(self, entry: Entry, now: Instant) -> None:
        """Ask the planner whether it would rather have this running placement elsewhere."""
        if entry.key not in self._pending and self._standing_cause(Cause.REPLANNED, entry) is Cause.REPLANNED:
            self.move(entry, now, is_last_try=False)
            self._pending[entry.key].cause = Cause.REPLANNED

    def review(self, now: Instant) -> None:
        """Stop waiting for the answers that a change in the view has made needless or impossible."""
        for pending in self._pending.values():
            if pending.open and self._is_broken(pending.open):
                self._abandon(pending)
                self._advance(pending, Trigger.PLAN_BROKEN, now)
            elif pending.phase is Phase.REFRESHING and not self._in_doubt(pending):
                self._advance(pending, Trigger.REFRESHED, now)
            elif pending.phase is Phase.REGISTERING and self._has_gone(*pending.registrar):
                self._advance(pending, Trigger.WAIT_OVER, now)

    def release_once_decided(self, key: RequestKey, now: Instant) -> None:
        """Mark a pending request to be released as soon as it is decided.

        It is admitted out of turn, since whoever asked is waiting too.
        """
        pending = self._pending[key]
        pending.release_wanted = True
        if pending.phase is Phase.WAITING:
            self._admission.leave(key)
            self._admit(pending, now)

    def on_assign(self, registrar: str, key: RequestKey, now: Instant) -> None:
        if (pending := self._pending.get(key)) and pending.registrar[0] == registrar:
            pending.assigned_by = registrar
            self._advance(pending, Trigger.ASSIGNED, now)

    def on_accept(self, claim: Claim, now: Instant) -> bool:
        """Decide the request whose proposal was accepted.

        Returns whether the claim is that of an open proposal, and is in time for its holds to be safely
        committed.
        """
        pending = self._pending.get(claim.key)
        if not pending or not pending.open or pending.open.claim != claim:
            return False
        (_, plan, sent, _, story, _), request, timeline = (
            pending.open,
            pending.submission.request,
            self._view.timeline,
        )
        if now.steady_us >= sent.steady_us + self._timing.reply_us or self._is_out_of_time(pending, now):
            return False
        if timeline.frame.orbiting:
            # It was planned on the longest delays to come, and a step may have passed since.
            if (delay_us := delay_at_us(timeline, request, plan.placement, now.common_us)) is None:
                self._advance(pending, Trigger.WAIT_OVER, now)
                return True
            plan = plan._replace(delay_us=delay_us)
        self._close(pending)
        self._advance(pending, Trigger.ACCEPTED, now)
        held_until_us = assured_until_us(sent, at_least(self._timing.hold_us))
        decision = self._conclude(pending, plan, now, story)
        entry = life.placed(pending.submission, decision, claim, now.common_us)
        entry = life.renewed(entry, held_until_us, timeline)
        old = self._moving(pending)
        entry = life.moved(old, entry, pending.cause) if old else entry
        self._router.announce(replace(entry, told=self._router.recipients.first_told(entry, old)))
        return True

    def on_conflict(self, conflict: Conflict, now: Instant) -> None:
        pending = self._pending.get(conflict.claim.key)
        if pending and pending.open and pending.open.claim == conflict.claim:
            if not conflict.holds_replaced:
                pending.credit = {r: n for r, n in pending.credit.items() if r.owner != conflict.record.owner}
            pending.conflicts.append(self._planning.why_refused(pending.open.plan, conflict.record))
            self._close(pending)
            may_race = len(pending.conflicts) < self._races and now.steady_us < pending.halfway_us
            self._advance(pending, Trigger.CONFLICT if may_race else Trigger.LAST_CONFLICT, now)

    def on_refreshed(self, owner: str, asked_us: int, now: Instant) -> None:
        self._refresher.on_answer(owner, asked_us)
        self.review(now)

    def on_id_taken(self, holder: Entry) -> None:
        """Drop a pending request whose id belongs to `holder`, a request that this satellite does not cover.

        The caller is told, and nothing is kept.
        """
        if (pending := self._pending.get(holder.key)) and not pending.moving:
            self._effects.answers.append(holder)
            if self.on_news(holder):
                self._effects.freed.append(holder.key)

    def on_news(self, entry: Entry) -> bool:
        """Stop work on a request that is decided, here or elsewhere, unless a move of it must go on.

        Returns whether a client has asked meanwhile to release it.
        """
        if (pending := self._pending.get(entry.key)) is None:
            return False
        if pending.moving and life.still_to_move(pending.moving, entry):
            pending.moving = entry
            return False
        self._drop(pending)
        return pending.release_wanted

    def _tend_line(self, now: Instant) -> None:
        for key in self._admission.admitted(now.steady_us):
            self._admit(self._pending[key], now)
        for key in list(self._admission.overdue(now.steady_us)):
            self._advance(self._pending[key], Trigger.WAIT_OVER, now)
        if (wait_us := self._admission.wait_us(now.steady_us)) is not None:
            self._scheduler.task(now.steady_us + wait_us, self._tend_line)

    def _on_wait_over(self, key: RequestKey, now: Instant) -> None:
        pending = self._pending[key]
        if self._is_out_of_time(pending, now):
            self._advance(pending, Trigger.OUT_OF_TIME, now)
            self._give_up(pending, NoPlan(Reason.TIMED_OUT), now)
        elif pending.phase not in (Phase.PLANNING, Phase.PLANNING_SAFELY):
            self._advance(pending, Trigger.WAIT_OVER, now)
        elif rest_us := self._planning.timer.rest_us():
            self._wait(pending, rest_us, now)
        else:
            self._plan(pending, now)

    def _advance(self, pending: _Pending, trigger: Trigger, now: Instant) -> None:
        """Take a request to its next phase in `request_life`, and begin what that phase is for."""
        if (phase := after(pending.phase, trigger)) is None:
            return
        pending.phase, request, timing = phase, pending.submission.request, self._timing
        match phase:
            case Phase.EARLY if request.arrival_us > now.common_us:
                self._wait(pending, request.arrival_us - now.common_us, now)
            case Phase.EARLY:
                self._advance(pending, Trigger.MUST_MOVE if pending.moving else Trigger.ARRIVED, now)
            case Phase.REGISTERING if asked := self.registrars.next_after(pending.assigned_by, request, now):
                pending.registrar = asked, self._view.incarnation(asked)
                self._router.send(asked, Register(pending.submission.key))
                self._wait(pending, timing.reply_us, now)
            case Phase.REGISTERING:
                self._advance(pending, Trigger.REGISTERED, now)
            case Phase.PLANNING | Phase.PLANNING_SAFELY:
                self._wait(pending, 0, now)  # as a task, so that all of one step see one snapshot
            case Phase.RACING | Phase.PROPOSED_SAFELY:
                self._wait(pending, timing.reply_us, now)
            case Phase.PAUSING:
                self._abandon(pending)
                pending.doubt_before_us = now.steady_us + timing.pause_us
                self._wait(pending, jittered(timing.pause_us, self._rng.random()), now)
            case Phase.REFRESHING if in_doubt := self._in_doubt(pending):
                self._refresher.ask(in_doubt, pending.doubt_before_us, now)
                self._wait(pending, timing.resend_us, now)
            case Phase.REFRESHING:
                self._advance(pending, Trigger.REFRESHED, now)
            case Phase.DECIDED:
                self._scheduler.cancel(self._on_wait_over, pending.submission.key)
            case Phase.REFUSED:
                self._effects.refused.append(pending.submission.key)
                self._drop(pending)

    def _admit(self, pending: _Pending, now: Instant) -> None:
        request, time_us = pending.submission.request, self._timing.decision_us
        if request.end_us is not None:
            time_us = min(time_us, request.end_us - now.common_us)
        pending.halfway_us, pending.give_up_us = now.steady_us + half_of(time_us), now.steady_us + time_us
        pending.doubt_before_us = now.steady_us
        if not pending.moving:
            self._planning.observe(request)
        self._advance(pending, Trigger.ADMITTED, now)

    def _plan(self, pending: _Pending, now: Instant) -> None:
        move = None
        if entry := self._moving(pending):
            if not (cause := self._standing_cause(pending.cause, entry)):
                self._drop(pending)
                return
            pending.cause, move = cause, Move(cause, entry.placement, entry.lease_until_us)
        request = pending.submission.request
        free = self._planning.viewed(request, pending.credit)
        if is_safe := pending.phase is Phase.PLANNING_SAFELY:
            free = self._planning.certain(request, pending.credit, self._proposed_safely)
        plan, pending.consulted = self._planning.plan(request, free, move)
        if isinstance(plan, Plan):
            story = self._view.snapshot.why_it_moves(request, move) if move else []
            if is_safe:
                story.append(
                    f"{self._router.satellite} then offered only its own room and the cloud, to be sure."
                )
            elif not move:
                story = self._planning.why_not_quicker(request, free, plan)
            self._propose(pending, plan, story, now)
            return
        may_wait = now.steady_us < min(self._view.calm_from_us, pending.halfway_us)
        if isinstance(plan, Overrun) or (move and move.cause is Cause.REPLANNED):  # not worth another try
            self._advance(pending, Trigger.OUT_OF_TIME, now)
        elif plan.reason in _FOR_WANT_OF_LINKS and may_wait and self._view.lacks_links():
            self._advance(pending, Trigger.NO_PLAN_WHILE_LINKS_CHANGE, now)  # they may be back in a moment
        elif plan.reason is Reason.NO_ROOM and self._in_doubt(pending):
            self._advance(pending, Trigger.NO_PLAN_ON_OLD_STATE, now)
        else:
            self._advance(pending, Trigger.NO_PLAN, now)
        if pending.phase is Phase.DECIDED:
            self._give_up(pending, plan, now)

    def _propose(self, pending: _Pending, plan: Plan, story: list[str], now: Instant) -> None:
        submission, router, keeper = pending.submission, self._router, plan.placement.ingress
        serial, revisions = next(self._serials), tuple(self._view.revisions.items())
        claim = Claim(
            submission.key, pending.generation, router.satellite, router.incarnation, serial, keeper
        )
        replaces = pending.moving.claim if pending.moving else None
        router.send(keeper, Proposal(claim, submission.request, plan.placement, replaces, revisions))
        counted = plan.usage if pending.phase is Phase.PLANNING_SAFELY else {}
        pending.open = _Open(claim, plan, now, counted, story, self._incarnations(plan))
        add(self._proposed_safely, counted)
        self._scheduler.open_moves += bool(pending.moving)
        pending.proposals += 1
        self._advance(pending, Trigger.PROPOSED, now)

    def _standing_cause(self, begun_for: Cause, entry: Entry) -> Cause | None:
        return life.standing_cause(begun_for, entry, self._view.snapshot, self._timing.hold_us)

    def _incarnations(self, plan: Plan) -> dict[str, int]:
        return {owner: self._view.incarnation(owner) for owner in {r.owner for r in plan.usage}}

    def _moving(self, pending: _Pending) -> Entry | None:
        """The entry that is being moved, if any, with its latest lease.

        A summary may have extended that without any news.
        """
        latest = pending.moving and self._entries.get(pending.moving.key)
        return latest or pending.moving

    def _has_gone(self, satellite: str, incarnation: int) -> bool:
        return not self._router.reaches(satellite) or self._view.incarnation(satellite) != incarnation

    def _is_broken(self, proposal: _Open) -> bool:
        has_restarts = proposal.incarnations != self._incarnations(proposal.plan)
        return has_restarts or self._view.damage.breaks(proposal.plan.placement)

    def _give_up(self, pending: _Pending, why: NoPlan, now: Instant) -> None:
        me = self._router.satellite
        if not (old := self._moving(pending)):
            decision = self._conclude(pending, why, now, [])
            self._router.announce(Entry(pending.submission, decision, None, me, now.common_us))
            return
        self._drop(pending)
        if worse := life.unmoved(old, pending.cause, why, me, now.common_us, last=pending.is_last_try):
            self._router.announce(worse)

    def _conclude(self, pending: _Pending, plan: Plan | NoPlan, now: Instant, story: list[str]) -> Decision:
        return conclude(
            pending.submission.request,
            plan,
            agent=self._router.satellite,
            attempts=pending.proposals + isinstance(plan, NoPlan),
            conflicts=len(pending.conflicts),
            start_us=now.common_us,
            story=tuple(line[:MAX_DETAIL_LENGTH] for line in (pending.conflicts + story)[-MAX_STORY:]),
        )

    def _is_out_of_time(self, pending: _Pending, now: Instant) -> bool:
        end_us = pending.submission.request.end_us
        return now.steady_us >= pending.give_up_us or (end_us is not None and now.common_us >= end_us)

    def _in_doubt(self, pending: _Pending) -> list[str]:
        return self._refresher.in_doubt(
            filter(self._router.reaches, pending.consulted), pending.doubt_before_us
        )

    def _wait(self, pending: _Pending, wait_us: int, now: Instant) -> None:
        self._scheduler.task(
            min(now.steady_us + wait_us, pending.give_up_us), self._on_wait_over, pending.submission.key
        )

    def _drop(self, pending: _Pending) -> None:
        key = pending.submission.key
        del self._pending[key]
        self._admission.leave(key)
        self._scheduler.cancel(self._on_wait_over, key)
        if not pending.moving:
            self._scheduler.task(0, self._tend_line)
        self._abandon(pending)

    def _abandon(self, pending: _Pending) -> None:
        if pending.open:
            self._router.send(pending.open.claim.keeper, End(pending.open.claim))
            self._close(pending)

    def _close(self, pending: _Pending) -> None:
        if pending.open:
            subtract(self._proposed_safely, pending.open.counted)
            self._scheduler.open_moves -= bool(pending.moving)
        pending.open = None

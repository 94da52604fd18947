"""One satellite's agent. Events and the time go in; writes, messages, answers and a deadline come out.

It has four roles, and this file only hands each event and message to the one that it is for:

- the proposer decides a request, or a move (`deciding/proposer.py`);
- the registry remembers the requests that this satellite covers (`keeping/registry.py`);
- the keeper carries each placement through its life, and heals it (`keeping/keeper.py`);
- the owner answers for this satellite's resources (`owning/owner.py`).

They share one view, which gossip keeps fresh, and one queue of timers. What one role would tell another on
a different satellite, it tells by the same message here, so there is no local case to get wrong.
"""

from collections.abc import Iterable, Set
from copy import copy
from typing import assert_never

from dvnfp.limits import MAX_REMEMBERED
from dvnfp.planners.interface import Planner
from dvnfp.planners.participant import Participant, PlanTimer
from dvnfp.protocol import events as e
from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.deciding.planning import OnBoard, Planning
from dvnfp.protocol.deciding.proposer import Proposer
from dvnfp.protocol.entry import RequestKey, Submission
from dvnfp.protocol.keeping.entries import Entries
from dvnfp.protocol.keeping.keeper import Keeper
from dvnfp.protocol.keeping.placement_life import Trigger
from dvnfp.protocol.keeping.registry import Registry
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.linking.gossip import Gossip
from dvnfp.protocol.linking.recipients import Recipients
from dvnfp.protocol.linking.router import Router
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.memory import Memory
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.owning.owner import Owner
from dvnfp.protocol.parts import Parts
from dvnfp.protocol.scheduler import Scheduler
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.protocol.versions import WireVersion
from dvnfp.scenario import Scenario


class Agent:
    def __init__(
        self,
        satellite: str,
        scenario: Scenario,
        planner: Planner,
        now: Instant,
        memory: Memory,
        plan_timer: PlanTimer | None = None,
    ) -> None:
        self.satellite = satellite
        self._timing = timing = Timing(scenario.protocol)
        self.view = view = self._new_view(scenario)
        view.advance(now)
        # The clock makes it later than any that a lost store knew of.
        incarnation = max(memory.standing.incarnation + 1, now.common_us)
        self._router = Router(satellite, incarnation, view, Recipients(satellite, view, timing))
        self._scheduler, self._effects = Scheduler(), e.Effects()
        parts = Parts(view, self._router, self._scheduler, self._effects, timing)
        self._detector = self._new_detector(now)
        self._detector.follow_motion(view.out_of_sight(MAX_SKEW_US), now)
        self.situation = OnBoard(satellite, scenario, view, lambda: self.ledger.present_battery())
        self.participant = participant = Participant(planner, scenario, self.situation, satellite, plan_timer)
        self._is_new = not memory.standing.incarnation  # it is in its first life, and has not been ready
        self._pulse_due = False

        self._owner = owner = Owner(parts, memory, self._detector, participant, now)
        self.ledger: Ledger = owner.ledger
        self.quarantine, self.drain = owner.quarantine, owner.drain
        self._gossip = Gossip(parts, self._detector, owner.quarantine, scenario.protocol.sync_hops)
        self.entries = entries = Entries(memory, self._effects.writes)
        planning = Planning(satellite, participant, view, owner.publisher)
        self._proposer = Proposer(parts, scenario, planning, entries)
        self._registry = Registry(parts, entries, lambda key: self._keeper.forget(key), now)
        self._keeper: Keeper = Keeper(parts, self._registry, self._proposer, participant.replan_every_us)
        for entry in entries.values():
            self._keeper.on_news(entry, now)

    def step(self, events: Iterable[e.Event], now: Instant) -> e.Effects:
        self.situation.now_us = self.ledger.now_us = now.common_us
        if self.view.advance(now):
            self._detector.follow_motion(self.view.out_of_sight(MAX_SKEW_US), now)
        if self._detector.stalled(now):
            self._on_stall(now)
        while self._scheduler.run_deadlines(now):
            self._deliver_inbox(now)
        for event in events:
            self._handle(event, now)
        self._detector.suspect(now)
        self._pulse_due |= self._gossip.publish(self.record, now)  # so that answers go by the links that work
        while True:
            self._deliver_inbox(now)
            self._publish(now)
            if changes := self.view.take_changes():
                self._follow_links(*changes, now)
            self._is_new &= not (self.ready or self.quarantine.has_forgotten)
            if not (self._router.inbox or self._scheduler.run(now)):
                return self._collect(now)

    def _handle(self, event: e.Event, now: Instant) -> None:
        match event:
            case e.Received(neighbour, envelopes):
                self._detector.heard(neighbour, now)
                self._router.receive(envelopes)
            case e.Submitted(submission):
                self._submit(submission, now)
            case e.ReleaseAsked(key) if key in self.entries:
                self._keeper.give_up(self.entries[key], now)
            case e.ReleaseAsked(key) if key in self._proposer:
                self._proposer.release_once_decided(key, now)
            case e.ReleaseAsked(key):
                self._effects.freed.append(key)
            case e.PulseAsked():
                self._pulse_due = True
            case e.ChangeAsked():
                self._owner.link_changes.change(event, now)
            case e.DrainAsked():
                self.drain.on_asked(event, now)
            case e.ForwardAsked(target, message):
                if self.can_forward_to(target):
                    self._router.send(target, message)
            case e.ForgetAsked():
                if self.idle and not self._keeper.living:
                    self._registry.forget_all(now)
            case e.SiteUp(site):
                self._detector.sites.found(site, now)
            case e.SiteDown(site, silent_us):
                self._detector.sites.lost(site, now, silent_us)
            case e.LinkUp(neighbour):
                self._gossip.link_up(neighbour, now)
            case e.LinkDown(neighbour):
                self._gossip.link_down(neighbour, now)
            case _:
                assert_never(event)

    def _deliver_inbox(self, now: Instant) -> None:
        for sender, message in self._router.arrivals() if self._router.inbox else ():
            self._deliver(sender, message, now)

    def _deliver(self, sender: str, message: m.Message, now: Instant) -> None:
        proposer, registry, keeper, owner = self._proposer, self._registry, self._keeper, self._owner
        match message:
            case m.StateSync():
                self._gossip.on_state_sync(sender, message, now)
            case m.Heartbeat():
                self._gossip.on_heartbeat(sender, message, now)
            case m.Forwarded():
                self._effects.forwarded.append((sender, message))

            case m.Hold():
                owner.on_hold(message, now)
            case m.Refusal():
                owner.on_refusal(message)
            case m.Commit():
                owner.on_commit(sender, message, now)
            case m.Renew():
                owner.on_renew(sender, message, now)
            case m.Release():
                owner.on_release(sender, message)
            case m.Stay():
                owner.link_changes.on_stay(message)
            case m.Refresh(asked_us):
                self._router.send(sender, m.Refreshed(asked_us, owner.record()))

            case m.Announce():
                self._on_announce(sender, message, now)
            case m.Extend():
                registry.on_extend(sender, message)
            case m.Register(key):
                registry.on_register(sender, key, now)

            case m.Proposal():
                keeper.on_proposal(message, now)
            case m.Grant(claim):
                keeper.advance(claim, Trigger.GRANTED, now)
            case m.End(claim):
                keeper.advance(claim, Trigger.ABANDONED, now)
            case m.CommitAck():
                keeper.renewals.on_commit_ack(sender, message, now)
            case m.RenewAck():
                keeper.renewals.on_renew_ack(sender, message, now)
            case m.Differ(numbers):
                for number in numbers:
                    keeper.renewals.dissolve(number, now)
            case m.Follow(claim):
                keeper.renewals.on_follow(sender, claim)
            case m.AnnounceAck(stamp):
                keeper.on_announce_ack(sender, stamp, now)
            case m.ReleaseAck(claim):
                keeper.on_release_ack(sender, claim, now)
            case m.Notice(record):
                self._gossip.hear(record, now)
                keeper.on_notice(sender, message, now)

            case m.Assign(key) if key in self.entries:
                self._router.announce(self.entries[key], also=sender)
            case m.Assign(key):
                proposer.on_assign(sender, key, now)
            case m.Accept(claim):
                if not proposer.on_accept(claim, now):
                    registry.on_stray_accept(claim)
            case m.Conflict(claim, record):
                self._gossip.hear(record, now)
                keeper.advance(claim, Trigger.CONFLICT, now)
                proposer.on_conflict(message, now)
            case m.Refreshed(asked_us, record):
                self._gossip.hear(record, now)
                proposer.on_refreshed(sender, asked_us, now)
            case _:
                assert_never(message)

    def _submit(self, submission: Submission, now: Instant) -> None:
        key = submission.key
        if entry := self.entries.get(key):
            self._effects.answers.append(entry)
            if entry.claim is None and entry.submission.request.source_point:
                self._router.announce(entry)  # another may have placed it since, and told only a few
        elif key not in self._proposer and self.room(now) > 0:
            self._proposer.submit(submission, now)
        elif key not in self._proposer:
            self._effects.refused.append(key)

    def _on_announce(self, sender: str, announce: m.Announce, now: Instant) -> None:
        heard, recipients = announce.entry, self._router.recipients
        if recipients.leaves_out(heard.submission.request, self.satellite):
            self._proposer.on_id_taken(heard)
        elif not self._keeper.defends_against(heard, now):
            is_wanted = self.knows(heard.key) or recipients.admits(heard, sender)
            if entry := self._registry.learn(sender, heard, is_wanted, now):
                self._keeper.on_news(entry, now)
                if self._proposer.on_news(entry):  # a client has asked to release it meanwhile
                    self._keeper.give_up(entry, now)
            if announce.confirm and self._registry.may_confirm(heard):
                self._router.send(sender, m.AnnounceAck(heard.stamp))

    def _follow_links(self, returned: Set[str], gone: Set[str], now: Instant) -> None:
        """React to a link or a satellite that has failed, returned or changed. Healing begins here."""
        if not self._is_new:  # or every constellation would begin in doubt
            self._proposer.registrars.note_change(returned | gone, now)
        self._registry.follow_links(returned, gone, now)
        self._keeper.follow_links(returned, now)
        self._proposer.review(now)

    def _on_stall(self, now: Instant) -> None:
        """Put the view in doubt after this satellite was frozen: the others may have gone on without it."""
        self.view.unsettle(now)
        self._keeper.await_news_from(self.view.reachable, now)
        self._proposer.registrars.note_change([self.satellite], now)

    def _publish(self, now: Instant) -> None:
        """Put this satellite's own state in its view."""
        self._owner.link_changes.settle(now)
        self._pulse_due |= self._gossip.publish(self.record, now)
        if self._owner.review_readiness(now):
            self._gossip.publish(self.record, now)
            self._pulse_due = True

    def _collect(self, now: Instant) -> e.Effects:
        self._pulse_due |= self._gossip.send_due(now)
        self._owner.store_standing()
        effects = self._effects.take()
        effects.sends = self._router.collect()
        effects.pulse = self.pulse(now) if self._pulse_due and self.ready else None
        self._pulse_due = False
        effects.wait_us = min(self._scheduler.wait_us(now), self._gossip.wait_us(now))
        if self.entries or self._detector.awaits_a_link:
            effects.wait_us = min(effects.wait_us, self.view.next_step_us - now.common_us)
        return effects

    def _new_view(self, scenario: Scenario) -> View:
        return View(self.satellite, scenario, self._timing)

    def _new_detector(self, now: Instant) -> Detector:
        return Detector(self._timing, now)

    # What a daemon reads between steps.

    @property
    def ready(self) -> bool:
        return self._owner.ready

    @property
    def record(self) -> m.Record:
        return self._owner.record()

    @property
    def neighbours(self) -> list[str]:
        """The satellites that this one is linked to now.

        Its record also lists those that motion has taken away.
        """
        record, away = self.view.records.get(self.satellite), self.view.out_of_sight(0)
        return [neighbour for neighbour in (record.neighbours if record else ()) if neighbour not in away]

    @property
    def idle(self) -> bool:
        """Whether this agent is deciding, keeping and holding nothing."""
        return not (len(self._proposer) or self._keeper.claims or len(self.ledger))

    def pulse(self, now: Instant) -> e.Pulse:
        record, detector = self.record, self._detector
        lost_sites = {
            site: detector.sites.last_contact_us.get(site, now.common_us) for site in record.lost_sites
        }
        losses = dict(detector.neighbours.last_contact_us), lost_sites
        return e.Pulse(now.common_us, record.neighbours, record.terms, *losses, self._timing.suspect_us)

    def charge(self, now: Instant) -> float | None:
        """The battery's charge at `now` as a share of a full one, or None if there is no battery.

        It is worked out on a copy, since the ledger's own account moves only in a step.
        """
        if not self.ledger.battery:
            return None
        (later := copy(self.ledger.battery)).advance(now.common_us)
        return later.share

    def can_forward_to(self, target: str) -> bool:
        return target == self.satellite or self._router.understands(target, WireVersion.FORWARDING)

    def knows(self, key: RequestKey) -> bool:
        """Whether the request is decided or being decided here.

        If so, submitting it again adds no work, and is not refused.
        """
        return key in self.entries or key in self._proposer

    def room(self, now: Instant) -> int:
        """How many new requests this agent would take now."""
        return self._proposer.room(now) if len(self.entries) < MAX_REMEMBERED else 0

"""One satellite's agent. Events and the time go in; writes, messages, answers and a deadline come out.

It has five roles, each in its own file: proposer, registry, keeper, healer and owner. They speak to each
other by message even within one satellite, so there is no separate local case to get wrong.
"""

import random
from collections.abc import Iterable, Mapping
from typing import assert_never

from dvnfp.limits import MAX_REMEMBERED
from dvnfp.model.decision import Ending
from dvnfp.model.units import s_to_us
from dvnfp.planners.interface import Planner
from dvnfp.planners.market import Market
from dvnfp.planners.priced import Priced
from dvnfp.protocol import events as e
from dvnfp.protocol import messages as m
from dvnfp.protocol.admission import Admission
from dvnfp.protocol.alterations import Alterations
from dvnfp.protocol.audience import Audience
from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.confirmations import Confirmations
from dvnfp.protocol.detector import Detector
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Submission
from dvnfp.protocol.healer import Healer
from dvnfp.protocol.keeper import Keeper
from dvnfp.protocol.ledger import Ledger
from dvnfp.protocol.memory import Memory, Standing, Writes
from dvnfp.protocol.owner import Owner
from dvnfp.protocol.planning import Planning
from dvnfp.protocol.post import Post
from dvnfp.protocol.proposer import Proposer
from dvnfp.protocol.quarantine import Quarantine
from dvnfp.protocol.registry import Registry
from dvnfp.protocol.releases import Releases
from dvnfp.protocol.sync import Sync
from dvnfp.protocol.view import View, reroutes
from dvnfp.scenario import Scenario


class Agent:
    def __init__(
        self,
        satellite: str,
        scenario: Scenario,
        planner: Planner,
        now: Instant,
        memory: Memory,
    ) -> None:
        topology, settings = scenario.topology, scenario.protocol
        reply_us, lease_until_us = (
            s_to_us(settings.reply_timeout_s),
            now.steady_us + s_to_us(settings.lease_s),
        )
        self.satellite = satellite
        self._effects = e.Effects()
        self._writes = Writes()
        self._standing = memory.standing
        self._ready_anyway_us = now.steady_us + s_to_us(settings.startup_grace_s)
        self._in_reach: dict[str, int] | None = {}  # with their incarnations; None: it may have changed
        self._was_in_reach: dict[str, int] = {}
        self._pulse_due = False
        self._idle_until = now  # no role has a deadline before this, on either clock
        self._stirred = True  # whether this step has given a role anything to do

        self.view = view = View(satellite, scenario)
        view.advance(now)
        # The clock makes it later than any that a lost store knew of.
        incarnation = max(memory.standing.incarnation + 1, now.common_us)
        self._post = post = Post(satellite, incarnation, view, Audience(satellite, view, settings))
        near = {n: topology.hop_counts(n, settings.sync_hops) for n in topology.hops[satellite]}
        self._sync = Sync(s_to_us(settings.sync_interval_s), near)
        self._detector = Detector(s_to_us(settings.suspect_after_s), now)
        linked = view.timeline.topology(now.common_us, now.common_us + reply_us).hops[satellite]
        self.quarantine = Quarantine(memory, topology.hops[satellite], linked, lease_until_us)

        self.ledger = Ledger({r: topology.capacity[r] for r in topology.owned[satellite]}, self._writes)
        self.ledger.restore(memory.reservations, lease_until_us)
        self._alterations = Alterations(topology, self.ledger, post, reply_us // 4, memory.standing.terms)
        self._market = Market(satellite, topology) if isinstance(planner, Priced) else None
        self._owner = Owner(
            self.ledger,
            self._alterations,
            self.quarantine,
            self._market,
            self._detector.trusted,
            post,
            settings,
        )
        self._releases = Releases(post, reply_us)
        self._keeper = Keeper(view, post, self._releases, settings)
        self._confirmations = Confirmations(post, reply_us // 4)
        self._registry = Registry(post, self._confirmations, self._writes, settings)
        self._healer = Healer(view, post, settings)
        self._admission = Admission(settings)
        rng = random.Random(f"{scenario.traffic.seed}/{satellite}")
        self._proposer = Proposer(Planning(planner, self._market, view), view, post, settings, rng)

        self._registry.restore(memory.entries.values(), now)
        for entry in memory.entries.values():
            self._keeper.on_news(entry, now)
            self._healer.on_news(entry, now)

    @property
    def ready(self) -> bool:
        """Whether it can vouch for its ledger, and knows enough of the constellation to place well."""
        return self._owner.ready

    @property
    def entries(self) -> Mapping[RequestKey, Entry]:
        """The decided requests that this satellite covers, until their retry window closes."""
        return self._registry.entries

    @property
    def record(self) -> m.Record:
        return self._owner.record()

    @property
    def idle(self) -> bool:
        """Whether it is deciding, keeping and holding nothing."""
        return not (len(self._admission) or len(self._proposer) or len(self._keeper) or len(self.ledger))

    def knows(self, key: RequestKey) -> bool:
        """If so, submitting it again adds no work, and is not refused."""
        return key in self.entries or key in self._proposer or key in self._admission

    def room(self, now: Instant) -> int:
        """How many new requests it would take."""
        return self._admission.room(now) if len(self.entries) < MAX_REMEMBERED else 0

    def step(self, events: Iterable[e.Event], now: Instant) -> e.Effects:
        """Deadlines that have passed take effect first, so that no late message revives what has expired."""
        self.view.advance(now)
        if self._detector.stalled(now):
            self.view.unsettle(now)
        idle_us = min(self._idle_until.steady_us - now.steady_us, self._idle_until.common_us - now.common_us)
        self._stirred = idle_us <= 0 or not self.ready
        if self._stirred:
            self._expire(now)
        for event in events:
            self._handle(event, now)
        self._detector.suspect(now)
        if self._market:
            self._market.tend(now.common_us, self.view.board.mean_link_price)
        self._learn(self._owner.record(), now)
        self._deliver_inbox(now)
        # Most steps only pass something on, and need wake no role.
        if self._stirred or not self.quarantine.lifted:
            idle_us = self._run_roles(now)
            self._idle_until = Instant(now.steady_us + idle_us, now.common_us + idle_us)
        return self._collect(now, idle_us)

    def _run_roles(self, now: Instant) -> int:
        """Returns how long it is until one of them has a deadline."""
        while True:
            self._expire(now)
            self._tend(now)
            # One role may have set another's timer for this very instant.
            if not self._post.inbox and (wait_us := self._roles_wait_us(now)) > 0:
                return wait_us
            self._deliver_inbox(now)

    def _expire(self, now: Instant) -> None:
        self.ledger.expire(now)
        self._registry.expire(now)
        self._deliver_inbox(now)
        self._keeper.tend(now)
        self._deliver_inbox(now)

    def _tend(self, now: Instant) -> None:
        self.quarantine.tend(now)
        self._alterations.settle(now)
        self._learn(self._owner.record(), now)
        self._see_if_ready(now)
        self._alterations.give_notice(self._owner.record(), now)
        self._greet_the_returned(now)
        for key in self._confirmations.tend(now):
            self._keeper.on_confirmed(key, now)
            self._registry.on_confirmed(key)
        self._releases.tend(now)
        for entry in self._healer.tend(now, ready=self.ready):
            self._proposer.move(entry, now)
        self._admit(now)
        self._proposer.wake(now)

    def _roles_wait_us(self, now: Instant) -> int:
        waits_us = (
            self.ledger.wait_us(now),
            self.quarantine.wait_us(now),
            self._alterations.wait_us(now),
            self._registry.wait_us(now),
            self._confirmations.wait_us(now),
            self._keeper.wait_us(now),
            self._releases.wait_us(now),
            self._healer.wait_us(now),
            self._admission.wait_us(now),
            self._proposer.wait_us(now),
        )
        return min([wait_us for wait_us in waits_us if wait_us is not None], default=NEVER_US)

    def _handle(self, event: e.Event, now: Instant) -> None:
        self._stirred |= not isinstance(event, e.Received)
        match event:
            case e.Received(neighbour, envelopes):
                self._detector.heard(neighbour, now)
                self._post.inbox.extend(envelopes)
            case e.Submitted(submission):
                self._submit(submission, now)
            case e.TurnedAway():
                self._admission.note_refusal(now)
            case e.ReleaseAsked(key) if key in self.entries:
                self._release(self.entries[key], now)
            case e.ReleaseAsked(key) if self.knows(key):
                if waiter := self._admission.remove(key):
                    self._proposer.submit(waiter[0], now, waiter[1])
                self._proposer.release_once_decided(key)
            case e.ReleaseAsked(key):
                self._effects.freed.append(key)
            case e.PulseAsked():
                self._pulse_due = True
            case e.ChangeAsked():
                self._alterations.change(event, now)
            case e.LinkUp(neighbour):
                self._detector.link_up(neighbour, now)
                self._send_heartbeat(neighbour)
                self._sync.link_up(neighbour, self.view.records.values())
            case e.LinkDown(neighbour):
                self._detector.link_down(neighbour)
                self._sync.link_down(neighbour)
            case _:
                assert_never(event)

    def _submit(self, submission: Submission, now: Instant) -> None:
        key = submission.key
        if key in self.entries:
            self._effects.answers.append(self.entries[key])
        elif self.knows(key):
            pass
        elif self.room(now) > 0:
            self._admission.add(submission, now)
            self._admit(now)
        else:
            self._admission.note_refusal(now)
            self._effects.refused.append(key)

    def _admit(self, now: Instant) -> None:
        for submission, since_us in self._admission.admitted(now):
            if self._market:
                request = self.view.timeline.located(submission.request, now.common_us)
                self._market.observe(request, self.view.finder.distances, now.common_us)
            self._proposer.submit(submission, now, since_us)
        self._effects.refused += self._admission.overdue(now)

    def _release(self, entry: Entry, now: Instant) -> None:
        completed = entry.decision.ended is Ending.COMPLETED
        if not (completed or entry.given_up):
            self._post.announce(entry.released(self.satellite, now.common_us))
        if completed or entry.claim is None:
            self._effects.freed.append(entry.key)
        else:
            self._keeper.free(entry, now)

    def _deliver_inbox(self, now: Instant) -> None:
        while self._post.inbox:
            envelope = self._post.inbox.popleft()
            if envelope.onward:
                self._post.relay(envelope)
            elif not self._post.is_fenced(envelope):
                self._deliver(envelope.sender, envelope.message, now)

    def _deliver(self, sender: str, message: m.Message, now: Instant) -> None:
        self._stirred |= not isinstance(message, (m.Heartbeat, m.StateSync))
        match message:
            case m.Heartbeat(grants_seen):
                self.quarantine.on_heartbeat(sender, grants_seen, now)
            case m.StateSync(records):
                for record in records:
                    self._hear(record, now)
                    self._sync.heard(sender, record, self.view.records[record.owner])
            case m.Refresh(asked_us):
                self._post.send(sender, m.Refreshed(asked_us, self._owner.record()))
            case m.Refreshed(asked_us, record):
                self._hear(record, now)
                self._proposer.on_refreshed(sender, asked_us, now)

            case m.Hold():
                self._owner.on_hold(message, now)
            case m.Refusal():
                self._owner.on_refusal(message)
            case m.Commit():
                self._owner.on_commit(sender, message, now)
            case m.Release():
                self._owner.on_release(sender, message)
            case m.Stay():
                self._alterations.on_stay(message)

            case m.Proposal():
                self._keeper.on_proposal(message, now)
            case m.Grant(claim):
                self._keeper.on_grant(claim, now)
            case m.CommitAck():
                self._keeper.on_commit_ack(sender, message, now)
            case m.End(claim):
                self._keeper.on_end(claim, now)
            case m.ReleaseAck(claim):
                self._releases.on_ack(sender, claim, now)
            case m.Notice(record):
                self._hear(record, now)
                for entry in self._keeper.on_notice(sender, message):
                    self._proposer.move(entry, now)

            case m.Register(key):
                self._registry.on_register(sender, key, now)
            case m.Assign(key) if key in self.entries:
                self._post.announce(self.entries[key])
            case m.Assign(key):
                self._proposer.on_assign(key, now)
            case m.Accept(claim):
                if not self._proposer.on_accept(claim, now):
                    self._registry.on_stray_accept(claim)
            case m.Conflict(claim, record):
                self._hear(record, now)
                self._keeper.on_conflict(claim)
                self._proposer.on_conflict(message, now)
            case m.Announce(entry) if self._is_threatened_by(entry):
                self._proposer.move(self.entries[entry.key], now, to_outrank=entry.claim)
            case m.Announce(entry, confirm):
                self._on_announce(sender, entry, now)
                if confirm:
                    self._post.send(sender, m.AnnounceAck(entry.stamp))
            case m.AnnounceAck(stamp):
                self._confirmations.on_ack(sender, stamp, now)
            case _:
                assert_never(message)

    def _is_threatened_by(self, heard: Entry) -> bool:
        """Whether a twin that has failed would displace a sound placement that is kept here."""
        if heard.decision.ended not in (Ending.LAPSED, Ending.LOST) or heard.given_up:
            return False
        known = self.entries.get(heard.key)
        return (
            known is not None
            and known.decision.running
            and known.placement.ingress == self.satellite
            and known.claim != heard.claim
            and heard.rank > known.rank
            and heard.submission.repeats(known.submission)
        )

    def _on_announce(self, sender: str, entry: Entry, now: Instant) -> None:
        known = self.entries.get(entry.key)
        is_wanted = self.knows(entry.key) or self._post.audience.concerns(entry)
        if not (is_wanted and self._registry.learn(sender, entry, now)):
            return
        self._admission.remove(entry.key)
        if known is None or known.decision != entry.decision:  # a renewal is no news to a client
            self._effects.answers.append(entry)
            retracts = known and known.author == self.satellite and known.claim == entry.claim
            if entry.author == self.satellite or (retracts and entry.decision.running):
                self._effects.reports.append(entry)
            if entry.author == self.satellite and not (known and known.claim == entry.claim):
                self._effects.decided.append(entry)
        if self._keeper.on_news(entry, now):
            self._confirmations.seek(entry, now)
        self._healer.on_news(entry, now)
        if self._proposer.on_news(entry):
            self._release(entry, now)

    def _hear(self, record: m.Record, now: Instant) -> None:
        if record.owner != self.satellite:
            self._writes.urgent |= self.quarantine.witness(record.owner, record.grants)
            self._learn(record, now)

    def _learn(self, record: m.Record, now: Instant) -> None:
        known = self.view.records.get(record.owner)
        if (known is not record or record.owner != self.satellite) and self.view.accept(record, now):
            self._sync.changed(record, links_changed=(rerouted := reroutes(known, record)))
            if rerouted:
                self._in_reach, self._stirred = None, True
                self._pulse_due |= record.owner == self.satellite

    def _greet_the_returned(self, now: Instant) -> None:
        if self._in_reach is not None:
            return
        self._in_reach = {s: self.view.incarnation(s) for s in self.view.reachable if s != self.satellite}
        returned = {
            s for s, incarnation in self._in_reach.items() if self._was_in_reach.get(s) != incarnation
        }
        self._was_in_reach = self._in_reach
        if returned:
            self._registry.catch_up(returned)
            self._confirmations.catch_up(returned, now)
            self._releases.catch_up(returned)

    def _see_if_ready(self, now: Instant) -> None:
        view = self.view
        if not self.quarantine.lifted:
            self._owner.ready = False
        elif not self.ready and (
            now.steady_us >= self._ready_anyway_us
            or not view.lacks_links()
            # Others are placing already, so what is missing is not merely slow to start.
            or (now.steady_us >= view.calm_from_us and any(view.records[s].ready for s in view.reachable))
        ):
            self._owner.ready = self._pulse_due = True
        self._learn(self._owner.record(), now)

    def _send_heartbeat(self, neighbour: str) -> None:
        self._post.send_across(neighbour, m.Heartbeat(self.quarantine.neighbours_grants[neighbour]))

    def _collect(self, now: Instant, roles_wait_us: int) -> e.Effects:
        for neighbour, records in self._sync.due(now, busy=self._post.outbox).items():
            self._post.send_across(neighbour, m.StateSync(records))
        self._detector.spoke(self._post.outbox, now)
        if (quiet := self._detector.beat(now)) is not None:
            self._pulse_due = True
            for neighbour in quiet:
                self._send_heartbeat(neighbour)

        effects, self._effects = self._effects, e.Effects()
        if self._pulse_due and self.ready:
            effects.pulse = e.Pulse(now.common_us, self.record.neighbours, self.record.terms)
        self._pulse_due = False
        effects.sends = self._post.collect()
        if self._stirred or self._writes.urgent or not self.quarantine.lifted:
            effects.writes = self._take_writes()
        if self._releases.done:
            effects.freed += [claim.key for claim in self._releases.done if self._is_given_up(claim)]
            self._releases.done.clear()
        effects.forgotten, self._registry.forgotten = self._registry.forgotten, []
        # The beat bounds every wait, so readiness is looked at often enough.
        effects.wait_us = min(self._detector.wait_us(now), self._sync.wait_us(now), roles_wait_us)
        return effects

    def _is_given_up(self, claim: Claim) -> bool:
        entry = self.entries.get(claim.key)
        return entry is None or entry.given_up

    def _take_writes(self) -> Writes:
        stored, quarantine = self._standing, self.quarantine
        essentials = self._post.incarnation, quarantine.lifted, self._alterations.terms
        self._writes.urgent |= essentials != (stored.incarnation, stored.grants > 0, stored.terms)
        if self._writes.urgent:
            seen = tuple(quarantine.neighbours_grants.items())
            self._standing = Standing(
                self._post.incarnation, quarantine.grants, seen, self._alterations.terms
            )
            self._writes.standing = self._standing
        return self._writes.take()

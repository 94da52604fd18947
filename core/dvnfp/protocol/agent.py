"""One satellite's agent. Events and the time go in; writes, messages, answers and a deadline come out.

It has five roles, each in its own file: proposer, registry, keeper, healer and owner. They speak to each
other by message even within one satellite, so there is no separate local case to get wrong.
"""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import assert_never

from dvnfp.limits import MAX_REMEMBERED
from dvnfp.model.decision import Ending
from dvnfp.planners.interface import Planner, uses_prices
from dvnfp.planners.prices.market import Market
from dvnfp.protocol import events as e
from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import NEVER_US, Instant, soonest
from dvnfp.protocol.deciding.planning import Planning, PlanTimer
from dvnfp.protocol.deciding.proposer import Proposer
from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.keeping import placement_life as life
from dvnfp.protocol.keeping.confirmations import Confirmations
from dvnfp.protocol.keeping.healer import Healer
from dvnfp.protocol.keeping.keeper import Keeper
from dvnfp.protocol.keeping.registry import Registry
from dvnfp.protocol.keeping.releases import Releases
from dvnfp.protocol.linking.audience import Audience
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.linking.post import Post, passed_on
from dvnfp.protocol.linking.sync import Sync
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.memory import Memory, Standing, Writes
from dvnfp.protocol.owning.alterations import Alterations
from dvnfp.protocol.owning.drain import Drain
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.owning.owner import Owner
from dvnfp.protocol.owning.quarantine import Quarantine
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.scenario import Scenario


class Agent:
    def __init__(
        self,
        satellite: str,
        scenario: Scenario,
        planner: Planner,
        now: Instant,
        memory: Memory,
        briefing: Mapping[str, m.Record] = MappingProxyType({}),
        plan_timer: PlanTimer | None = None,
    ) -> None:
        topology, timing = scenario.topology, Timing(scenario.protocol)
        lease_until_us = now.steady_us + timing.lease_us
        self.satellite = satellite
        self._timing = timing
        self._effects = e.Effects()
        self._writes = Writes()
        self._standing = memory.standing
        self._ready_anyway_us = now.steady_us + timing.grace_us
        self._pulse_due = False
        self._idle_until = now  # no role has a deadline before this, on either clock
        self._has_work = True  # whether this step has given a role anything to do
        self._reroutings_seen = 0
        self._is_new = not memory.standing.incarnation  # it is in its first life, and has not been ready

        self.view = view = View(satellite, scenario, timing, briefing)
        view.advance(now)
        # The clock makes it later than any that a lost store knew of.
        incarnation = max(memory.standing.incarnation + 1, now.common_us)
        self._post = post = Post(satellite, incarnation, view, Audience(satellite, view, timing))
        near = {n: topology.hop_counts(n, scenario.protocol.sync_hops) for n in topology.hops[satellite]}
        self._sync = Sync(timing, near)
        self._detector = Detector(timing, now)
        self._detector.follow_motion(view.out_of_sight(MAX_SKEW_US), now)
        linked = topology.hops[satellite].keys() - view.out_of_sight(timing.reply_us)
        self.quarantine = Quarantine(memory, topology.hops[satellite], linked, lease_until_us)

        self.ledger = Ledger({r: topology.capacity[r] for r in topology.owned[satellite]}, self._writes)
        self.ledger.restore(memory.reservations, lease_until_us)
        self._alterations = Alterations(topology, self.ledger, post, timing, memory.standing.terms)
        self._market = Market(satellite, topology) if uses_prices(planner) else None
        self.drain = Drain(satellite, view, timing, stored=memory.standing.drained)
        self._owner = Owner(
            self.ledger,
            self._alterations,
            self.quarantine,
            self._market,
            self._detector,
            self.drain,
            post,
            timing,
        )
        self._releases = Releases(post, timing)
        self._keeper = Keeper(view, post, self._releases, timing)
        self._confirmations = Confirmations(post, timing)
        self._registry = Registry(post, self._confirmations, self._writes, timing)
        self._healer = Healer(view, post, timing)
        planning = Planning(satellite, planner, self._market, view, plan_timer or PlanTimer())
        self._proposer = Proposer(scenario, planning, view, post, timing)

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
    def neighbours(self) -> list[str]:
        """Those that it is linked to now. Its record also lists those that motion has taken away."""
        record, away = self.view.records.get(self.satellite), self.view.out_of_sight(0)
        return [neighbour for neighbour in (record.neighbours if record else ()) if neighbour not in away]

    @property
    def idle(self) -> bool:
        """Whether it is deciding, keeping and holding nothing."""
        return not (len(self._proposer) or len(self._keeper) or len(self.ledger))

    def pulse(self, now: Instant) -> e.Pulse:
        record, detector = self.record, self._detector
        lost_sites = {
            site: detector.sites.last_contact_us.get(site, now.common_us) for site in record.lost_sites
        }
        lost_neighbours = dict(detector.neighbours.last_contact_us)
        losses = lost_neighbours, lost_sites
        return e.Pulse(now.common_us, record.neighbours, record.terms, *losses, self._timing.suspect_us)

    def knows(self, key: RequestKey) -> bool:
        """If so, submitting it again adds no work, and is not refused."""
        return key in self.entries or key in self._proposer

    def room(self, now: Instant) -> int:
        """How many new requests it would take."""
        return self._proposer.room(now) if len(self.entries) < MAX_REMEMBERED else 0

    def step(self, events: Iterable[e.Event], now: Instant) -> e.Effects:
        """Deadlines that have passed take effect first, so that no late message revives what has expired."""
        if self.view.advance(now):
            self._follow_motion(now)
        if self._detector.stalled(now):
            self.view.unsettle(now)
            self._healer.catch_up(self.view.reachable, now)
            self._proposer.registrars.note_change([self.satellite], now)
        idle_us = min(self._idle_until.steady_us - now.steady_us, self._idle_until.common_us - now.common_us)
        self._has_work = idle_us <= 0 or not self.ready
        if self._has_work:
            self._expire(now)
        for event in events:
            self._handle(event, now)
        self._detector.suspect(now)
        if self._market:
            self._market.tend(now.common_us, self.view.board.mean_link_price)
        self._learn(self._owner.record(), now)
        self._deliver_inbox(now)
        # Most steps only pass something on, and need wake no role.
        if self._has_work or not self.quarantine.lifted:
            idle_us = self._run_roles(now)
            self._idle_until = Instant(now.steady_us + idle_us, now.common_us + idle_us)
        return self._collect(now, idle_us)

    def relayed(self, envelopes: Sequence[m.Envelope], now: Instant) -> dict[str, list[m.Envelope]] | None:
        """What a step would send, if it would only pass these on. For a sure link, before any deadline."""
        if now.common_us >= self.view.next_step_us:
            return None
        sends = passed_on(envelopes)
        return None if not sends or self._sync.would_ride(now, sends) else sends

    def _follow_motion(self, now: Instant) -> None:
        self._detector.follow_motion(self.view.out_of_sight(MAX_SKEW_US), now)
        # It may have parted the constellation or joined it, which matters only with something to keep.
        if self.entries and self.view.reach_has_changed:
            self._reroutings_seen, self._idle_until = -1, now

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
        for key in self._registry.expire(now):
            self._healer.forget(key)
        self._deliver_inbox(now)
        self._keeper.tend(now)
        self._deliver_inbox(now)

    def _tend(self, now: Instant) -> None:
        self.quarantine.tend(now)
        self._alterations.settle(now)
        self._learn(self._owner.record(), now)
        self._see_if_ready(now)
        self._alterations.give_notice(self._owner.record(), now)
        self.drain.tend(now)
        if self._reroutings_seen != self.view.reroutings:
            self._reroutings_seen = self.view.reroutings
            self._follow_links(now)
        self._is_new &= not (self.ready or self.quarantine.has_forgotten)
        for key in self._confirmations.tend(now):
            self._keeper.on_confirmed(key, now)
            self._registry.on_confirmed(key)
        for claim in self._releases.tend(now):
            if claim.key not in self.entries or self.entries[claim.key].given_up:
                self._effects.freed.append(claim.key)
        for entry, is_last_try in self._healer.tend(now, ready=self.ready):
            self._proposer.move(entry, now, is_last_try=is_last_try)
        self._effects.refused += self._proposer.tend(now)

    def _follow_links(self, now: Instant) -> None:
        returned, gone = self.view.take_changes()
        if not self._is_new:  # or every constellation would begin in doubt
            self._proposer.registrars.note_change(returned | gone, now)
        if returned:  # they may have missed news
            self._registry.catch_up(returned)
            self._confirmations.catch_up(returned, now)
            self._releases.catch_up(returned)
            self._healer.catch_up(returned, now)
        self._healer.review(now)
        self._proposer.review(now)

    def _roles_wait_us(self, now: Instant) -> int:
        owning = self.ledger, self.quarantine, self._alterations, self.drain
        keeping = self._keeper, self._releases, self._confirmations, self._registry, self._healer
        return soonest(NEVER_US, *[role.wait_us(now) for role in (*owning, *keeping, self._proposer)]) or 0

    def _handle(self, event: e.Event, now: Instant) -> None:
        self._has_work |= not isinstance(event, e.Received)
        match event:
            case e.Received(neighbour, envelopes):
                self._detector.heard(neighbour, now)
                self._post.receive(envelopes)
            case e.Submitted(submission):
                self._submit(submission, now)
            case e.ReleaseAsked(key) if key in self.entries:
                self._release(self.entries[key], now)
            case e.ReleaseAsked(key) if key in self._proposer:
                self._proposer.release_once_decided(key, now)
            case e.ReleaseAsked(key):
                self._effects.freed.append(key)
            case e.PulseAsked():
                self._pulse_due = True
            case e.ChangeAsked():
                self._alterations.change(event, now)
            case e.DrainAsked():
                self.drain.on_asked(event, now)
            case e.SiteUp(site):
                self._detector.sites.found(site, now)
            case e.SiteDown(site, silent_us):
                self._detector.sites.lost(site, now, silent_us)
            case e.LinkUp(neighbour, is_sure):
                self._detector.link_up(neighbour, now, is_sure=is_sure)
                self._send_heartbeat(neighbour)
                self._sync.link_up(
                    neighbour, self.view.records.values() if is_sure else self.view.all_records()
                )
            case e.LinkDown(neighbour):
                self._detector.link_down(neighbour, now)
                self._sync.link_down(neighbour)
            case _:
                assert_never(event)

    def _submit(self, submission: Submission, now: Instant) -> None:
        key = submission.key
        if key in self.entries:
            self._effects.answers.append(self.entries[key])
        elif key not in self._proposer and self.room(now) > 0:
            self._proposer.submit(submission, now)
        elif key not in self._proposer:
            self._effects.refused.append(key)

    def _release(self, entry: Entry, now: Instant) -> None:
        completed = entry.decision.ended is Ending.COMPLETED
        if not (completed or entry.given_up):
            self._post.announce(life.released(entry, self.satellite, now.common_us))
        if completed or entry.claim is None:
            self._effects.freed.append(entry.key)
        else:
            self._keeper.free(entry, now)

    def _deliver_inbox(self, now: Instant) -> None:
        for sender, message in self._post.arrivals():
            self._deliver(sender, message, now)

    def _deliver(self, sender: str, message: m.Message, now: Instant) -> None:
        self._has_work |= not isinstance(message, (m.Heartbeat, m.StateSync))
        match message:
            case m.Heartbeat(grants_seen, suspect_us):
                self._detector.on_heartbeat(sender, suspect_us, now)
                self.quarantine.on_heartbeat(sender, grants_seen, now)
            case m.StateSync(records):
                for record in records:
                    self._hear(record, now)
                    self._sync.heard(sender, record, self.view.record_of(record.owner) or record)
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
                self._keeper.advance(claim, life.Cue.GRANTED, now)
            case m.CommitAck():
                self._keeper.on_commit_ack(sender, message, now)
            case m.End(claim):
                self._keeper.advance(claim, life.Cue.ABANDONED, now)
            case m.ReleaseAck(claim):
                self._releases.on_ack(sender, claim, now)
            case m.Notice(record):
                self._hear(record, now)
                for entry in self._keeper.on_notice(sender, message, now):
                    if entry.decision.running:
                        self._proposer.order_move(entry, now)
                    else:
                        self._confirmations.seek(entry, now)  # and then it is freed

            case m.Register(key):
                self._registry.on_register(sender, key, now)
            case m.Assign(key) if key in self.entries:
                self._post.announce(self.entries[key])
            case m.Assign(key):
                self._proposer.on_assign(sender, key, now)
            case m.Accept(claim):
                if not self._proposer.on_accept(claim, now):
                    self._registry.on_stray_accept(claim)
            case m.Conflict(claim, record):
                self._hear(record, now)
                self._keeper.advance(claim, life.Cue.CONFLICT, now)
                self._proposer.on_conflict(message, now)
            case m.Announce(entry) if self._post.audience.leaves_out(
                entry.submission.request, self.satellite
            ):
                self._on_id_taken(entry)
            case m.Announce(entry) if self._is_threatened_by(entry):
                self._proposer.order_move(self.entries[entry.key], now, to_outrank=entry.claim)
            case m.Announce(entry, confirm):
                self._on_announce(sender, entry, now)
                if confirm and not self._has_turned_down(entry):
                    self._post.send(sender, m.AnnounceAck(entry.stamp))
            case m.AnnounceAck(stamp):
                self._confirmations.on_ack(sender, stamp, now)
            case _:
                assert_never(message)

    def _has_turned_down(self, heard: Entry) -> bool:
        """If so, it could still take an earlier version for the latest, and has confirmed nothing."""
        return (
            heard.key not in self.entries and heard.decision.running and self._post.audience.concerns(heard)
        )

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

    def _on_id_taken(self, holder: Entry) -> None:
        """By a request that this satellite does not cover. The caller is told, and nothing is kept."""
        if holder.key in self._proposer and holder.key not in self.entries:
            self._effects.answers.append(holder)
            if self._proposer.on_news(holder):
                self._effects.freed.append(holder.key)

    def _on_announce(self, sender: str, entry: Entry, now: Instant) -> None:
        known = self.entries.get(entry.key)
        is_wanted = self.knows(entry.key) or self._post.audience.admits(entry, sender)
        if not (is_wanted and self._registry.learn(sender, entry, now)):
            return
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
            self._has_work |= self.quarantine.witness(record.owner, record.grants)
            self._learn(self.view.restored(record), now)

    def _learn(self, record: m.Record, now: Instant) -> None:
        known = self.view.record_of(record.owner)
        if (known is not record or record.owner != self.satellite) and self.view.accept(record, now):
            self._sync.changed(record, links_changed=(rerouted := record.reroutes(known)))
            self._has_work |= rerouted
            self._pulse_due |= rerouted and record.owner == self.satellite

    def _see_if_ready(self, now: Instant) -> None:
        view, was_ready = self.view, self.ready
        self._owner.review_readiness(
            knows_enough=was_ready
            or now.steady_us >= self._ready_anyway_us
            or not view.lacks_links()
            # Others are placing already, so what is missing is not merely slow to start.
            or (now.steady_us >= view.calm_from_us and view.reaches_a_ready_one())
        )
        self._pulse_due |= not was_ready
        self._learn(self._owner.record(), now)

    def _send_heartbeat(self, neighbour: str) -> None:
        heartbeat = m.Heartbeat(self.quarantine.neighbours_grants[neighbour], self._timing.suspect_us)
        self._post.send_across(neighbour, heartbeat)

    def _collect(self, now: Instant, roles_wait_us: int) -> e.Effects:
        for neighbour, records in self._sync.due(now, busy=self._post.outbox).items():
            self._post.send_across(neighbour, m.StateSync(records))
        if (neighbours := self._detector.beat(now)) is not None:
            self._pulse_due = True
            for neighbour in neighbours:
                self._send_heartbeat(neighbour)

        effects, self._effects = self._effects, e.Effects()
        if self._pulse_due and self.ready:
            effects.pulse = self.pulse(now)
        self._pulse_due = False
        effects.sends = self._post.collect()
        if self._has_work or not self.quarantine.lifted:
            effects.writes = self._take_writes()
        effects.wait_us = min(roles_wait_us, self._own_wait_us(now))
        return effects

    def _own_wait_us(self, now: Instant) -> int:
        detector = self._detector
        # Until it is ready, the beat sees to it that readiness is looked at often enough.
        detector.rest(has_listeners=bool(len(self._healer) or len(self._proposer) or not self.ready))
        wait_us = min(detector.wait_us(now), self._sync.wait_us(now))
        if self.entries or detector.awaits_a_link:
            wait_us = min(wait_us, self.view.next_step_us - now.common_us)
        return min(wait_us, self._market.wait_us(now.common_us) or wait_us) if self._market else wait_us

    def _take_writes(self) -> Writes:
        seen = tuple(self.quarantine.neighbours_grants.items())
        standing = Standing(
            self._post.incarnation, self.quarantine.grants, seen, self._alterations.terms, self.drain.stored
        )
        if self._writes.urgent or standing.essentials != self._standing.essentials:
            self._standing = standing
            self._writes.put_standing(standing)
        return self._writes.take()

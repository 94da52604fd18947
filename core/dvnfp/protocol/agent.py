"""One satellite's agent. Events and the time go in; messages, decisions and a deadline come out.

It has four roles, each in its own file: proposer, registry, keeper and owner. They speak to each other
by message even within one satellite, so there is no separate local case to get wrong.
"""

import random
from collections.abc import Iterable, Mapping
from typing import assert_never

from dvnfp.errors import InputError
from dvnfp.model.units import s_to_us
from dvnfp.planners.interface import Planner
from dvnfp.protocol import messages as m
from dvnfp.protocol.clock import MAX_SKEW_US, Instant, soonest
from dvnfp.protocol.events import Effects, Event, LinkDown, LinkUp, Received, ReleaseAsked, Submitted
from dvnfp.protocol.keeper import Keeper
from dvnfp.protocol.ledger import Ledger
from dvnfp.protocol.owner import Owner
from dvnfp.protocol.post import Post
from dvnfp.protocol.proposer import Proposer
from dvnfp.protocol.registry import Registry
from dvnfp.protocol.sync import Flood, SyncPolicy
from dvnfp.protocol.view import View
from dvnfp.scenario import Scenario

_MAX_EARLY_US = 10 * MAX_SKEW_US


class Agent:
    def __init__(
        self,
        satellite: str,
        scenario: Scenario,
        planner: Planner,
        now: Instant,
        sync: SyncPolicy | None = None,
    ) -> None:
        topology, settings = scenario.topology, scenario.protocol
        self.satellite = satellite
        self.ready = False  # whether it knows enough of the constellation to place well
        self.ledger = Ledger(
            {resource: topology.capacity[resource] for resource in topology.owned[satellite]}
        )
        self.view = View(satellite, topology, scenario.planner.paths)
        self._topology = topology
        self._ready_anyway_us = now.steady_us + s_to_us(settings.startup_grace_s)
        self._sync = sync or Flood(s_to_us(settings.sync_interval_s))
        self._post = Post(satellite, self.view)
        # A later start is a later incarnation, whose records replace those of the one before.
        self._owner = Owner(self.ledger, self._post, settings, incarnation=now.common_us)
        self._keeper = Keeper(topology, self._post, settings)
        self._registry = Registry(self._post, settings)
        rng = random.Random(f"{scenario.traffic.seed}/{satellite}")
        self._proposer = Proposer(planner, self.view, self._post, settings, rng)
        self._effects = Effects()

    @property
    def entries(self) -> Mapping[m.RequestKey, m.Entry]:
        """The decided requests that this satellite covers, until their retry window closes."""
        return self._registry.entries

    @property
    def neighbours(self) -> frozenset[str]:
        return frozenset(self._owner.neighbours)

    @property
    def idle(self) -> bool:
        """Whether it is deciding, keeping and holding nothing."""
        return not (len(self._proposer) or len(self._keeper) or len(self.ledger))

    def knows(self, key: m.RequestKey) -> bool:
        return key in self._proposer or key in self.entries

    def check(self, submission: m.Submission, now: Instant) -> None:
        """Raises `InputError` for a request that must not be submitted here."""
        request = submission.request
        request.check_coverage(self._topology)
        if request.arrival_us > now.common_us + _MAX_EARLY_US:
            early_s = (request.arrival_us - now.common_us) / 1e6
            raise InputError(
                f"it arrives {early_s:.1f} s from now, by this satellite's clock; submit it then"
            )
        if request.source and self.satellite not in request.source:
            raise InputError(
                f"source: it does not list {self.satellite!r}; submit to a satellite that covers it"
            )

    def step(self, events: Iterable[Event], now: Instant) -> Effects:
        """Deadlines that have passed take effect first, so that no late message revives what has expired."""
        self._meet_deadlines(now)
        self._deliver_inbox(now)
        for event in events:
            self._handle(event, now)
        while True:
            self._deliver_inbox(now)
            self._meet_deadlines(now)
            self._learn(self._owner.record())
            self._proposer.wake(now)
            if not self._post.inbox:
                return self._collect(now)

    def _meet_deadlines(self, now: Instant) -> None:
        self.ledger.expire(now)
        self._registry.expire(now)
        self._keeper.tend(now)

    def _handle(self, event: Event, now: Instant) -> None:
        match event:
            case Received(envelopes):
                self._post.inbox.extend(envelopes)
            case Submitted(submission) if submission.key in self.entries:
                self._effects.repeats.append(self.entries[submission.key])
            case Submitted(submission):
                self._proposer.submit(submission, now)
            case ReleaseAsked(key) if key in self._proposer:
                self._proposer.release_once_decided(key)
            case ReleaseAsked(key) if key in self.entries and not self.entries[key].decision.running:
                self._effects.repeats.append(self.entries[key])
            case ReleaseAsked(key):
                self._registry.release(key)
            case LinkUp(neighbour):
                self._owner.neighbours.add(neighbour)
                self._sync.link_up(neighbour, self.view.records.values())
            case LinkDown(neighbour):
                self._owner.neighbours.discard(neighbour)
                self._sync.link_down(neighbour)
            case _:
                assert_never(event)

    def _deliver_inbox(self, now: Instant) -> None:
        while self._post.inbox:
            envelope = self._post.inbox.popleft()
            if envelope.onward:
                self._post.relay(envelope)
            else:
                self._deliver(envelope.sender, envelope.message, now)

    def _deliver(self, sender: str, message: m.Message, now: Instant) -> None:
        match message:
            case m.Hold():
                self._owner.on_hold(message, now)
            case m.Refusal():
                self._owner.on_refusal(message)
            case m.Commit():
                self._owner.on_commit(sender, message, now)
            case m.Release():
                self._owner.on_release(sender, message)

            case m.Proposal():
                self._keeper.on_proposal(message, now)
            case m.Grant(claim):
                self._keeper.on_grant(claim, now)
            case m.CommitAck():
                self._keeper.on_commit_ack(sender, message, now)
            case m.End(claim):
                self._keeper.on_end(claim, now)
            case m.ReleaseAck(claim):
                self._keeper.on_release_ack(sender, claim)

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
                self._learn(record)
                self._keeper.on_conflict(claim)
                self._proposer.on_conflict(claim, now)
            case m.Announce(entry):
                self._on_announce(sender, entry, now)

            case m.StateSync(records):
                for record in records:
                    self._learn(record)
                    self._sync.heard(sender, record)
            case m.Refresh(asked_us):
                self._post.send(sender, m.Refreshed(asked_us, self._owner.record()))
            case m.Refreshed(asked_us, record):
                self._learn(record)
                self._proposer.on_refreshed(sender, asked_us, now)
            case _:
                assert_never(message)

    def _on_announce(self, sender: str, entry: m.Entry, now: Instant) -> None:
        if self._registry.learn(sender, entry, now):
            self._effects.news.append(entry)
            self._keeper.on_news(entry, now)
            if self._proposer.on_news(entry):
                self._registry.release(entry.submission.key)

    def _learn(self, record: m.Record) -> None:
        known = self.view.records.get(record.owner)
        if known is not record and self.view.accept(record):
            self._sync.changed(record, links_changed=known is None or known.neighbours != record.neighbours)

    def _collect(self, now: Instant) -> Effects:
        for neighbour, records in self._sync.due(now, busy=self._post.outbox).items():
            self._post.relay(m.Envelope(self.satellite, (neighbour,), m.StateSync(records)))
        if not self.ready and (now.steady_us >= self._ready_anyway_us or not self.view.missing_links()):
            self.view.finder.prepare(self.satellite)
            self.ready = True
        effects, self._effects = self._effects, Effects()
        effects.sends = self._post.collect()
        effects.wait_us = soonest(
            None if self.ready else self._ready_anyway_us - now.steady_us,
            *(
                part.wait_us(now)
                for part in (self.ledger, self._registry, self._keeper, self._proposer, self._sync)
            ),
        )
        return effects

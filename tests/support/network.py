"""Agents joined by links in virtual time, so that a protocol test can jump time and lose messages."""

import heapq
import random
from itertools import count

from dvnfp.planners.registry import load_planner
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import Instant, Timers
from dvnfp.protocol.events import LinkDown, LinkUp, Received, ReleaseAsked, Submitted
from dvnfp.protocol.messages import RequestKey, StateSync, Submission

START_US = 1_000_000


def losing(*kinds):
    return lambda sender, receiver, message: isinstance(message, kinds)


class Network:
    """Starts a second before time zero, and is connected and quiet by then."""

    def __init__(self, scenario, planner=None):
        self.scenario = scenario
        self.now_us = -START_US
        self.lose = lambda sender, receiver, message: False
        self.carried = []
        self.transcript = []  # the same in words, without the state syncs
        self.decisions = {}
        self.first_decisions = {}
        self._queue = []
        self._order = count()
        self._timers = Timers()
        self._cut = set()
        planner = planner or load_planner(scenario.planner)
        self.agents = {s: Agent(s, scenario, planner, self._instant()) for s in scenario.topology.ids}
        for satellite, neighbours in scenario.topology.hops.items():
            self._step(satellite, [LinkUp(neighbour) for neighbour in neighbours])
        self.run_until(0)

    def submit(self, satellite, *requests):
        self._step(satellite, [Submitted(Submission("", request)) for request in requests])

    def release(self, satellite, request_id):
        self._step(satellite, [ReleaseAsked(RequestKey("", request_id))])

    def play(self, requests, seed=0):
        """Give each batch to its covering agents at its arrival."""
        rng = random.Random(seed)
        batches = {}
        for request in requests:
            batches.setdefault((request.arrival_us, rng.choice(request.source)), []).append(request)
        for (arrival_us, satellite), batch in sorted(batches.items()):
            self.run_until(arrival_us / 1e6)
            self.submit(satellite, *batch)

    def cut(self, a, b):
        self._cut |= {(a, b), (b, a)}
        self._step(a, [LinkDown(b)])
        self._step(b, [LinkDown(a)])

    def mend(self, a, b):
        self._cut -= {(a, b), (b, a)}
        self._step(a, [LinkUp(b)])
        self._step(b, [LinkUp(a)])

    def run_until(self, seconds):
        until_us = round(seconds * 1e6)
        while True:
            arrival_us = self._queue[0][0] if self._queue else until_us + 1
            timer_us = until_us + 1 if self._timers.next_us is None else self._timers.next_us
            if min(arrival_us, timer_us) > until_us:
                self.now_us = until_us
                return
            self.now_us = max(self.now_us, min(arrival_us, timer_us))
            if arrival_us <= timer_us:
                _, _, receiver, envelopes = heapq.heappop(self._queue)
                self._step(receiver, [Received(envelopes)])
            else:
                self._step(next(self._timers.pop_due(self.now_us)), [])

    def stall_until(self, seconds):
        """Time passes, and no agent gets to run."""
        self.now_us = round(seconds * 1e6)

    def used(self):
        """What the ledgers hold, without the zeros."""
        return {r: used for agent in self.agents.values() for r, used in agent.ledger.used.items() if used}

    def _instant(self):
        return Instant(self.now_us + 2 * START_US, self.now_us)

    def _step(self, satellite, events):
        agent = self.agents[satellite]
        effects = agent.step(events, self._instant())
        assert min(agent.ledger.free.values()) >= 0, f"{satellite} is over-committed"
        for entry in effects.news + effects.repeats:
            self.first_decisions.setdefault(entry.decision.id, (self.now_us, entry.decision))
            self.decisions[entry.decision.id] = entry.decision
        for neighbour, envelopes in effects.sends.items():
            self._carry(satellite, neighbour, envelopes)
        self._timers.cancel(satellite)
        if effects.wait_us is not None:
            assert effects.wait_us > 0, f"{satellite} would spin"
            self._timers.set(satellite, self.now_us + effects.wait_us)

    def _carry(self, sender, receiver, envelopes):
        if (sender, receiver) in self._cut:
            return
        kept = [envelope for envelope in envelopes if not self.lose(sender, receiver, envelope.message)]
        self.carried += [(receiver, envelope) for envelope in kept]
        self.transcript += [
            f"{sender}>{receiver} {type(envelope.message).__name__}"
            for envelope in kept
            if not isinstance(envelope.message, StateSync)
        ]
        due_us = self.now_us + self.scenario.topology.hops[sender][receiver].delay_us
        heapq.heappush(self._queue, (due_us, next(self._order), receiver, kept))

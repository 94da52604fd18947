"""The virtual network, with what a protocol test needs to tell its story."""

import random

from dvnfp.engines.virtual_network import VirtualNetwork
from dvnfp.planners.registry import load_planner
from dvnfp.protocol.events import ReleaseAsked, Submitted
from dvnfp.protocol.messages import RequestKey, StateSync, Submission


def losing(*kinds):
    return lambda sender, receiver, message: isinstance(message, kinds)


class Network(VirtualNetwork):
    def __init__(self, scenario, planner=None):
        self.carried = []
        self.transcript = []  # what has been sent, without the state syncs
        self.decisions = {}
        self.first_decisions = {}
        super().__init__(scenario, lambda: planner or load_planner(scenario.planner), self._note)

    def submit(self, satellite, *requests):
        self.step(satellite, [Submitted(Submission("", request)) for request in requests])

    def release(self, satellite, request_id):
        self.step(satellite, [ReleaseAsked(RequestKey("", request_id))])

    def play(self, requests, seed=0):
        """Give each batch to its covering agents at its arrival."""
        rng = random.Random(seed)
        batches = {}
        for request in requests:
            batches.setdefault((request.arrival_us, rng.choice(request.source)), []).append(request)
        for (arrival_us, satellite), batch in sorted(batches.items()):
            self.advance_to(arrival_us)
            self.submit(satellite, *batch)

    def run_until(self, seconds):
        self.advance_to(round(seconds * 1e6))

    def stall_until(self, seconds):
        """Time passes, and no agent gets to run."""
        self.now_us = round(seconds * 1e6)

    def used(self):
        """What the ledgers hold, without the zeros."""
        return {r: used for agent in self.agents.values() for r, used in agent.ledger.used.items() if used}

    def step(self, satellite, events):
        super().step(satellite, events)
        assert min(self.agents[satellite].ledger.free.values()) >= 0, f"{satellite} is over-committed"

    def _send(self, sender, receiver, envelopes):
        self.carried += [(receiver, envelope) for envelope in envelopes]
        kinds = [type(envelope.message) for envelope in envelopes]
        self.transcript += [f"{sender}>{receiver} {kind.__name__}" for kind in kinds if kind is not StateSync]
        super()._send(sender, receiver, envelopes)

    def _note(self, satellite, entry):
        self.first_decisions.setdefault(entry.decision.id, (self.now_us, entry.decision))
        self.decisions[entry.decision.id] = entry.decision

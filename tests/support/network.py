"""The virtual network, with what a test needs to tell its story. It checks the promises too."""

import random
from dataclasses import replace

from dvnfp import Fault
from dvnfp.planners.registry import load_planner
from dvnfp.protocol.entry import RequestKey, Submission
from dvnfp.protocol.events import ReleaseAsked, Submitted
from dvnfp.protocol.messages import Heartbeat, StateSync
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.simulator.promises import Promises


def losing(*kinds):
    return lambda sender, receiver, message: isinstance(message, kinds)


class Network(VirtualNetwork):
    def __init__(self, scenario, planner=None):
        self.carried = []
        self.transcript = []  # what has been sent, without heartbeats and state syncs
        self.decisions = {}  # the latest that any satellite has told
        self.first_decisions = {}
        self.reports = []  # what watchers hear
        self.freed = {}  # when each release was answered
        self.refused = []
        self.syncing = True
        super().__init__(scenario, lambda: planner or load_planner(scenario.planner))
        self.promises = Promises(self)
        self.observers.append(self)

    def submit(self, satellite, *requests):
        self.step(satellite, [Submitted(Submission("", request)) for request in requests])

    def release(self, satellite, request_id):
        self.step(satellite, [ReleaseAsked(RequestKey("", request_id))])

    def change(self, a, b, **terms):
        self.inject(Fault(action="change", link=(a, b), **terms))

    def take_for_released(self, satellite, other, **fields):
        """Give the satellite a record of the other as a released daemon's, which no true one replaces."""
        record = self.agents[other].record
        released = replace(record, version=(record.version[0], 10**6), wire_version=0, **fields)
        self.agents[satellite].view.accept(released, self.clock(satellite))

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

    def used(self):
        """What the ledgers hold, without the zeros."""
        return {r: used for agent in self.agents.values() for r, used in agent.ledger.used.items() if used}

    def entry(self, satellite, request_id="r1"):
        return self.agents[satellite].entries[RequestKey("", request_id)]

    def story(self, request_id="r1"):
        """What a watcher has heard of one request."""
        heard = [entry.decision for entry in self.reports if entry.key.id == request_id]
        return [decision.ended or ("moved" if decision.moves else decision.outcome) for decision in heard]

    def stepped(self, satellite, events, effects):
        self.reports += effects.reports
        self.refused += [key.id for key in effects.refused]
        self.freed |= {key.id: self.now_us for key in effects.freed}
        for entry in effects.answers:
            self.first_decisions.setdefault(entry.decision.id, (self.now_us, entry.decision))
            self.decisions[entry.decision.id] = entry.decision

    def died(self, satellite):
        pass

    def _send(self, sender, receiver, envelopes):
        self.carried += [(sender, receiver, envelope) for envelope in envelopes]
        told = [type(e.message) for e in envelopes if not isinstance(e.message, Heartbeat | StateSync)]
        self.transcript += [f"{sender}>{receiver} {kind.__name__}" for kind in told]
        super()._send(
            sender, receiver, [e for e in envelopes if self.syncing or type(e.message) is not StateSync]
        )


def placed(constellation, *chains, agent="a"):
    network = Network(constellation)
    for chain in chains:
        network.submit(agent, chain)
        network.run_until(network.now_us / 1e6 + 0.1)
    network.run_until(1)
    return network


def route(network, request_id="r1"):
    return "".join(
        dict.fromkeys(s for walk in network.decisions[request_id].spans[-1].placement.routes for s in walk)
    )

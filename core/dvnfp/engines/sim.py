"""The `sim` engine: what `live` would do with unlimited CPU, repeatable from the seed."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

from dvnfp.engines.virtual_network import VirtualNetwork
from dvnfp.model.decision import Decision, Reason
from dvnfp.model.request import Request
from dvnfp.planners.interface import Planner
from dvnfp.protocol.events import Submitted
from dvnfp.protocol.messages import Entry, Submission
from dvnfp.run import Observed, Run, in_order_of
from dvnfp.scenario import Scenario

_RUN_ID = "sim"


def simulate(scenario: Scenario, trace: Sequence[Request], new_planner: Callable[[], Planner]) -> Run:
    """Play the client's part: give each request to a covering agent when it is due, and note the answers."""
    rng = random.Random(scenario.traffic.seed)
    asked = {request.id: rng.choice(request.source) for request in trace if request.source}
    decisions = {
        r.id: Decision(id=r.id, reason=Reason.UNCOVERED, latency_us=0) for r in trace if not r.source
    }

    def note(satellite: str, entry: Entry) -> None:
        request = entry.submission.request
        if asked[request.id] == satellite:
            known = decisions.get(request.id)
            latency_us = known.latency_us if known else network.now_us - request.arrival_us
            decisions[request.id] = replace(entry.decision, latency_us=latency_us)

    network = VirtualNetwork(scenario, new_planner, note)
    for arrival_us, batch in groupby(trace, key=lambda request: request.arrival_us):
        network.advance_to(arrival_us)
        shares: dict[str, list[Submitted]] = {}
        for request in batch:
            if request.source:
                shares.setdefault(asked[request.id], []).append(Submitted(Submission(_RUN_ID, request)))
        for agent, events in shares.items():
            network.step(agent, events)
    while len(decisions) < len(trace):
        assert network.next_us is not None, "an undecided request always has a deadline"
        network.advance_to(network.next_us)

    observed = Observed(run_id=_RUN_ID, stopped_us=network.now_us, messages_sent=network.messages_sent)
    in_order = in_order_of(trace, decisions.values())
    return Run(scenario=scenario, engine="sim", requests=trace, decisions=in_order, observed=observed)

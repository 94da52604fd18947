"""The promises, on random small constellations. The network itself checks capacities at every step."""

import random

from hypothesis import given
from hypothesis import strategies as st

from dvnfp import Outcome, Reason
from tests.support.build import implied_use, request, scenario
from tests.support.network import Network
from tests.support.strategies import workloads


@given(workloads())
def test_ledgers_hold_exactly_what_the_decisions_imply(workload):
    constellation, requests = workload
    network = Network(constellation)
    network.play(requests)
    network.run_until(20)

    assert network.decisions.keys() == {r.id for r in requests}
    assert network.used() == implied_use(constellation.topology, requests, network.decisions.values())


@given(workloads(), st.floats(0.01, 0.5), st.integers(0, 2**32))
def test_whatever_is_lost_every_request_is_answered_and_nothing_leaks(workload, loss, seed):
    rng = random.Random(seed)
    constellation, requests = workload
    network = Network(constellation)
    network.lose = lambda *_: rng.random() < loss
    network.play(requests)
    network.run_until(15)
    assert network.decisions.keys() == {r.id for r in requests}

    network.lose = lambda *_: False
    for satellite, agent in network.agents.items():
        for key in list(agent.entries):
            network.release(satellite, key.id)
    network.run_until(15 + constellation.protocol.lease_s + 1)
    assert network.used() == {}
    assert all(agent.idle for agent in network.agents.values())
    assert not any(
        entry.decision.running for agent in network.agents.values() for entry in agent.entries.values()
    )


@given(st.integers(0, 12), st.integers(0, 2**32))
def test_in_a_race_exactly_as_many_win_as_fit(room, seed):
    rng = random.Random(seed)
    rivals = [f"r{n}" for n in range(4)]
    links = " ".join(f"{rival}-hub:{rng.uniform(1, 15):.2f}" for rival in rivals)
    network = Network(scenario({"hub": room} | dict.fromkeys(rivals, 0), links))
    network.play([request(f"q{n}", rng.choice(rivals), rng.choice(rivals)) for n in range(16)])
    network.run_until(5)

    outcomes = sorted(decision.reason or decision.outcome for decision in network.decisions.values())
    assert outcomes == [Outcome.EDGE] * room + [Reason.NO_ROOM] * (16 - room)

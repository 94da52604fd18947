"""The promises, on random small constellations. The network itself checks capacities at every step."""

import gc
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvnfp import Outcome, Reason
from tests.support.build import implied_use, request, scenario
from tests.support.network import Network
from tests.support.strategies import workloads


@pytest.mark.slow
@given(workloads())
def test_ledgers_hold_exactly_what_the_decisions_imply(workload):
    constellation, requests = workload
    network = Network(constellation)
    network.play(requests)
    network.run_until(20)

    assert network.decisions.keys() == {r.id for r in requests}
    assert network.used() == implied_use(constellation.topology, requests, network.decisions.values())


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_an_agent_keeps_nothing_of_requests_that_are_long_over():
    def objects_after_a_wave():
        start_s = network.now_us / 1e6
        for n in range(60):
            network.run_until(start_s + n / 10)
            chain = request(
                f"r{start_s}/{n}", "a b", "c", arrival_s=start_s + n / 10, duration_s=(1, 9, None)[n % 3]
            )
            network.submit("ab"[n % 2], chain)
            if chain.duration_us is None:
                network.release("ab"[n % 2], chain.id)
        network.run_until(start_s + 100)
        return [len(reachable_from(agent)) for agent in network.agents.values()]

    network = Network(scenario({"a": 2, "b": 2, "c": 2}, "a-b b-c a-c", cloud="c"))
    first, _, last = (objects_after_a_wave() for _ in range(3))
    assert all(after < before + 30 for before, after in zip(first, last, strict=True))


def reachable_from(root):
    seen, unseen = {}, [root]
    while unseen:
        if id(thing := unseen.pop()) not in seen and not callable(thing):
            seen[id(thing)] = thing
            unseen += gc.get_referents(thing)
    return seen

"""More requests than an agent can decide: they wait their turn, and then they are refused."""

from dataclasses import replace

import pytest

from dvnfp import Ending, Fault, Reason, evaluate
from dvnfp.protocol import agent
from dvnfp.protocol.deciding import admission
from dvnfp.protocol.messages import Hold
from dvnfp.results.run_log import RunLog
from dvnfp.traffic.dispatcher import Dispatcher
from tests.support.build import request, scenario
from tests.support.network import Network, losing


def narrow(**protocol):
    """Two at a time, and each takes a round trip of 0.3 s."""
    return Network(scenario({"a": 0, "b": 100}, "a-b:150", protocol={"max_in_flight": 2, **protocol}))


def chains(prefix, count):
    return [request(f"{prefix}{number}", "a", "b") for number in range(count)]


def decided_s(network):
    return {id: at_us / 1e6 for id, (at_us, _) in network.first_decisions.items()}


def test_a_burst_waits_its_turn_in_order():
    network = narrow()
    network.submit("a", *chains("r", 5))
    network.run_until(2)
    assert decided_s(network) == {"r0": 0.3, "r1": 0.3, "r2": 0.6, "r3": 0.6, "r4": 0.9}
    assert not network.refused


def test_a_load_that_lasts_is_refused_at_once_and_the_next_burst_is_not():
    network = narrow()
    network.submit("a", *chains("r", 20))
    network.run_until(1.999)
    assert not network.refused
    network.run_until(2)
    assert network.refused == [f"r{number}" for number in range(14, 20)]

    network.refused.clear()
    network.submit("a", *chains("more", 5))
    assert network.refused == ["more2", "more3", "more4"]

    network.run_until(3)
    network.refused.clear()
    network.submit("a", *chains("later", 10))
    network.run_until(6)
    assert not network.refused
    assert all(decision.placement for decision in network.decisions.values())


def test_a_request_waits_for_no_more_than_half_its_lifetime():
    network = narrow()
    network.submit("a", *chains("r", 2), request("brief", "a", "b", duration_s=0.5), *chains("s", 1))
    network.run_until(0.26)
    assert network.refused == ["brief"]
    network.submit("a", *chains("burst", 6))  # that was no sign of overload
    assert network.refused == ["brief"]


def test_requests_that_get_no_answer_do_not_hold_up_the_others():
    network = Network(scenario({"a": 1, "b": 100}, "a-b", protocol={"max_in_flight": 2}))
    network.lose = losing(Hold)
    network.submit("a", *[request(f"stuck{number}", "a", "b", vnfs=2) for number in range(2)])
    network.submit("a", request("at home", vnfs=0))
    network.run_until(3)
    assert decided_s(network) == {"at home": 1}


def test_a_request_that_is_released_while_it_waits_holds_nothing():
    network = narrow()
    network.submit("a", *chains("r", 3))
    network.release("a", "r2")
    network.run_until(2)
    assert network.decisions["r2"].ended is Ending.RELEASED
    assert network.used()[network.scenario.topology.cpu["b"]] == 2000


def test_the_time_for_a_decision_counts_from_admission():
    network = narrow(decision_limit_s=1)
    network.submit("a", *chains("r", 3))
    network.run_until(0.29)
    network.lose = losing(Hold)
    network.run_until(2)
    assert (decided_s(network)["r2"], network.decisions["r2"].reason) == (1.3, "timed_out")


def test_the_client_holds_back_a_batch_that_no_line_would_take_and_latency_counts_from_arrival():
    decisions = evaluate(narrow().scenario, chains("r", 100), engine="sim").decisions
    assert [(d.running, d.latency_us) for d in decisions] == [
        (True, 300_000 * (n // 2 + 1)) for n in range(100)
    ]


def test_the_client_gives_up_on_what_has_waited_for_half_its_lifetime():
    batch = [request(f"r{number}", "a", "b", duration_s=2) for number in range(20)]
    decisions = evaluate(narrow().scenario, batch, engine="sim").decisions
    assert [(d.reason, d.agent) for d in decisions] == [(None, "a")] * 8 + [(Reason.OVERLOADED, None)] * 12


def test_the_client_spreads_a_burst_over_the_covering_satellites():
    pair = scenario({"a": 0, "b": 0, "c": 100}, "a-b:1 a-c:150 b-c:150", protocol={"max_in_flight": 2})
    decisions = evaluate(pair, [request(f"r{n}", "a b", "c") for n in range(8)], engine="sim").decisions
    assert "".join(d.agent for d in decisions) == "aabbabab"


def test_requests_that_are_stuck_give_up_their_places_though_others_get_through():
    network = Network(scenario({"a": 0, "b": 9, "c": 99}, "a-b a-c:50", protocol={"max_in_flight": 4}))
    network.lose = lambda sender, receiver, message: receiver == "b" and isinstance(message, Hold)
    network.submit("a", *chains("stuck", 3), *[request(f"r{n}", "a", "c", mbps=[1, 5]) for n in range(40)])
    network.run_until(3)
    assert not network.refused


@pytest.mark.parametrize("duration_s", [None, 10])
def test_a_frozen_satellites_line_goes_local_together_and_says_why(duration_s):
    frozen = replace(narrow().scenario, faults=(Fault(at_s=0, action="pause", satellite="a"),))
    batch = [request(f"r{n}", "a", "b", arrival_s=0.1, duration_s=duration_s) for n in range(100)]
    decisions = evaluate(frozen, batch, engine="sim").decisions
    assert {d.reason for d in decisions} == {Reason.NO_AGENT}
    assert sorted(d.latency_us for d in decisions)[80] < 15e6


def test_a_request_that_may_be_placed_already_is_not_held_back():
    dispatcher = Dispatcher(scenario({"a": 1, "b": 1}, "a-b", protocol={"max_in_flight": 1}), RunLog())
    for chain in request("in doubt", "a b"), request("in the way", "b"):
        dispatcher.submit(chain, 0)
    dispatcher.step(0)
    dispatcher.on_break("a", "it was killed", 1)
    assert [chain.id for chain in dispatcher.step(1)["b"]] == ["in doubt"]


def test_what_is_held_back_for_a_satellite_that_dies_goes_to_another():
    pair = scenario({"a": 0, "b": 0, "c": 100}, "a-c:150 b-c:150", protocol={"max_in_flight": 2})
    fated = replace(pair, faults=(Fault(at_s=0.1, action="kill", satellite="a"),))
    decisions = evaluate(fated, [request(f"r{n}", "a b", "c") for n in range(9)], engine="sim").decisions
    assert {(d.agent, d.running) for d in decisions} == {("b", True)}


@pytest.mark.parametrize(
    ("module", "limit", "most"), [(admission, "MAX_WAITING", 1), (agent, "MAX_REMEMBERED", 3)]
)
def test_past_a_limit_new_requests_are_refused_and_retries_are_not(module, limit, most, monkeypatch):
    monkeypatch.setattr(module, limit, most)
    network = narrow()
    network.submit("a", *chains("r", 3))
    network.run_until(0 if module is admission else 1)
    network.submit("a", *chains("r", 4))
    network.run_until(2)
    assert (network.refused, sorted(network.decisions)) == (["r3"], ["r0", "r1", "r2"])

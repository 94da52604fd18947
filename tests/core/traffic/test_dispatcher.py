"""What the traffic client records when satellites fail around it, in virtual time."""

from dataclasses import replace

import pytest

from dvnfp import BrokenPromise, Ending, Fault, Reason, evaluate
from dvnfp.protocol import agent
from dvnfp.protocol.events import Pulse
from dvnfp.results.run_log import RunLog
from dvnfp.traffic.dispatcher import Dispatcher
from tests.core.search.bugs import BUGS
from tests.support.build import request, scenario
from tests.support.network import Network

PAIR = scenario({"a": 1, "b": 1}, "a-b")


def decisions(requests, *faults, seed=1):
    schedule = tuple(Fault(at_s=at_s, action=action, satellite=s) for at_s, action, s in faults)
    run = evaluate(replace(PAIR, faults=schedule).with_traffic(seed=seed), requests, engine="sim")
    return run.decisions


@pytest.mark.parametrize("action", ["kill", "pause"])
def test_it_asks_another_covering_satellite_within_three_seconds(action):
    chains = [request(f"r{n}", "a b", "b", vnfs=0, arrival_s=1) for n in range(8)]
    decided = decisions(chains, (0.9, action, "a"))
    assert {(d.agent, d.running) for d in decided} == {("b", True)}
    assert max(d.latency_us for d in decided) < 3e6 + PAIR.protocol.reply_timeout_s * 1e6


def test_with_no_covering_satellite_alive_it_goes_local_at_once():
    (decision,) = decisions([request(arrival_s=1)], (0.5, "kill", "a"))
    assert (decision.reason, decision.latency_us) == (Reason.NO_AGENT, 0)


def test_a_satellite_that_is_only_slow_is_waited_for():
    (decision,) = decisions([request(arrival_s=4)], (0.5, "pause", "a"), (6, "resume", "a"))
    assert decision.running


def test_a_placement_that_nobody_vouches_for_ends_at_the_last_word_of_it():
    (decision,) = decisions([request()], (3, "kill", "a"))
    assert (decision.ended, 2e6 < decision.end_us <= 3e6) == (Ending.LOST, True)


@pytest.mark.parametrize(("back_s", "moves"), [(5, 0), (30, 1)])
def test_it_follows_a_placement_again_when_its_keeper_returns(back_s, moves):
    (decision,) = decisions([request()], (3, "kill", "a"), (back_s, "start", "a"))
    assert (decision.running, len(decision.moves)) == (True, moves)


def test_a_request_that_died_with_its_agent_is_not_left_in_doubt():
    (decision,) = decisions([request(source="b", vnfs=0)], (0.01, "kill", "b"), (1, "start", "b"))
    assert decision.running


@pytest.mark.parametrize("seed", range(4))
def test_it_does_not_take_a_loss_from_a_satellite_that_is_only_cut_off(seed):
    divided = replace(PAIR, faults=(Fault(at_s=1, action="cut", link=("a", "b")),)).with_traffic(seed=seed)
    run = evaluate(divided, [request("r1", "a b", "b"), request("later", arrival_s=20)], engine="sim")
    assert run.decisions[0].running


@pytest.mark.parametrize("seed", range(8))
def test_nor_from_one_that_was_cut_off_before_it_heard_of_the_placement(seed):
    faults = [{"action": "cut", "link": ["b", "c"]}, {"at_s": 6, "action": "pause", "satellite": "a"}]
    line = scenario({"a": 0, "b": 1, "c": 0}, "a-b b-c", faults=faults).with_traffic(seed=seed)
    (decision,) = evaluate(line, [request("r1", "a b c", "b", arrival_s=1)], engine="sim").decisions
    assert decision.ended is not Ending.LOST


def test_an_overloaded_satellite_sends_it_to_another_and_then_local(monkeypatch):
    monkeypatch.setattr(agent, "MAX_REMEMBERED", 1)
    chains = [
        request("first", vnfs=0),
        request("second", "a b", vnfs=0, arrival_s=1),
        request("third", arrival_s=2),
    ]
    assert [d.reason or d.agent for d in decisions(chains)] == ["a", "b", Reason.OVERLOADED]


def test_the_engine_itself_checks_the_promises_and_names_the_seed(monkeypatch):
    BUGS["a hold is granted without testing the fit"].plant(monkeypatch)
    with pytest.raises(BrokenPromise, match=r"^seed 7, at 0.000 s, no over-commitment is broken"):
        decisions([request("r1"), request("r2")], seed=7)


def test_a_refusal_does_not_close_a_request_that_another_satellite_may_have_placed():
    dispatcher = Dispatcher(PAIR, RunLog())
    dispatcher.submit(chain := request(source="a b"), 0)
    (first,) = dispatcher.step(0)
    dispatcher.on_break(first, "the stream was reset", 1000)
    (second,) = dispatcher.step(1000)
    dispatcher.on_refusal(second, chain.id, 2000)
    assert dispatcher.decisions[chain.id].reason is Reason.OVERLOADED

    dispatcher.on_pulse(first, Pulse(3000, (second,), ()), 3000)
    assert dispatcher.step(3000) == {first: [chain]}


def test_a_satellite_that_wakes_and_misses_a_lapse_breaks_a_promise():
    network = Network(scenario({"a": 0, "b": 0, "c": 1, "d": 1}, "a-c a-b a-d"))
    network.submit("a", request(source="a b"))
    network.run_until(3)
    network.agents["b"]._scheduler._common.clear()
    network.pause("b")
    network.cut("a", "b")
    network.kill("c")
    network.run_until(40)
    with pytest.raises(BrokenPromise, match="b has 'r1' as running without"):
        network.resume("b")

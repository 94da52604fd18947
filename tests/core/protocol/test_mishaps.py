"""Stories in which a message is lost, an agent is slow, or a client misuses an id."""

import pytest

from dvnfp import Ending, Outcome
from dvnfp.planners.participant import PlanTimer
from dvnfp.protocol import messages as m
from dvnfp.protocol.entry import RequestKey
from tests.support.build import request, scenario
from tests.support.network import Network, losing

ROOMY = scenario({"a": 9, "b": 9, "c": 9}, "a-b b-c")
PAIR = scenario({"a": 0, "b": 1}, "a-b")
KEY = RequestKey("", "r1")
SHARED = request(source="a b", destination="b")  # kept by b, whichever of the two decides


def endings(network, satellites):
    return [network.agents[satellite].entries[KEY].decision.ended for satellite in satellites]


def test_a_keeper_that_never_heard_the_decision_is_told_when_it_is_back_in_reach():
    network = Network(ROOMY)
    network.submit("a", SHARED)
    network.run_until(0.025)  # the announcement is on the link
    network.cut("a", "b")
    network.run_until(6)
    network.mend("a", "b")
    network.run_until(40)
    assert (endings(network, "ab"), network.story()) == ([None] * 2, ["edge"])


@pytest.mark.parametrize("asks_again", [True, False])
def test_an_agent_that_missed_an_ending_catches_up(asks_again):
    network = Network(ROOMY)
    network.submit("a", SHARED)
    network.run_until(1)
    network.lose = losing(m.Announce)
    network.release("b", "r1")
    network.lose = losing()
    if asks_again:
        network.release("a", "r1")
    network.run_until(1.1 if asks_again else 7)
    assert endings(network, "ab") == [Ending.RELEASED] * 2


@pytest.mark.parametrize("retry_at_s", [1, 13, 30])
def test_a_registrar_that_missed_the_decision_does_not_let_a_retry_differ(retry_at_s):
    network = Network(ROOMY)
    network.lose = losing(m.Announce)
    network.submit("b", SHARED)
    network.run_until(0.5)
    network.lose = losing()
    first = network.decisions["r1"]
    network.run_until(retry_at_s)
    network.submit("a", SHARED)
    network.run_until(retry_at_s + 0.1)
    assert [network.agents[s].entries[KEY].decision for s in "ab"] == [first] * 2


def test_an_id_is_taken_from_an_agent_that_is_cut_off():
    network, anywhere = Network(ROOMY), request(source="a b", destination="a b")
    network.submit("b", anywhere)
    network.run_until(0.015)
    network.cut("a", "b")
    network.submit("a", anywhere)
    assert network.decisions["r1"].agent == "a"


def test_twins_from_a_partition_are_cut_to_the_later_one_when_it_ends():
    network, twice = Network(ROOMY), request(source="a b", destination="a b")
    network.cut("a", "b")
    network.submit("a", twice)
    network.run_until(0.5)
    network.submit("b", twice)
    network.run_until(1)
    assert [len(network.agents[s].ledger) for s in "ab"] == [1, 1]
    network.mend("a", "b")
    network.run_until(1.7)  # time for its payloads to come out

    assert [len(network.agents[s].ledger) for s in "ab"] == [0, 1]
    assert network.agents["a"].entries == network.agents["b"].entries


def test_another_request_under_the_same_id_does_not_end_the_first():
    network = Network(ROOMY)
    network.submit("c", request(source="b c", destination="c"))
    network.run_until(1)
    before = network.used()
    network.submit("a", request(source="a b", destination="a"))
    network.run_until(30)

    assert network.used() == before
    assert endings(network, "bc") == [None, None]
    assert endings(network, "a") != [None]


def test_a_request_is_not_kept_out_by_the_hold_that_it_has_abandoned():
    network = Network(scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c"))
    network.lose = losing(m.Grant)
    network.submit("a", request(destination="c"))
    network.run_until(1)
    network.lose = losing()
    network.run_until(3)
    assert (network.decisions["r1"].outcome, network.decisions["r1"].attempts) == (Outcome.EDGE, 2)


@pytest.mark.parametrize(
    ("duration_s", "story", "end_s"), [(7, ["edge", "completed"], 7), (9, ["edge", "lapsed", "lost"], 7.5832)]
)
def test_a_stalled_keeper_reports_what_happened_and_when(duration_s, story, end_s):
    network = Network(PAIR)
    network.submit("a", request(duration_s=duration_s))
    network.run_until(0.1)
    network.pause("a")
    network.run_until(20)
    network.resume("a")
    assert (network.story(), network.decisions["r1"].end_us / 1e6) == (story, end_s)


def test_a_release_just_before_the_lifetimes_end_is_recorded():
    network = Network(PAIR)
    network.submit("a", request(duration_s=1))
    network.run_until(0.985)
    network.release("a", "r1")
    network.run_until(2)
    assert (network.decisions["r1"].ended, network.decisions["r1"].end_us) == (Ending.RELEASED, 985_000)


def test_a_large_batch_is_planned_in_several_steps_if_its_timer_asks_for_rest():
    calls_us = []

    class Tiring(PlanTimer):
        def run(self, plan):
            calls_us.append(network.now_us)
            return plan()

        def rest_us(self):
            return int(calls_us.count(network.now_us) >= 32)

    network = Network(scenario({"a": 0, "b": 100}, "a-b"))
    network.agents["a"]._proposer._planning.timer = Tiring()
    network.submit("a", *(request(f"r{n}") for n in range(100)))
    network.run_until(1)

    assert [calls_us.count(at_us) for at_us in sorted(set(calls_us))] == [32, 32, 32, 4]
    assert {decision.outcome for decision in network.decisions.values()} == {Outcome.EDGE}


def test_a_slow_round_trip_still_commits_in_time():
    network = Network(scenario({"a": 0, "b": 1}, "a-b:850", protocol={"hold_s": 4}))
    network.run_until(2)
    network.submit("a", request(arrival_s=2))
    network.run_until(60)
    assert network.decisions["r1"].running

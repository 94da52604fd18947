"""The protocol, one story at a time, in virtual time. Links take 10 ms."""

import pytest

from dvnfp import Ending, Outcome, Reason
from dvnfp.protocol import messages as m
from tests.support.build import request, scenario
from tests.support.network import Network, losing

PAIR = scenario({"a": 0, "b": 1}, "a-b")
HOLD_S, LEASE_S = PAIR.protocol.hold_s, PAIR.protocol.lease_s


def test_a_placement_is_held_committed_and_released():
    network = Network(PAIR)
    network.submit("a", request())
    network.run_until(2)
    network.release("a", "r1")
    network.run_until(3)

    assert network.transcript == [
        "a>b Hold",
        "b>a Grant",
        "a>b Commit",
        "b>a CommitAck",
        "a>b Release",
        "b>a ReleaseAck",
    ]
    decision = network.decisions["r1"]
    assert (decision.start_us, decision.end_us, decision.ended) == (20_000, 2_000_000, Ending.RELEASED)
    assert network.used() == {}


def test_a_short_life_needs_neither_commit_nor_release():
    network = Network(PAIR)
    network.submit("a", request(duration_s=3))
    network.run_until(2.999)
    assert network.used()
    network.run_until(3)

    assert (network.used(), network.decisions["r1"].ended) == ({}, Ending.COMPLETED)
    assert network.transcript == ["a>b Hold", "b>a Grant"]


def test_an_agent_proposes_to_an_ingress_that_is_not_itself():
    network = Network(PAIR)
    network.submit("a", request(source="a b", destination="b", duration_s=1))
    network.run_until(0.5)

    assert network.transcript == ["a>b Proposal", "b>a Accept", "a>b Announce"]
    assert network.decisions["r1"].placement.routes == (("b",), ("b",))


def test_messages_cross_only_links():
    network = Network(scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c"))
    network.submit("a", request(destination="c", duration_s=1))
    network.run_until(0.5)
    assert network.transcript == ["a>b Hold", "b>c Hold", "c>b Grant", "b>a Grant"]


def test_the_first_hold_wins_and_the_loser_plans_again():
    network = Network(scenario({"a": 0, "b": 1, "c": 0}, "a-b:10 c-b:11", cloud="c"))
    network.submit("c", request("late", "c", "b", duration_s=3))
    network.submit("a", request("early", "a", "b", duration_s=3))
    network.run_until(1)

    assert network.transcript[:4] == ["c>b Hold", "a>b Hold", "b>a Grant", "b>c Refusal"]
    early, late = network.decisions["early"], network.decisions["late"]
    assert (early.outcome, late.outcome, late.attempts, late.conflicts) == (Outcome.EDGE, Outcome.CLOUD, 2, 1)


def test_a_refusal_releases_what_was_held_on_the_way():
    network = Network(scenario({"a": 1, "b": 1, "c": 1}, "a-b b-c"))
    network.syncing = False
    network.submit("c", request("squatter", "c", "c"))
    before = network.used()
    network.submit("a", request(destination="c", vnfs=3))
    network.run_until(0.04)

    assert network.transcript == ["a>b Hold", "b>c Hold", "c>b Refusal", "b>a Refusal"]
    assert network.used() == before


def test_a_stale_view_does_not_send_a_request_local():
    network = Network(PAIR)
    network.submit("b", request("squatter", "b", "b"))
    network.run_until(1)
    network.syncing = False
    network.release("b", "squatter")
    network.submit("a", request(duration_s=3))
    network.run_until(2)

    assert network.transcript == ["a>b Refresh", "b>a Refreshed", "a>b Hold", "b>a Grant"]
    assert network.decisions["r1"].outcome is Outcome.EDGE


def test_what_ends_with_a_slot_is_free_for_the_next_without_a_word():
    network = Network(PAIR)
    network.submit("b", request("first", "b", "b", duration_s=1))
    network.run_until(1)
    network.submit("a", request("second", arrival_s=1, duration_s=1))
    network.run_until(1.5)

    assert network.transcript == ["a>b Hold", "b>a Grant"]


def test_a_hold_that_nobody_commits_expires():
    network = Network(PAIR)
    network.submit("a", request())
    network.run_until(0.005)
    network.lose = losing(object)
    network.run_until(HOLD_S)
    assert len(network.agents["b"].ledger) == 1
    network.run_until(HOLD_S + 0.01)
    assert len(network.agents["b"].ledger) == 0


def test_silence_ends_in_an_answer_at_the_time_limit():
    network = Network(PAIR)
    network.lose = losing(m.Hold)
    network.submit("a", request())
    network.run_until(30)

    when_us, decision = network.first_decisions["r1"]
    assert (when_us / 1e6, decision.reason) == (PAIR.protocol.decision_limit_s, Reason.TIMED_OUT)
    assert network.used() == {}


def test_renewals_keep_a_placement_for_many_leases():
    network = Network(PAIR)
    network.submit("a", request())
    network.run_until(10 * LEASE_S)
    assert network.decisions["r1"].running
    assert len(network.agents["b"].ledger) == 1


@pytest.mark.parametrize("cut_at_s", [0.1, 3, 20])
def test_the_keeper_sees_a_lease_lapse_before_the_owner_frees_it(cut_at_s):
    network = Network(PAIR)
    network.submit("a", request())
    network.run_until(cut_at_s)
    network.cut("a", "b")
    while network.decisions["r1"].running:
        assert len(network.agents["b"].ledger) == 1
        network.run_until(network.now_us / 1e6 + 0.01)

    assert network.decisions["r1"].ended is Ending.LAPSED
    network.run_until(network.now_us / 1e6 + LEASE_S)
    assert network.used() == {}


@pytest.mark.parametrize("second_at_s", [0, 0.015, 1])
def test_one_id_through_two_agents_is_placed_once(second_at_s):
    network = Network(scenario({"a": 5, "b": 5}, "a-b"))
    twice = request(source="a b", destination="a b")
    network.submit("b", twice)
    network.run_until(second_at_s)
    network.submit("a", twice)
    network.run_until(2)

    assert sum(len(agent.ledger) for agent in network.agents.values()) == 1
    assert network.agents["a"].entries == network.agents["b"].entries


def test_a_release_that_overtakes_its_decision_still_takes_effect():
    network = Network(PAIR)
    network.submit("a", request())
    network.release("a", "r1")
    network.run_until(1)
    assert (network.decisions["r1"].ended, network.used()) == (Ending.RELEASED, {})


def test_an_id_is_forgotten_after_the_retry_window():
    network = Network(PAIR)
    network.submit("a", request(duration_s=1))
    network.run_until(PAIR.protocol.retry_window_s)
    assert network.agents["a"].entries
    network.run_until(PAIR.protocol.retry_window_s + 1)
    assert not network.agents["a"].entries


def test_plans_go_round_a_cut_link_and_use_it_again_once_it_is_mended():
    network = Network(scenario({"a": 9, "b": 9, "c": 9}, "a-b b-c a-c"))
    network.cut("a", "b")
    network.submit("a", request("during", destination="b"))
    network.run_until(1)
    network.mend("a", "b")
    network.run_until(1.1)
    network.submit("a", request("after", destination="b"))
    network.run_until(2)

    assert [network.decisions[r].placement.routes[-1] for r in ("during", "after")] == [
        ("a", "c", "b"),
        ("a", "b"),
    ]


def test_news_reaches_every_view_with_no_traffic_to_ride_on(paper):
    network = Network(paper)
    network.submit("s1", request(source="s1", destination="s1"))
    network.run_until(1)
    assert {agent.view.records["s1"].used[0] for agent in network.agents.values()} == {1000}

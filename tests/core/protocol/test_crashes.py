"""Stories of satellites that die, pause and start again. Links take 10 ms."""

from copy import deepcopy

import pytest

from dvnfp import Ending, Outcome, Reason
from dvnfp.protocol import messages as m
from dvnfp.protocol.events import Received
from dvnfp.protocol.memory import Memory
from dvnfp.search.storms import HARMLESS_PAUSE_S
from tests.support.build import request, scenario
from tests.support.network import Network, losing

PAIR = scenario({"a": 0, "b": 1}, "a-b")
SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11")
LEASE_S = PAIR.protocol.lease_s


def placed(constellation, chain=None, agent="a"):
    network = Network(constellation)
    network.submit(agent, chain or request())
    network.run_until(1)
    assert network.decisions["r1"].running
    return network


@pytest.mark.parametrize("silently", [False, True])
def test_new_requests_avoid_a_dead_satellite_within_three_seconds(silently):
    network = Network(SQUARE)
    network.kill("b", silently=silently)
    network.run_until(2.5)
    network.submit("a", request(destination="c"))
    network.run_until(2.6)
    assert (network.decisions["r1"].placement.hosts, network.decisions["r1"].attempts) == (("d",), 1)


@pytest.mark.parametrize("satellite", "ab")
@pytest.mark.parametrize(("down", "up"), [("pause", "resume"), ("kill", "start")])
@pytest.mark.parametrize("at_s", [0.021, 0.49, 4.49, 8.49])  # each just before a renewal
def test_a_short_absence_costs_no_placement(satellite, down, up, at_s):
    network = Network(PAIR)
    network.submit("a", request())
    network.run_until(at_s)
    before = network.used()
    getattr(network, down)(satellite)
    network.run_until(at_s + HARMLESS_PAUSE_S)
    getattr(network, up)(satellite)
    network.run_until(60)
    # A keeper that is away cannot tell that it is down.
    story = ["edge"] if satellite == "a" else ["edge", Ending.LAPSED, "moved"]
    assert (network.story(), network.used()) == (story, before)


def test_a_satellite_that_wakes_does_not_blame_its_neighbours_or_turn_requests_away():
    network = Network(PAIR)
    network.pause("a")
    network.run_until(5)
    network.submit("a", request(destination="b"))
    network.resume("a")
    assert network.agents["a"].record.neighbours == ("b",)
    network.run_until(9)
    assert network.decisions["r1"].outcome is Outcome.EDGE


def test_a_restarted_owner_does_not_give_the_same_room_away_again():
    network = placed(PAIR)
    network.kill("b")
    network.start("b")
    network.run_until(2)
    network.submit("b", request("rival", "b", "b"))
    network.run_until(2.1)
    assert network.decisions["rival"].reason is Reason.NO_ROOM


def test_a_retry_finds_a_decision_from_before_the_restart():
    network = placed(PAIR)
    first = network.decisions.pop("r1")
    network.kill("a")
    network.start("a")
    network.submit("a", request())
    assert network.decisions["r1"] == first


@pytest.mark.parametrize("at_s", [0.005, 0.015])  # with its hold on the way, and with the grant
def test_a_coordinator_that_restarts_in_mid_reservation_leaks_nothing(at_s):
    network = Network(scenario({"a": 1, "b": 1}, "a-b"))
    network.submit("a", request(vnfs=2))
    network.run_until(at_s)
    network.kill("a")
    network.start("a")
    assert network.used()
    network.run_until(at_s + LEASE_S + 0.01)
    assert network.used() == {}


def test_a_commit_that_a_cancel_has_overtaken_brings_nothing_back():
    network = placed(PAIR)
    commit = next(envelope for *_, envelope in network.carried if isinstance(envelope.message, m.Commit))
    network.release("a", "r1")
    network.run_until(1.1)
    network.step("b", [Received("a", [commit])])
    assert network.used() == {}


def test_a_cancel_that_overtakes_its_hold_leaves_it_only_its_lease():
    network = Network(scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c a-c:50"))
    network.submit("a", request(destination="c", duration_s=60, max_delay_ms=72))
    network.pause("b")
    network.run_until(3)
    network.resume("b")
    network.release("a", "r1")
    network.run_until(3 + PAIR.protocol.hold_s + 0.1)
    assert network.used() == {}


@pytest.mark.parametrize("dead", "bc")
def test_a_release_waits_for_no_dead_satellite(dead):
    line = scenario({"a": 1, "b": 1, "c": 1}, "a-b b-c a-c:99")
    network = placed(line, request(source="a b", destination="c", vnfs=2))
    assert network.entry("a").claim.keeper == "b"
    network.lose = losing(m.Hold)  # so that it is still where it was
    network.kill(dead)
    network.run_until(1.5)
    network.release("a", "r1")
    network.run_until(1.8)
    assert (network.used(), "r1" in network.freed) == ({}, True)
    network.lose = losing()

    network.run_until(200)  # long past the retry window
    network.start(dead)
    network.run_until(200 + LEASE_S + 0.1)
    assert (network.used(), "moved" in network.story()) == ({}, False)


def test_an_answer_to_an_earlier_life_is_ignored():
    network = Network(PAIR)
    network.run_until(500)  # so that its clock will read much less after the restart
    network.submit("a", request(arrival_s=500))
    network.run_until(501)
    stale = next(envelope for *_, envelope in network.carried if isinstance(envelope.message, m.CommitAck))
    network.kill("a")
    network.lose = losing(m.Commit)
    network.start("a")
    network.run_until(502)
    lease_until_us = network.entry("a").lease_until_us
    network.step("a", [Received("b", [stale])])
    assert network.entry("a").lease_until_us == lease_until_us


def test_a_first_start_does_not_wait_out_a_lease():
    assert all(agent.ready for agent in Network(SQUARE).agents.values())  # four seconds after it


@pytest.mark.parametrize("store", ["missing", "damaged", "an old copy"])
@pytest.mark.parametrize("neighbour_restarts", [False, True])
def test_a_satellite_that_has_lost_promises_stays_out_until_they_have_expired(store, neighbour_restarts):
    network = Network(PAIR)
    old_copy = deepcopy(network.hosts["b"].disk)
    network.submit("a", request())
    network.run_until(1)
    network.kill("b")
    if neighbour_restarts:
        network.kill("a")
        network.start("a")
    left = {"missing": Memory(), "damaged": Memory(damaged=True), "an old copy": old_copy}[store]
    network.promises.lose_store("b", left)
    network.start("b")
    network.run_until(1 + LEASE_S - 0.1)
    assert (network.agents["b"].ready, network.decisions["r1"].running) == (False, False)

    network.run_until(1 + LEASE_S + 0.1)
    assert network.agents["b"].ready


def test_a_restart_beside_a_dead_neighbour_does_not_wait_for_it():
    network = Network(SQUARE)
    network.kill("b")
    network.kill("a")
    network.start("a")
    network.run_until(2.5)
    assert network.agents["a"].ready


def test_after_a_long_blackout_a_placement_keeps_its_room_in_a_new_span():
    network = placed(PAIR)
    before = network.used()
    for action, until_s in ("kill", 100), ("start", 105):
        for satellite in "ab":
            getattr(network, action)(satellite)
        network.run_until(until_s)

    first, second = network.decisions["r1"].spans
    assert (network.story(), network.used()) == (["edge", Ending.LAPSED, "moved"], before)
    assert (first.placement, first.end_us < 14e6, second.start_us > 100e6) == (second.placement, True, True)


def test_an_id_is_taken_from_an_agent_that_has_restarted():
    network, chain = Network(PAIR), request(source="a b", destination="b")
    network.submit("b", chain)
    network.run_until(0.015)
    network.kill("b")
    network.start("b")
    network.run_until(1)
    network.submit("a", chain)
    network.run_until(1.1)
    assert network.decisions["r1"].running

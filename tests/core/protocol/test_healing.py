"""Stories of placements that lose a satellite or a link, and of links that change. Links take 10 ms."""

import pytest

from dvnfp import Ending, Reason
from dvnfp.limits import MAX_MOVES_KEPT
from dvnfp.protocol import messages as m
from dvnfp.protocol.keeping import registry
from tests.support.build import request, scenario
from tests.support.network import Network, losing, placed, route

SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11")
TRIANGLE = scenario({"a": 0, "b": 1, "c": 0}, "a-b a-c c-b", mbps=10)
LEASE_S = SQUARE.protocol.lease_s


@pytest.mark.parametrize(
    ("fault", "within_s"),
    [(("kill", "b"), 0.1), (("pause", "b"), 2.5), (("cut", "a", "b"), 0.1), (("cut", "b", "c"), 0.1)],
)
def test_what_loses_a_part_moves_as_soon_as_that_is_suspected(fault, within_s):
    network = placed(SQUARE, request(destination="c"))
    getattr(network, fault[0])(*fault[1:])
    network.run_until(1 + within_s)
    assert (network.story(), route(network)) == (["edge", "moved"], "adc")


def test_a_move_that_was_planned_through_the_dead_satellite_is_planned_again_at_once():
    # a hears at once that its own link to b is down, and only later that c's is.
    kite = scenario({"a": 0, "b": 1, "c": 0, "d": 1, "e": 0}, "a-b b-e a-c:30 c-b c-d:30 d-e")
    network = placed(kite, request(destination="e"))
    network.kill("b")
    network.run_until(1.3)
    (move,) = network.decisions["r1"].moves
    assert (move.placement.hosts, move.attempts) == (("d",), 2)


def test_a_false_suspicion_costs_a_move_and_frees_nothing_that_is_still_believed_in():
    network = placed(SQUARE, request(source="a c", destination="b", max_delay_ms=90), agent="c")
    network.lose = losing(m.AnnounceAck)
    network.stall("b", "a", 5_000_000)
    network.run_until(6)
    assert (network.story(), route(network)) == (["edge", "moved"], "cb")
    assert network.agents["a"].ledger.reservations
    network.run_until(6 + LEASE_S)
    assert not network.agents["a"].ledger.reservations


def test_with_no_room_it_is_down_then_lost_and_holds_nothing_past_its_lease():
    network = placed(scenario({"a": 1, "b": 1}, "a-b"), request(vnfs=2))
    network.kill("b")
    network.run_until(2.5)
    assert network.story() == ["edge", Ending.LAPSED]
    network.run_until(1 + LEASE_S)
    assert network.used() == {}
    network.run_until(62)
    assert network.story()[-1] is Ending.LAPSED
    network.run_until(65)
    assert network.story() == ["edge", Ending.LAPSED, Ending.LOST]
    assert network.decisions["r1"].detail == (
        "it could not be placed again: no_room: CPU is short on a: it needs 2 CPUs, with 1 free"
    )


@pytest.mark.parametrize("end", "ac")
def test_it_waits_for_its_only_ingress_or_egress(end):
    network = placed(SQUARE, request(destination="c"))
    network.kill(end)
    network.run_until(50)
    network.start(end)
    network.run_until(51)
    assert network.story() == ["edge", Ending.LAPSED, "moved"]


def test_it_outlasts_a_partition_and_comes_back_where_it_was():
    network = placed(SQUARE, request(destination="c"))
    for action, until_s in (network.cut, 21), (network.mend, 21.2):
        action("b", "c")
        action("d", "c")
        network.run_until(until_s)
    assert (network.story(), route(network)) == (["edge", Ending.LAPSED, "moved"], "abc")


def test_it_takes_room_that_comes_free_while_it_waits():
    network = placed(SQUARE, request(destination="c"), request("other", destination="c"))
    network.kill("b")
    network.run_until(20)
    network.release("a", "other")
    network.run_until(22)
    assert (network.story(), route(network)) == (["edge", Ending.LAPSED, "moved"], "adc")


def test_a_blip_with_no_way_round_costs_nothing():
    network = placed(scenario({"a": 0, "b": 1}, "a-b"), request())
    network.reset("a", "b")
    network.run_until(30)
    assert network.story() == ["edge"]


@pytest.mark.parametrize("half_period_s", [0.5, 1, 2])
def test_a_link_that_flaps_is_left_alone_until_it_is_steady(half_period_s):
    pair = scenario({"a": 0, "b": 0, "c": 0}, "a-b a-c c-b")
    network = placed(
        pair, request(destination="b", vnfs=0), request("tied", "a", "b", vnfs=0, max_delay_ms=40)
    )
    for number in range(round(20 / half_period_s)):
        (network.mend if number % 2 else network.cut)("a", "b")
        network.submit("a", request(f"new {number}", "a", "b", vnfs=0))
        network.run_until(1 + (number + 1) * half_period_s)
    network.run_until(45)
    assert all(decision.running for decision in network.decisions.values())
    assert sum(len(decision.moves) for decision in network.decisions.values()) <= 4


def test_a_link_that_never_stops_flapping_does_not_lose_what_has_no_other_way():
    network = placed(scenario({"a": 0, "b": 1}, "a-b"), request())
    for number in range(1, 80):
        network.cut("a", "b")
        network.run_until(number * 1.9 + 0.05)
        network.mend("a", "b")
        network.run_until(number * 1.9 + 1.9)
    assert (Ending.LOST in network.story(), network.story().count("moved") <= 6) == (False, True)


def test_a_move_is_charged_once_for_what_it_keeps_and_nobody_takes_that_meanwhile():
    network = placed(TRIANGLE, request(destination="b"))
    network.cut("a", "b")
    while network.story()[-1] != "moved":
        network.submit("b", request(f"rival at {network.now_us}", "b", "b"))
        network.run_until(network.now_us / 1e6 + 0.005)

    assert route(network) == "acb"
    assert {d.reason for d in network.decisions.values() if d.id != "r1"} <= {Reason.NO_ROOM}


def test_losing_the_agent_that_planned_it_does_not_end_it():
    network = placed(SQUARE, request(source="a b", destination="b"))
    assert (network.decisions["r1"].agent, route(network)) == ("a", "b")
    network.kill("a")
    network.run_until(100)
    network.start("a")
    network.run_until(110)
    assert [network.entry(s).decision.moves for s in "ab"] == [(), ()]
    assert network.entry("a").decision.running


def test_another_covering_satellite_takes_over_from_a_dead_keeper():
    network = placed(SQUARE, request(source="a b", destination="c"))
    assert network.entry("a").claim.keeper == "b"
    network.kill("b")
    network.run_until(1.1)
    assert (route(network), network.entry("a").claim.generation) == ("adc", 1)

    network.start("b")
    network.run_until(2 + 2 * LEASE_S)
    assert (network.entry("b").claim, len(network.agents["b"].ledger)) == (network.entry("a").claim, 0)


def test_a_satellite_that_was_cut_off_takes_back_its_report_of_a_loss():
    network = placed(SQUARE, request(source="a b", destination="b"))
    network.cut("a", "b")
    network.cut("a", "d")
    network.run_until(80)
    network.mend("a", "b")
    network.run_until(81)
    assert network.story() == ["edge", Ending.LAPSED, Ending.LOST, "edge"]


def test_both_sides_of_a_partition_go_on_placing():
    network = Network(SQUARE)
    network.cut("a", "d")
    network.cut("b", "c")
    network.run_until(2)
    network.submit("a", request("west"), request("across", destination="c"))
    network.submit("c", request("east", "c", "c"))
    network.run_until(2.1)
    assert (route(network, "west"), route(network, "east")) == ("ab", "cd")
    assert network.decisions["across"].reason is Reason.NO_ROUTE


def test_a_link_that_shrinks_moves_its_newest_placements_first_and_without_a_gap():
    chains = [request(f"r{n}", destination="b", vnfs=0, mbps=[3]) for n in range(3)]
    network = placed(TRIANGLE, *chains)
    network.change("a", "b", bandwidth_mbps=4)
    network.run_until(2)

    assert [route(network, chain.id) for chain in chains] == ["ab", "acb", "acb"]
    old, new = network.decisions["r2"].spans
    (terms,) = network.agents["a"].record.terms
    assert old.end_us == new.start_us <= terms.settled_us


def test_what_a_shrunken_link_leaves_no_room_for_waits_without_holding_it():
    network = placed(scenario({"a": 0, "b": 0}, "a-b"), request(destination="b", vnfs=0))
    network.change("a", "b", bandwidth_mbps=0)
    network.run_until(3)
    assert (network.story(), network.used()) == (["edge", Ending.LAPSED], {})
    network.change("a", "b", bandwidth_mbps=1)
    network.run_until(3.1)
    assert network.story()[-1] == "moved"


def test_a_link_that_slows_moves_only_what_would_miss_its_deadline():
    tight, loose = (
        request(name, destination="b", vnfs=0, max_delay_ms=ms) for name, ms in (("tight", 50), ("loose", 99))
    )
    network = placed(TRIANGLE, tight, loose)
    network.change("b", "a", delay_ms=40)
    network.run_until(60)
    assert (route(network, "tight"), network.story("loose")) == ("acb", ["edge"])


def test_a_change_settles_within_a_lease_though_the_keeper_never_hears_of_it():
    network = placed(TRIANGLE, request(source="b", destination="a", vnfs=0), agent="b")
    network.lose = losing(m.Notice)
    network.change("a", "b", bandwidth_mbps=0)
    network.run_until(1 + LEASE_S)
    assert (network.agents["a"].record.terms[0].settled_us is not None, route(network)) == (True, "bca")


def test_a_plan_on_a_delay_that_has_since_changed_is_refused():
    network = Network(TRIANGLE)
    network.syncing = False
    network.change("a", "b", delay_ms=15)
    network.submit("b", request(source="b", destination="a", vnfs=0))
    network.run_until(1)
    assert (network.decisions["r1"].conflicts, network.decisions["r1"].delay_us) == (1, 26_200 + 15_000)


def test_a_change_outlasts_its_owners_restart():
    network = Network(TRIANGLE)
    network.change("a", "b", bandwidth_mbps=0)
    network.kill("a")
    network.start("a")
    network.run_until(2)
    network.submit("a", request(destination="b"))
    network.run_until(3)
    assert route(network) == "acb"


def test_a_daemon_keeps_the_first_span_and_the_latest_moves():
    network = placed(TRIANGLE, request(destination="b", vnfs=0))
    for number in range(MAX_MOVES_KEPT + 4):
        for peer in "bc":
            network.change("a", peer, bandwidth_mbps=0 if peer == "bc"[number % 2] else 10)
        network.run_until(2 + number)
    entry = network.entry("a")
    assert (entry.claim.generation, len(entry.decision.moves)) == (MAX_MOVES_KEPT + 4, MAX_MOVES_KEPT)
    assert entry.decision.start_us == 0


def test_endings_kept_for_a_dead_satellite_are_bounded(monkeypatch):
    monkeypatch.setattr(registry, "MAX_UNCONFIRMED", 2)
    network = Network(TRIANGLE)
    network.kill("b")
    for number in range(5):
        network.submit("a", request(f"r{number}", "a b", vnfs=0))
        network.release("a", f"r{number}")
    network.run_until(100)
    assert [key.id for key in network.agents["a"].entries] == ["r3", "r4"]
    network.start("b")
    network.run_until(103)  # b confirms, and what it had sent before has had time to arrive
    assert not network.agents["a"].entries


def test_a_twin_that_has_failed_does_not_end_the_one_that_runs():
    line = scenario({"a": 1, "b": 0, "c": 1}, "a-b b-c")
    network = placed(line, request(source="a b", destination="a b"))
    network.cut("a", "b")
    network.run_until(20)
    assert network.entry("b").placement.hosts == ("c",)
    network.kill("c")
    network.run_until(90)
    assert network.entry("b").decision.ended is Ending.LOST
    network.mend("a", "b")
    network.run_until(91)

    first, second = network.entry("b").decision.spans
    assert (network.entry("b").decision.running, first.end_us, second.placement) == (
        True,
        second.start_us,
        first.placement,
    )


def test_a_release_of_what_went_local_also_ends_its_unknown_twin():
    network, chain = Network(scenario({"a": 0, "b": 1}, "a-b")), request(source="a b", destination="a b")
    network.cut("a", "b")
    network.submit("b", chain)
    network.submit("a", chain)
    network.run_until(3)
    network.release("a", "r1")
    network.run_until(100)
    network.mend("a", "b")
    network.run_until(101)
    assert network.used() == {}


def test_confirming_a_loss_does_not_confirm_its_release():
    pair = scenario({"a": 0, "b": 1}, "a-b", protocol={"down_limit_s": 1})
    network = placed(pair, request(source="a b", destination="b"))
    network.cut("a", "b")
    network.run_until(20)
    network.lose = lambda sender, _, message: (
        sender == "a" and getattr(message, "entry", None) and message.entry.given_up
    )
    network.mend("a", "b")
    network.run_until(20.015)
    network.release("a", "r1")
    network.run_until(20.1)
    network.cut("a", "b")
    network.run_until(200)
    network.lose = losing()
    network.mend("a", "b")
    network.run_until(201)
    assert network.used() == {}


def test_an_owner_that_returns_is_told_what_was_moved_off_it():
    network = placed(SQUARE, request(destination="c"))
    network.kill("b")
    network.run_until(5)
    network.start("b")
    network.run_until(6)
    assert not network.agents["b"].ledger.reservations


def test_of_two_requests_that_took_one_id_across_a_partition_the_first_stays():
    network = Network(scenario({"a": 2, "b": 2}, "a-b"))
    network.cut("a", "b")
    network.submit("b", request(source="a b", destination="b"))
    network.run_until(1)
    network.submit("a", request(source="a b", destination="a", vnfs=2))
    network.mend("a", "b")
    network.run_until(20)
    assert [len(network.agents[satellite].ledger) for satellite in "ab"] == [0, 1]

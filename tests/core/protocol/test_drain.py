"""Stories of satellites that are drained, and of a cloud that goes away. Links take 10 ms."""

import pytest

from dvnfp import Ending, Fault, Outcome, Reason, build_request
from tests.support.build import request, request_fields, scenario
from tests.support.network import Network, placed, route

SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11")
LINE = scenario({"a": 1, "b": 1, "c": 1}, "a-b b-c")


@pytest.mark.parametrize("vnfs", [0, 1])
def test_what_crosses_or_runs_on_it_moves_without_a_gap_and_payloads_under_way_get_out(vnfs):
    network = placed(SQUARE, request(destination="c", vnfs=vnfs))
    network.drain("b")
    network.run_until(1.1)
    old, new = network.decisions["r1"].spans
    assert (network.story(), route(network), old.end_us) == (["edge", "moved"], "adc", new.start_us)

    network.advance_to(new.start_us + old.delay_us)
    assert (len(network.agents["b"].ledger), network.agents["b"].drain.settled) == (1, False)
    network.run_until(2.1)
    assert (len(network.agents["b"].ledger), network.agents["b"].drain.settled) == (0, True)


def test_a_relay_that_owns_none_of_its_links_still_waits_for_what_crosses_it():
    network = placed(
        scenario(dict.fromkeys("abcd", 0), "a-b c-b a-d:400 d-c:400"), request(destination="c", vnfs=0)
    )
    network.stop("b")
    while "b" in network.agents:
        network.run_until(network.now_us / 1e6 + 0.01)
    assert network.story() == ["edge", "moved"]


def test_at_its_only_ingress_the_vnfs_leave_and_the_chain_stays():
    network = placed(LINE, request(destination="b"))
    network.drain("a")
    network.run_until(30)
    assert (network.story(), network.decisions["r1"].spans[-1].placement.hosts) == (["edge", "moved"], ("b",))
    assert network.agents["a"].drain.settled


def test_at_its_only_relay_too():
    network = placed(scenario({"a": 0, "b": 1, "c": 1}, "a-b b-c"), request(destination="c"))
    network.drain("b")
    network.run_until(30)
    assert [span.placement.hosts for span in network.decisions["r1"].spans] == [("b",), ("c",)]


def test_what_has_nowhere_to_go_runs_on_and_leaves_when_there_is_room():
    network = placed(SQUARE, request(destination="c"), request("other", destination="c"))
    network.drain("b")
    network.run_until(100)
    assert (network.story(), network.agents["b"].drain.settled) == (["edge"], True)
    network.release("a", "other")
    network.run_until(102)
    assert route(network) == "adc"


def test_a_vnf_that_needs_nothing_is_not_moved_for_ever():
    weightless = build_request(**request_fields() | {"vnfs": [{"cpu": 0, "memory_gb": 0, "compute_ms": 1}]})
    network = placed(LINE, weightless)
    network.drain("a")
    network.run_until(30)
    assert len(network.decisions["r1"].moves) <= 1


def test_new_plans_keep_away_until_it_is_undone_even_across_a_restart():
    network = Network(SQUARE)
    network.drain("b")
    network.kill("b")
    network.start("b")
    network.run_until(2)
    network.submit("a", request("round", destination="c"), request("none left", destination="c"))
    network.run_until(4)
    assert (route(network, "round"), network.decisions["none left"].reason) == ("adc", Reason.NO_ROOM)

    network.undrain("b")
    network.run_until(4.1)
    network.submit("a", request(destination="c"))
    network.run_until(5)
    assert route(network) == "abc"


def test_it_still_relays_where_there_is_no_other_way():
    network = Network(LINE)
    network.drain("b")
    network.run_until(1)
    network.submit("a", request(destination="c", vnfs=2))
    network.run_until(2)
    assert network.decisions["r1"].placement.hosts == ("a", "c")


def test_a_drained_satellite_is_the_last_resort_of_what_would_be_down():
    network = placed(SQUARE, request(destination="c"))
    network.drain("d")
    network.kill("b")
    network.run_until(1.5)
    assert route(network) == "adc"


def test_a_stop_drains_first_and_is_forgotten_at_the_next_start():
    network = placed(SQUARE, request(destination="c"))
    network.stop("b")
    network.run_until(3)
    assert (network.story(), "b" in network.agents) == (["edge", "moved"], False)
    network.start("b")
    assert not network.agents["b"].record.draining


GATEWAYS = scenario({"a": 1, "b": 0}, "a-b", cloud="a b")


@pytest.mark.parametrize(("down", "up", "seen_by_s"), [("kill", "start", 1.1), ("pause", "resume", 3.5)])
def test_while_the_cloud_is_down_what_fits_moves_on_board_and_the_rest_waits(down, up, seen_by_s):
    network = placed(GATEWAYS, request("full"), request("small"), request("large", vnfs=2))
    network.release("a", "full")
    network.inject(Fault(action=down, satellite="cloud"))
    network.run_until(seen_by_s)
    assert network.decisions["small"].spans[-1].outcome is Outcome.EDGE
    network.submit("a", request("new"))
    network.run_until(20)
    assert (network.decisions["new"].reason, network.story("large")) == (
        Reason.NO_ROOM,
        ["cloud", Ending.LAPSED],
    )

    network.inject(Fault(action=up, satellite="cloud"))
    network.run_until(20.5)
    assert network.story("large")[-1] == "moved"


def test_what_loses_its_gateways_link_to_the_cloud_takes_another():
    network = placed(GATEWAYS, request(vnfs=2))
    network.inject(Fault(action="cut", link=("a", "cloud")))
    network.run_until(1.1)
    assert network.decisions["r1"].spans[-1].placement.routes == (("a", "b"), ("b", "a"))

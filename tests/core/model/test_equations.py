"""The model, in the order of the paper's equations. Every expected number is worked out by hand."""

import pytest

from dvnfp import InvalidPlacement, Outcome, Placement, Reason, build_scenario, evaluate
from dvnfp.model.placement import footprint
from dvnfp.model.resources import Kind, Resource
from tests.support.build import request, scenario

LINE = scenario({"a": 4, "b": 4, "c": 4}, "a-b:7.25 b-c:12.6", cloud="b c")
CHAIN = request(source="a", destination="c", vnfs=2, mbps=[3, 1, 2])
SPREAD = Placement(("a", "b"), (("a",), ("a", "b"), ("b", "c")))
VIA_CLOUD = Placement((), (("a", "b"), ("c",)), "cloud")


def uses(placement, chain=CHAIN, topology=LINE.topology):
    return {str(resource): amount for resource, amount in footprint(topology, chain, placement).usage.items()}


def outcomes(network, *requests):
    return [decision.reason or decision.outcome for decision in evaluate(network, requests).decisions]


@pytest.mark.parametrize("route", [("b", "c"), ("a", "b")])
def test_5_the_access_functions_lie_on_covering_satellites(route):
    with pytest.raises(InvalidPlacement, match=r"\(5\): the (in|e)gress 'b'"):
        uses(Placement((route[0],) * 2, ((route[0],), (route[0],), route)))


def test_6_each_vnf_has_one_host():
    with pytest.raises(InvalidPlacement, match=r"\(6\): 1 hosts for 2 VNFs"):
        uses(Placement(("a",), (("a",), ("a", "b", "c"))))


def test_7_each_edge_has_a_route_between_its_hosts():
    with pytest.raises(InvalidPlacement, match=r"\(7\): the routes do not meet at 'b'"):
        Placement(("a", "b"), (("a",), ("a",), ("b", "c")))
    with pytest.raises(InvalidPlacement, match=r"\(7\): no link joins 'a' and 'c'"):
        uses(Placement(("a", "a"), (("a",), ("a",), ("a", "c"))))


def test_8_to_12_a_placement_uses_its_hosts_and_the_links_that_it_crosses():
    assert uses(SPREAD) == {
        "cpu of a": 1000,
        "memory of a": 2000,
        "cpu of b": 1000,
        "memory of b": 2000,
        "link a-b": 1000,
        "link b-c": 2000,
    }


def test_8_a_satellite_is_filled_exactly_and_no_further():
    three = [request(f"r{n}") for n in range(3)]
    assert outcomes(scenario({"a": 2}), *three) == [Outcome.EDGE, Outcome.EDGE, Reason.NO_ROOM]


def test_13_both_directions_share_a_link():
    out_and_back = Placement(("b",), (("a", "b"), ("b", "a")))
    assert uses(out_and_back, request(mbps=[3, 2]))["link a-b"] == 5000


def test_13_each_direction_of_a_duplex_link_has_its_own_owner():
    duplex = build_scenario(
        satellites=[{"id": s, "cpu": 1, "memory_gb": 2} for s in "ab"],
        links=[{"ends": ["a", "b"], "bandwidth_mbps": 3, "delay_ms": 1, "duplex": True}],
    )
    used = uses(Placement(("b",), (("a", "b"), ("b", "a"))), request(mbps=[3, 2]), duplex.topology)
    assert (used["link a-b"], used["link b-a"]) == (3000, 2000)


def test_14_only_a_gateway_reaches_the_cloud():
    with pytest.raises(InvalidPlacement, match=r"\(14\): 'a' is no gateway"):
        uses(Placement((), (("a",), ("c",)), "cloud"))


def test_15_a_chain_is_wholly_in_the_cloud_or_not_at_all():
    with pytest.raises(InvalidPlacement, match=r"\(15\)"):
        Placement(("a",), (("a", "b"), ("c",)), "cloud")


def test_17_the_cloud_costs_only_the_first_and_the_last_edge():
    assert uses(VIA_CLOUD) == {"link a-b": 3000, "cloud link b-cloud": 3000, "cloud link c-cloud": 2000}


def test_16_a_cloud_link_has_a_capacity():
    thin = build_scenario(
        satellites=[{"id": "a", "cpu": 0, "memory_gb": 0}],
        cloud_links=[{"satellite": "a", "bandwidth_mbps": 3, "delay_ms": 1}],
    )
    assert outcomes(thin, request("r1"), request("r2")) == [Outcome.CLOUD, Reason.NO_ROOM]


def test_18_to_23_delay_is_access_links_and_computing():
    assert footprint(LINE.topology, CHAIN, SPREAD).delay_us == 13_100 + 7250 + 12_600 + 13_100 + 2 * 25_000
    assert footprint(LINE.topology, CHAIN, VIA_CLOUD).delay_us == 4 * 13_100 + 7250 + 2 * 25_000


def test_24_a_deadline_may_be_met_exactly():
    assert outcomes(LINE, request("r1", max_delay_ms=51.2), request("r2", max_delay_ms=51.199)) == [
        Outcome.EDGE,
        Reason.DEADLINE,
    ]


def test_25_bandwidth_cost_is_the_mean_over_links_and_over_slots_with_arrivals():
    first = request("r1", "a", "c", mbps=[4, 4], duration_s=3)  # 4 Mbps on each of the two links
    second = request("r2", "a", "b", mbps=[2, 2], arrival_s=1, duration_s=1)
    third = request("r3", "a", "a", arrival_s=3)  # the others have just ended
    assert evaluate(LINE, [first, second, third]).summary.bandwidth_cost_mbps == (4 + 5 + 0) / 3


def test_26_delay_cost_is_the_mean_over_allocated_requests():
    summary = evaluate(LINE, [request("r1"), request("r2", "a", "b"), request("r3", "")]).summary
    assert summary.delay_ms == pytest.approx((51.2 + 58.45) / 2)
    assert summary.network_delay_ms == pytest.approx((26.2 + 33.45) / 2)
    assert (summary.share_allocated, summary.reasons) == (2 / 3, {"uncovered": 1})


def test_a_satellites_peak_does_not_count_what_has_just_ended():
    run = evaluate(LINE, [request("r1", vnfs=3, duration_s=1), request("r2", vnfs=2, arrival_s=1)])
    assert (run.summary.satellites["a"].cpu_peak, run.summary.satellites["a"].cpu_mean) == (3, 2.5)


def test_table_2_is_the_paper_preset(paper):
    topology = paper.topology
    assert (len(topology.ids), len(topology.links)) == (12, 24)
    assert {other: hop.delay_us for other, hop in topology.hops["s1"].items()} == {
        "s2": 7250,
        "s4": 12_600,
        "s5": 13_400,
        "s9": 13_400,
    }
    assert list(topology.gateways["cloud"]) == ["s6", "s7"]
    assert topology.capacity[Resource(Kind.MEMORY, "s12")] == 112_000

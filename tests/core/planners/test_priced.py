"""The priced planner, and the prices that owners set."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvnfp import Outcome, Viterbi, evaluate, generate_trace, load_scenario, verify_run, write_run
from dvnfp.planners.interface import Context
from dvnfp.planners.priced import Priced
from dvnfp.planners.prices.layered import Tariff
from dvnfp.planners.prices.market import Market
from dvnfp.routing.paths import PathFinder
from tests.support import strategies
from tests.support.build import request, scenario
from tests.support.network import Network

PRICED = {"planner": {"name": "priced"}}


def placement(constellation, *chains):
    return evaluate(constellation, chains, engine="central").decisions[-1].placement


def test_it_takes_the_cloud_where_that_is_nearer():
    far = scenario({"a": 0, "b": 9}, "a-b:20", cloud="a")
    assert (placement(far, request()).site, placement(far.with_planner(name="priced"), request()).site) == (
        None,
        "cloud",
    )


def test_it_takes_a_route_that_is_not_a_candidate_and_the_run_verifies(tmp_path):
    spur = scenario({"a": 0, "b": 0, "c": 0, "spur": 1}, "a-b b-c b-spur")
    chain = request(destination="c")
    assert placement(spur, chain) is None

    run = evaluate(spur.with_planner(name="priced"), [chain])
    write_run(tmp_path, run)
    assert run.decisions[0].placement.routes == (("a", "b", "spur"), ("spur", "b", "c"))
    assert verify_run(tmp_path).violations == ()


def test_it_counts_what_its_own_chain_has_taken_of_a_host_and_of_a_link():
    line = scenario({"a": 2, "b": 1, "c": 9}, "a-b:1 a-c:5", mbps=3, **PRICED)
    assert sorted(placement(line, request(vnfs=3)).hosts) == ["a", "a", "b"]
    assert placement(line, request(vnfs=3, mbps=[2, 2, 2, 2])) is None


@pytest.mark.slow
@given(strategies.workloads(), st.randoms(use_true_random=False))
def test_whatever_the_prices_it_places_what_viterbi_can_and_that_fits(workload, rng):
    constellation, chains = workload
    topology = constellation.topology
    tariff = Tariff(1, 2, {resource: rng.choice((0, 5, 1e6)) for resource in topology.capacity})
    context = Context(PathFinder(topology, 8), dict(topology.capacity), lambda _: tariff)
    for chain in chains:
        found = Priced(Viterbi()).plan(chain, context)
        assert context.fits(chain, found) if found else Viterbi().plan(chain, context) is None


def memory_price(market, topology):
    return market.prices(topology.capacity, topology.capacity)[1]


def test_room_is_free_until_it_is_short_and_then_costs_the_bid_that_is_left_out():
    topology = scenario({"a": 3}, cloud="a").topology  # the cloud costs 26.2 ms more
    market, distances, prices = Market("a", topology), PathFinder(topology, 1).distances, []
    for number, vnfs in enumerate((2, 1, 1, 1, 1)):
        market.observe(request(f"r{number}", vnfs=vnfs, duration_s=3), distances, 0)
        market.clear(0, 0)
        prices.append(memory_price(market, topology))
    assert prices == [0, 0, 26_200 / 4000, 26_200 / 4000, 26_200 / 2000]

    market.clear(5_000_000, 0)
    assert memory_price(market, topology) == 0


def test_scarce_room_goes_to_the_requests_that_gain_most_by_it():
    chains = [
        request("large", vnfs=3),
        *(request(f"small{n}") for n in range(3)),
        request("also large", vnfs=2),
    ]

    def on_the_edge(planner):
        run = evaluate(scenario({"a": 3}, cloud="a").with_planner(name=planner), chains, engine="sim")
        return [decision.id for decision in run.decisions if decision.outcome is Outcome.EDGE]

    assert (on_the_edge("viterbi"), on_the_edge("priced")) == (["large"], ["small0", "small1", "small2"])


def test_prices_travel_by_state_sync_and_only_for_this_planner():
    def published(planner):
        network = Network(scenario({"a": 1, "b": 1, "c": 1}, "a-b b-c", cloud="b").with_planner(name=planner))
        network.submit("a", request("r1"), request("r2"))
        network.run_until(1)
        return network.agents["c"].view.records["a"].published

    assert (published("viterbi"), published("priced")["price 1"] > 0) == ({}, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "traffic"),
    [("paper", {"slots": 6}), ("paper", {"arrivals": "batch"}), ("congested", {"slots": 3})],
    ids=["90 a slot", "a batch", "congested"],
)
def test_under_contention_it_beats_viterbi(name, traffic):
    constellation = load_scenario(name).with_traffic(**traffic)
    trace = generate_trace(constellation)
    paper, ours = (
        evaluate(constellation.with_planner(name=p), trace, engine="sim").summary
        for p in ("viterbi", "priced")
    )

    assert ours.share_allocated >= paper.share_allocated
    assert ours.network_delay_ms < paper.network_delay_ms
    assert (
        ours.bandwidth_cost_mbps < paper.bandwidth_cost_mbps or ours.share_allocated > paper.share_allocated
    )

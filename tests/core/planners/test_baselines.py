"""`random`, `cloud` and `ranked`, the `game` engine, and the figures by which the field ranks them."""

import pytest

from dvnfp import Outcome, Viterbi, evaluate, generate_trace, load_scenario
from dvnfp.model.placement import blended_cost_us, footprint
from dvnfp.planners.baselines.at_random import AtRandom
from dvnfp.planners.baselines.ranked import Ranked
from tests.support import ROOT
from tests.support.build import context, implied_use, request, scenario, verified
from tests.support.orbits import eight

CROWDED = load_scenario("congested").with_traffic(rate=25, slots=2, cpu=(4, 8), memory_gb=(8, 16))
NEW = ["random", "cloud", "ranked", str(ROOT / "examples" / "policy.npz")]


@pytest.mark.parametrize("engine", ["sim", "rounds", "central", "ground", "game"])
@pytest.mark.parametrize("planner", NEW, ids=lambda name: name.rpartition("/")[2])
def test_each_runs_on_each_engine_and_verifies(planner, engine, tmp_path):
    flown = CROWDED.with_planner(name=planner)
    summary = verified(evaluate(flown, generate_trace(flown), engine=engine), tmp_path).summary
    assert (summary.share_allocated, summary.edge > 0) == (1, planner != "cloud")


@pytest.mark.parametrize("planner", [*NEW, "priced"], ids=lambda name: name.rpartition("/")[2])
def test_each_hands_over_under_orbits(planner, tmp_path):
    flown = eight().with_traffic(rate=2, slots=4, lifetime_slots=10).with_planner(name=planner)
    summary = verified(evaluate(flown, generate_trace(flown), engine="game"), tmp_path).summary
    assert (summary.handovers > 0, "planner_failed" in summary.reasons) == (True, False)


def test_random_spreads_over_what_fits_and_repeats():
    line = scenario({"a": 1, "b": 0, "c": 1}, "a-b b-c", cloud="b")
    plans = [[AtRandom().plan(request(f"r{n}", "a", "c"), context(line)) for n in range(40)] for _ in "12"]

    assert {placement.hosts for placement in plans[0]} == {("a",), ("c",), ()}
    assert plans[0] == plans[1]


def test_random_finds_the_one_placement_that_fits():
    line = scenario(dict.fromkeys("abcdef", 1), "a-b b-c c-d d-e e-f")
    assert AtRandom().plan(request("r1", "a", "f", vnfs=6), context(line)).hosts == tuple("abcdef")


def test_ranked_weighs_room_by_bandwidth_and_ranks_again_after_each_vnf():
    # b has two links, so with 2 CPUs it outranks c, which has 3. With one left, it does not.
    line = scenario({"a": 0, "b": 2, "c": 3}, "a-b b-c")
    placement = Ranked().plan(request("r1", "a", "c", vnfs=2, mbps=[1, 1, 5]), context(line))

    assert placement.hosts == ("c", "b")  # the second VNF has more bandwidth, and chose first
    assert placement.routes == (("a", "b", "c"), ("c", "b"), ("b", "c"))


def test_in_the_game_the_request_that_gains_most_gets_the_room():
    line = scenario({"a": 0, "b": 1, "c": 0}, "a-b b-c", cloud="c")
    chains = [request("far", "a", "a"), request("near", "b", "b")]

    def outcomes(engine):
        return [decision.outcome for decision in evaluate(line, chains, engine=engine).decisions]

    assert outcomes("central") == [Outcome.EDGE, Outcome.CLOUD]
    assert outcomes("game") == [Outcome.CLOUD, Outcome.EDGE]


@pytest.mark.parametrize("seed", range(3))
def test_the_game_ends_where_no_request_gains_by_planning_again(seed):
    flown = load_scenario("congested").with_traffic(arrivals="batch", batch=150, bandwidth_mbps=(20, 90))
    run = evaluate(flown, generate_trace(flown.with_traffic(seed=seed)), engine="game")
    placed = [d.with_spans(d.spans, None) for d in run.decisions if d.placement]
    assert 0 < len(placed) < 150

    for chain, decision in zip(run.requests, run.decisions, strict=True):
        others = implied_use(flown.topology, run.requests, [d for d in placed if d.id != chain.id])
        if response := Viterbi().plan(chain, context(flown, others)):
            cost_us = blended_cost_us(chain, response, footprint(flown.topology, chain, response).delay_us)
            assert cost_us >= blended_cost_us(chain, decision.placement, decision.delay_us)


def test_revenue_and_cost_are_counted_as_virne_counts_them(tmp_path):
    line = scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c", cloud="b")
    chains = [request("edge", "a", "c", mbps=[4, 7]), request("cloud", "a", "c", vnfs=2, mbps=[1, 20, 3])]
    summary = verified(
        evaluate(line, [*chains, request("none", "", "c")], engine="central"), tmp_path
    ).summary

    nodes = 3 * (1 + 2) / 2  # three VNFs, each with the mean of 1 CPU and 2 GB
    assert summary.revenue == nodes + (4 + 7) + (1 + 20 + 3)
    assert summary.embedding_cost == nodes + 2 * 4 + 2 * (1 + 3)
    assert (summary.revenue_to_cost, summary.share_on_board) == (39.5 / 20.5, 1 / 3)

"""The controller on the ground, with its messages' journeys worked out by hand."""

from collections import Counter
from dataclasses import replace

import pytest
import tomli_w

from benchmarks import ground as benchmark
from benchmarks.places import EUROPE
from dvnfp import InputError, evaluate, generate_trace, load_scenario, verify_run, write_run
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.results.percentiles import percentile_ms
from dvnfp.search.schedules import draw_schedule
from tests.support.build import request, scenario

# The gateway is 13.1 ms from the ground.
LINE = scenario({"g": 0, "a": 1, "b": 1}, "g-a:10 a-b:7", cloud="g")


def decide(*requests, network=LINE, engine="ground"):
    return evaluate(network, requests, engine=engine).decisions


def test_a_placement_on_the_satellite_that_was_asked_costs_a_round_trip_and_on_board_nothing():
    (asked,), (on_board,) = decide(request()), decide(request(), engine="sim")
    assert (asked.start_us, asked.latency_us, on_board.latency_us) == (23_100, 46_200, 0)


def test_an_owner_on_the_way_back_costs_nothing_and_one_beyond_costs_its_detour():
    assert decide(request(source="b", destination="b", vnfs=2))[0].latency_us == 2 * 30_100
    assert decide(request(source="a", destination="b", vnfs=2))[0].latency_us == 23_100 + 30_100 + 7000


def test_the_request_that_the_controller_hears_first_wins():
    one_cpu = scenario({"g": 0, "a": 1, "b": 0}, "g-a:10 a-b:7", cloud="g")
    far, near = decide(request("far", "b", "b"), request("near", arrival_s=0.005), network=one_cpu)
    assert (far.outcome, near.outcome, far.conflicts) == ("cloud", "edge", 0)


def test_what_is_over_before_it_could_be_used_or_has_no_way_down_goes_local():
    assert decide(request(duration_s=0.04))[0].reason == "timed_out"
    assert decide(request(), network=scenario({"g": 0, "a": 1}, cloud="g"))[0].reason == "no_agent"
    with pytest.raises(InputError, match="the scenario has none"):
        decide(request(), network=scenario({"a": 1}))


def test_without_link_delays_it_is_the_central_engine(paper):
    instant = paper.with_protocol(link_delays=False).with_traffic(slots=4)
    ground, central = (
        decide(*generate_trace(instant), network=instant, engine=e) for e in ("ground", "central")
    )
    assert [d.placement for d in ground] == [d.placement for d in central]


@pytest.mark.parametrize("preset", ["congested", "iridium"])
def test_its_runs_verify(preset, tmp_path):
    network = load_scenario(preset).with_traffic(slots=3)
    write_run(tmp_path, run := evaluate(network, generate_trace(network), engine="ground"))
    assert run.summary.edge
    assert not verify_run(tmp_path).violations


def test_a_request_goes_down_through_the_covering_satellite_that_is_nearest():
    assert [d.agent for d in decide(request(source="b a"), request("r2", source="b g a"))] == ["a", "g"]


def test_the_controller_sits_at_the_site_that_is_named_or_at_each():
    near = {"satellite": "b", "bandwidth_mbps": 10, "delay_ms": 2, "site": "second"}
    two = parse_scenario(f"{format_scenario(LINE)}[[cloud_links]]\n{tomli_w.dumps(near)}")
    asked = request("at b", "b", "b"), request("at g", "g", "g", vnfs=0)

    def latencies_us(site):
        return [decision.latency_us for decision in decide(*asked, network=two.with_ground(site=site))]

    assert (latencies_us(None), latencies_us("second")) == ([60_200, 26_200], [4000, 38_000])
    assert latencies_us("nearest") == [4000, 26_200]
    with pytest.raises(InputError, match="no cloud site 'secnd'; did you mean 'second'"):
        two.with_ground(site="secnd")


@pytest.mark.slow
def test_a_controller_among_its_users_is_several_times_sooner():
    europe = load_scenario("iridium").with_traffic(sites=EUROPE)
    trace = generate_trace(europe)
    ashburn, frankfurt = (
        evaluate(europe.with_ground(site=s), trace, engine="ground").summary for s in ("ashburn", "frankfurt")
    )
    assert (ashburn.latency_p50_ms, frankfurt.latency_p50_ms) == (
        pytest.approx(110, abs=5),
        pytest.approx(30, abs=5),
    )


@pytest.mark.slow
def test_a_controller_among_its_users_can_be_sooner_than_the_satellites_at_p99():
    europe = benchmark.IRIDIUM.with_traffic(sites=EUROPE).with_ground(site="nearest")
    ground, on_board = (
        Counter(decision.latency_us for run in benchmark.runs(europe, engine) for decision in run.decisions)
        for engine in ("ground", "sim")
    )
    assert percentile_ms(on_board, 50) < percentile_ms(ground, 50) < 20
    assert percentile_ms(ground, 99) < percentile_ms(on_board, 99)


@pytest.mark.slow
def test_with_no_batch_the_satellites_still_use_less_bandwidth_and_a_controller_without_detours_least(paper):
    continuous = paper.with_traffic(arrivals="continuous", slots=10)
    trace = generate_trace(continuous)
    controller, satellites, quickest = (
        evaluate(continuous.with_planner(name=planner), trace, engine=engine).summary.bandwidth_cost_mbps
        for planner, engine in (("viterbi", "ground"), ("viterbi", "sim"), ("quickest", "ground"))
    )
    assert quickest < satellites < controller


@pytest.mark.slow
def test_its_runs_verify_in_the_fault_searchs_storms(tmp_path):
    hit = 0
    for seed in (*range(60), 905):  # in the last, a step passes while a move is being set up
        storm = draw_schedule(seed)
        if storm.scenario.topology.cloud_links:
            faults = tuple(
                injection.fault.changed(at_s=injection.at_us / 1e6)
                for injection in storm.injections
                if injection.fault
            )
            run = evaluate(replace(storm.scenario, faults=faults), storm.requests, engine="ground")
            write_run(tmp_path / str(seed), run)
            assert verify_run(tmp_path / str(seed)).violations == (), seed
            hit += run.summary.hit
    assert hit > 20

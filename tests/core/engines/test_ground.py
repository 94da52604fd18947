"""The controller on the ground, with its messages' journeys worked out by hand."""

import pytest

from dvnfp import InputError, evaluate, generate_trace, load_scenario, verify_run, write_run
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

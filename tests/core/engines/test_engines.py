"""`rounds` and `central`: how they differ, and that they give an independent implementation's figures."""

from statistics import fmean

import pytest

from dvnfp import InputError, Viterbi, evaluate, generate_trace, load_scenario
from dvnfp.engines.evaluate import sample
from dvnfp_client.study.evaluation import ALGORITHMS
from dvnfp_client.study.trials import Trial
from tests.support.build import request, scenario

CONTENDERS = tuple(ALGORITHMS.values())


def test_in_rounds_every_first_choice_comes_before_any_second():
    pair = scenario({"a": 1, "b": 1}, "a-b", cloud="a")
    batch = [request("a1"), request("a2"), request("b1", "b", "b")]

    def hosts(engine):
        return [(d.placement.hosts, d.conflicts) for d in evaluate(pair, batch, engine=engine).decisions]

    assert hosts("rounds") == [(("a",), 0), ((), 1), (("b",), 0)]
    assert hosts("central") == [(("a",), 0), (("b",), 0), ((), 0)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("traffic", "seeds", "bandwidths_mbps", "network_delays_ms"),
    [
        ({"arrivals": "batch", "batch": 110}, 60, [12.2, 12.2, 20.5], [42.9, 42.9, 43.0]),
        ({"arrivals": "batch", "batch": 290}, 60, [55.5, 59.3, 69.0], [59.0, 60.2, 60.3]),
        ({"rate": 90, "slots": 50}, 6, [61.9, 68.4, 76.3], [59.6, 61.6, 61.7]),
    ],
)
def test_the_reference_figures(paper, traffic, seeds, bandwidths_mbps, network_delays_ms):
    trials = [Trial(paper.with_traffic(seed=seed, **traffic), CONTENDERS)() for seed in range(1, seeds + 1)]

    def means(cost):
        return [fmean(getattr(run.overall, cost) for run in runs) for runs in zip(*trials, strict=True)]

    assert means("share_allocated") == [1, 1, 1]
    assert means("bandwidth_cost_mbps") == pytest.approx(bandwidths_mbps, rel=0.04)
    assert means("network_delay_ms") == pytest.approx(network_delays_ms, rel=0.015)


@pytest.mark.slow
@pytest.mark.thorough
def test_on_the_congested_preset_admission_matters():
    congested = load_scenario("congested").with_traffic(slots=50)
    trials = [Trial(congested.with_traffic(seed=seed), CONTENDERS)() for seed in (1, 2)]
    shares = [fmean(run.overall.share_allocated for run in runs) for runs in zip(*trials, strict=True)]
    assert shares == pytest.approx([0.57, 0.53, 0.52], rel=0.02)


def test_sampling_for_a_study_agrees_with_a_whole_run(paper):
    busy = paper.with_traffic(slots=4, rate=150)
    trace = generate_trace(busy)
    assert sample(busy, trace, "rounds") == evaluate(busy, trace).slots


def test_in_sim_a_decision_takes_the_links_that_its_hold_must_cross():
    line = scenario({"a": 0, "b": 0, "c": 1}, "a-b:7 b-c:11")
    trace = [request(destination="c", arrival_s=2)]
    with_delays, without = (
        evaluate(line.with_protocol(link_delays=on), trace, engine="sim") for on in (True, False)
    )

    assert (with_delays.decisions[0].latency_us, without.decisions[0].latency_us) == (2 * 18_000, 0)
    assert with_delays.observed.messages_sent["Hold"] == with_delays.observed.messages_sent["Grant"] == 2


def test_in_sim_no_two_satellites_share_a_planner():
    class OnlyOnce:
        used = False

        def plan(self, request, context):
            assert not self.used
            self.used = True
            return Viterbi().plan(request, context)

    run = evaluate(
        scenario({"a": 1, "b": 1}), [request("r1"), request("r2", "b", "b")], engine="sim", planner=OnlyOnce()
    )
    assert run.summary.edge == 2


def test_an_empty_trace_has_no_means():
    summary = evaluate(scenario({"a": 1}), []).summary
    assert (summary.requests, summary.share_allocated, summary.delay_ms) == (0, None, None)


def test_requests_built_in_python_are_checked_like_a_file():
    with pytest.raises(InputError, match="two requests have the id 'r1'"):
        evaluate(scenario({"a": 1}), [request(), request()])
    with pytest.raises(InputError, match="request 'r1': source: unknown satellite 'z'"):
        evaluate(scenario({"a": 1}), [request(source="z")])


def test_a_lack_of_room_is_not_reported_as_the_planners_failure():
    assert evaluate(scenario({"a": 0}), [request()]).summary.reasons == {"no_room": 1}

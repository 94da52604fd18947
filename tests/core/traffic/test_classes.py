"""Classes of traffic, near destinations, and traces from a user's function."""

import json
import math
from collections import Counter
from dataclasses import replace

import pytest

from dvnfp import InputError, evaluate, generate_trace, load_scenario, verify_run
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.traffic.own_traces import trace_from
from dvnfp.traffic.workload import drawn_trace
from tests.support.build import request_fields, verified

VISION = {"name": "vision", "share": 0.75, "chain_length": [1, 1], "resources": {"gpu": 1, "ssd": [2, 3]}}
BULK = {"name": "bulk", "share": 0.25, "max_delay_ms": 900, "lifetime_slots": 30}


def classed(*classes, name="paper", **traffic):
    return load_scenario(name).with_traffic(classes=classes, **traffic)


def of_class(trace, name):
    return [request for request in trace if request.traffic_class == name]


def test_each_class_has_its_share_and_its_own_values_and_inherits_the_rest():
    trace = generate_trace(scenario := classed(VISION, BULK, cpu=[5, 5]))
    vision, bulk = of_class(trace, "vision"), of_class(trace, "bulk")

    assert len(vision) + len(bulk) == len(trace)
    assert len(vision) / len(trace) == pytest.approx(0.75, abs=0.03)
    assert {(len(r.vnfs), r.max_delay_us, *r.total.resources.values()) for r in vision} == {
        (1, 400_000, 1000, 2000),
        (1, 400_000, 1000, 3000),
    }
    assert {(r.max_delay_us, len(r.total.resources)) for r in bulk} == {(900_000, 0)}
    assert {vnf.cpu_millicores for request in trace for vnf in request.vnfs} == {5000}
    assert drawn_trace(scenario).last_end_us == max(request.end_us for request in trace)


def test_a_change_to_one_class_leaves_the_arrivals_and_the_other_class_as_they_were():
    before, after = (
        generate_trace(classed(VISION | change, BULK)) for change in ({}, {"chain_length": [2, 5]})
    )
    assert of_class(before, "bulk") == of_class(after, "bulk")
    assert [r.arrival_us for r in after] == [r.arrival_us for r in generate_trace(load_scenario())]


def test_a_class_is_saved_with_only_its_own_keys_so_that_a_sweep_of_the_others_reaches_it():
    scenario = classed(VISION, BULK | {"sites": []}, name="iridium", sites=[[1, 2, 3]])
    text = format_scenario(scenario)
    assert parse_scenario(text) == scenario
    varied = parse_scenario(text, changes={"traffic.max_delay_ms": 7, "traffic.classes.bulk.share": 9})
    assert [(kind.max_delay_ms, len(kind.sites)) for kind in varied.traffic.kinds] == [(7, 1), (900, 0)]
    assert varied.notes[0] == "The classes' shares add up to 9.75, so each is divided by that."
    assert varied.notes[1].startswith("The traffic needs 'gpu', which no satellite has")


@pytest.mark.parametrize("engine", ["rounds", "sim"])
def test_the_figures_of_the_classes_add_up_to_the_runs_and_verify_checks_them(engine, tmp_path):
    scenario = classed(VISION, BULK, {"name": "none", "share": 0}, slots=4, warm_up_slots=1, rate=30)
    run = verified(evaluate(scenario, generate_trace(scenario), engine=engine), tmp_path)
    summary, (vision, bulk, none) = run.summary, run.summary.classes.values()

    assert (vision["share_on_board"], bulk["share_on_board"], none["share_on_board"]) == (0, 1, None)
    for figure in "requests", "cloud", "bandwidth_cost_mbps":
        assert vision[figure] + bulk[figure] == pytest.approx(getattr(summary, figure))
    rows = [row for row in run.rows() if row["class"] == "bulk" and not row["warm_up"]]
    assert bulk["network_delay_ms"] == pytest.approx(sum(row["network_delay_ms"] for row in rows) / len(rows))

    written = json.loads((path := tmp_path / "summary.json").read_text())
    written["metrics"]["classes"]["bulk"]["delay_ms"] += 1
    path.write_text(json.dumps(written))
    assert "metrics.classes.bulk.delay_ms" in str(verify_run(tmp_path).violations[0])


def test_destinations_are_drawn_within_so_many_hops():
    topology, trace = load_scenario().topology, generate_trace(classed(destination_within_hops=1))
    hops = Counter(topology.hop_counts(r.source[0])[r.destination[0]] for r in trace)
    assert (hops.keys(), hops[0] / len(trace)) == ({0, 1}, pytest.approx(1 / 5, abs=0.03))


def km_between(a, b):
    (lat1, lon1), (lat2, lon2) = (map(math.radians, point) for point in (a, b))
    cosine = math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(lon1 - lon2)
    return 6371 * math.acos(min(1, cosine))


def test_destinations_are_drawn_evenly_within_so_many_kilometres():
    trace = generate_trace(classed(name="iridium", rate=100, destination_within_km=1000))
    kms = [km_between(r.source_point, r.destination_point) for r in trace]
    assert max(kms) < 1000.1
    assert sum(km < 500 for km in kms) / len(kms) == pytest.approx(1 / 4, abs=0.03)


def test_near_destinations_are_among_the_sites_by_weight():
    oslo, bergen, unused, lima = (59.9, 10.7, 3), (60.4, 5.3, 1), (59, 10, 0), (-12, -77, 4)
    sites = [unused, oslo, bergen, lima]
    trace = generate_trace(classed(name="iridium", rate=100, sites=sites, destination_within_km=400))
    assert all((r.source_point == lima[:2]) == (r.destination_point == lima[:2]) for r in trace)
    ends = Counter(r.destination_point for r in trace)
    assert (len(ends), ends[oslo[:2]] / ends[bergen[:2]]) == (3, pytest.approx(3, rel=0.2))


def test_a_function_may_return_requests_or_their_keys():
    def doubled(scenario, seed):
        yield request_fields(f"own {seed}", "s1", "s2", arrival_s=0.5)
        yield from (replace(r, traffic_class="drawn") for r in generate_trace(scenario)[:1])

    trace = trace_from(doubled, load_scenario().with_traffic(seed=5))
    assert [(r.id, r.traffic_class) for r in trace] == [("r1", "drawn"), ("own 5", "")]
    with pytest.raises(InputError, match="function, with seed 1: request #1: source: is missing"):
        trace_from(lambda scenario, seed: [{"id": "r1"}], load_scenario())


@pytest.mark.parametrize(
    ("classes", "complaint"),
    [
        ([BULK, BULK], "classes #2: 'bulk' is already classes #1"),
        ([BULK | {"share": 0}], "classes: every share is zero"),
        ([{"name": "bulk"}], "classes #1, share: is missing"),
        ([BULK | {"rate": 5}], "classes #1: unknown key 'rate'"),
        ([BULK | {"resources": {"gpu": [2, 1]}}], r"classes #1, resources, gpu: should be \[least, most\]"),
        ([BULK | {"destination_within_km": 5}], "destination_within_km: it needs orbits"),
    ],
)
def test_a_mistake_is_named_with_its_place(classes, complaint):
    with pytest.raises(InputError, match=complaint):
        classed(*classes)

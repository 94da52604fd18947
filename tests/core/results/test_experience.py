"""Figures of what chains really had: under motion, under changed links, and where nobody looked."""

import json
from dataclasses import replace

import pytest

from benchmarks.places import EUROPE
from dvnfp import (
    Fault,
    evaluate,
    generate_trace,
    load_scenario,
    read_run,
    verify_run,
    write_run,
)
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.model.outage import Outage, Part
from tests.core.results.test_downtime import ACROSS, SQUARE, struck
from tests.support import ROOT
from tests.support.build import request, scenario
from tests.support.processes import json_lines, write_json_lines

IRIDIUM = load_scenario("iridium").with_sky(time_scale=20)
# Coverage has gaps at this elevation.
PATCHY = IRIDIUM.with_sky(min_elevation_deg=15).with_traffic(rate=3, slots=3, lifetime_slots=15)


@pytest.mark.slow
def test_vnfs_that_are_left_behind_show_in_the_delay_over_time_and_a_margin_brings_them_along(verified):
    following = IRIDIUM.with_traffic(sites=EUROPE, rate=2, slots=5, lifetime_slots=60)
    staying = parse_scenario(format_scenario(following).replace("handover_margin_ms = 5\n", ""))
    trace = generate_trace(following)
    behind, along = verified(staying, *trace, engine="central").summary, verified(following, *trace).summary

    assert (behind.vnf_moves, behind.network_delay_over_time_ms > 3 * behind.network_delay_ms) == (0, True)
    assert behind.network_delay_over_time_p99_ms > 2 * behind.network_delay_over_time_ms
    assert along.network_delay_over_time_ms < behind.network_delay_over_time_ms / 2
    assert (along.vnf_moves > 0, along.lost, behind.lost) == (True, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "ground"])
def test_gaps_in_coverage_are_time_down_whatever_happens_to_a_link_that_no_chain_uses(engine, verified):
    trace = generate_trace(PATCHY)
    calm = evaluate(PATCHY, trace, engine=engine)
    used = {s for d in calm.decisions for span in d.spans for route in span.placement.routes for s in route}
    idle = next(link.ends for link in PATCHY.topology.links if used.isdisjoint(link.ends))
    cut = verified(replace(PATCHY, faults=(Fault(at_s=1, action="cut", link=idle),)), *trace, engine=engine)

    gaps_s = calm.summary.interrupted_s + sum(
        (r.end_us - d.spans[-1].end_us) / 1e6
        for r, d in zip(trace, calm.decisions, strict=True)
        if d.ended == "lost"
    )
    assert calm.summary.lost > 0
    assert calm.summary.down_by_motion_s == calm.summary.down_s == pytest.approx(gaps_s)
    assert calm.summary.availability < 0.9
    assert cut.summary.availability == pytest.approx(calm.summary.availability, abs=0.001)
    assert (cut.summary.hit, cut.summary.down_by_faults_s) == (0, 0)


def test_a_changed_link_counts_from_when_it_changed_and_so_does_a_deadline_that_it_breaks(verified):
    pair = scenario({"a": 0, "b": 0}, "a-b", cloud="a")
    slower = Fault(at_s=4, action="change", link=("a", "b"), delay_ms=50)
    faults = (
        Fault(at_s=3, action="kill", satellite="controller"),
        slower,
        Fault(at_s=20, action="drain", satellite="a"),
    )
    chain = request(destination="b", vnfs=0, duration_s=10, max_delay_ms=50)
    run = verified(replace(pair, faults=faults), chain, engine="ground")
    up_s = 10 - 0.0131

    assert run.summary.network_delay_ms == 36.2
    assert run.summary.network_delay_over_time_ms == pytest.approx(36.2 + 40 * 6 / up_s, abs=0.001)
    assert run.summary.network_delay_over_time_p99_ms == 76.2
    assert run.summary.share_past_deadline == pytest.approx(6 / up_s, abs=1e-5)


def test_revenue_to_cost_counts_each_request_once_or_for_its_lifetime(verified):
    line = scenario({"a": 0, "b": 0, "c": 0}, "a-b b-c")
    near, far = (
        request("near", "a", "b", vnfs=0, duration_s=1),
        request("far", "a", "c", vnfs=0, duration_s=9),
    )
    summary = verified(line, near, far, engine="central").summary
    assert (summary.revenue_to_cost, summary.revenue_to_cost_over_time) == pytest.approx((2 / 3, 10 / 19))


@pytest.mark.parametrize("engine", ["rounds", "sim"])
def test_the_requests_of_a_warm_up_take_room_and_are_not_counted(engine, verified):
    pair = scenario({"a": 1, "b": 0}, "a-b", traffic={"warm_up_slots": 2})
    early = request("early", "a", "b", mbps=[4, 4], duration_s=9)
    late = (
        request("late", "a", "b", arrival_s=2),
        request("link", "a", "b", vnfs=0, arrival_s=3, duration_s=1),
    )
    run = verified(pair, early, *late, engine=engine)
    summary = run.summary

    assert (summary.requests, summary.edge, summary.local, summary.bandwidth_cost_mbps) == (2, 1, 1, 4.5)
    assert (summary.satellites["a"].cpu_mean, [row["warm_up"] for row in run.rows()]) == (
        1,
        [True, False, False],
    )


def test_a_silence_is_unknown_where_no_neighbour_says_that_a_link_is_down(tmp_path):
    run = evaluate(struck("29 cut a d"), [ACROSS], engine="sim")
    silent = Outage(Part("satellite", ("b",)), 3_000_000, 8_000_000, is_estimate=True, is_silence=True)
    seen = Outage(Part("link", ("a", "b")), 7_000_000, 9_000_000, is_estimate=True)
    write_run(tmp_path, run := replace(run, observed=replace(run.observed, outages=[silent, seen])))

    assert (run.summary.unknown_s, run.summary.down_s, verify_run(tmp_path).violations) == (4, 2, ())
    assert run.summary.availability == pytest.approx(24 / 26, abs=0.001)
    (decision,) = json_lines(path := tmp_path / "decisions.jsonl")
    write_json_lines(path, [decision | {"unknown_s": 0}])
    assert [violation.constraint for violation in verify_run(tmp_path).violations] == ["downtime"]


def test_each_move_has_its_number_and_its_cause(verified, tmp_path):
    verified(struck("3 drain b", "5 undrain b", "7 kill d"), ACROSS)
    (decision,) = json_lines(tmp_path / "sim" / "decisions.jsonl")
    assert [(move["number"], move["cause"]) for move in decision["moves"]] == [(1, "draining"), (2, "broken")]


@pytest.mark.parametrize("figure", ["network_delay_over_time_ms", "revenue_to_cost_over_time", "unknown_s"])
def test_verify_works_out_the_figures_over_time_for_itself(figure, verified, tmp_path):
    verified(struck("3 kill b"), ACROSS)
    summary = json.loads((path := tmp_path / "sim" / "summary.json").read_text())
    summary["metrics"][figure] += 0.01
    path.write_text(json.dumps(summary))
    assert [figure in violation.detail for violation in verify_run(path.parent).violations] == [True]


@pytest.mark.parametrize("engine", ["sim", "ground"])
def test_a_quiet_time_of_thirty_years_is_skipped_and_counted(engine, verified):
    lasting, late = request(destination="c"), request("late", destination="c", arrival_s=9e8, duration_s=5)
    run = verified(struck("999999000 kill b"), lasting, late, engine=engine)
    (move,), summary = run.decisions[0].moves, run.summary

    assert (0 < move.start_us - 999_999_000 * 10**6 < 100_000, summary.hit, summary.down_s < 0.1) == (
        True,
        1,
        True,
    )
    assert (run.decisions[1].end_us, run.observed.outages[0].from_us) == (late.end_us, 999_999_000 * 10**6)


def test_a_folder_is_read_back_whole_and_gives_a_flat_row_for_each_request(verified, tmp_path):
    run = verified(struck("3 kill b"), ACROSS, request("big", vnfs=9, max_delay_ms=1))
    again = read_run(tmp_path / "sim")
    placed, local = again.rows()

    assert (again.decisions, again.summary, again.rows()) == (run.decisions, run.summary, run.rows())
    assert (placed["id"], placed["moves"], placed["links"], placed["down_s"]) == (
        "r1",
        1,
        2,
        run.summary.down_s,
    )
    assert (placed.keys() == local.keys(), local["reason"], local["ingress"]) == (True, "deadline", None)
    assert {type(value) for row in again.rows() for value in row.values()} <= {
        str,
        int,
        float,
        bool,
        type(None),
    }


@pytest.mark.parametrize("name", ["run-v1", "run-v1-1ddc854"])
def test_a_released_folder_is_read_too(name):
    folder = ROOT / "tests" / "stored" / name
    written = json.loads((folder / "summary.json").read_text())["metrics"]
    summary = read_run(folder).summary
    assert (summary.moves, summary.delay_ms) == (written["moves"], pytest.approx(written["delay_ms"]))


def test_a_released_client_is_told_of_no_setting_that_it_would_refuse():
    new = IRIDIUM.with_traffic(warm_up_slots=1).with_ground(site="nearest").with_protocol(plan_limit_s=1)
    assert parse_scenario(format_scenario(new)) == new
    added = set(format_scenario(new).splitlines()) - set(format_scenario(new, for_released=True).splitlines())
    assert {line.split()[0] for line in added} == {
        "handover_margin_ms",
        "warm_up_slots",
        "[ground]",
        "site",
        "plan_limit_s",
    }


def test_every_engine_counts_whole_lifetimes_however_soon_it_stops(verified):
    chains = request(destination="c", duration_s=100), request("near", vnfs=0, arrival_s=2, duration_s=20)
    delays_ms = [
        verified(SQUARE, *chains, engine=engine).summary.network_delay_over_time_ms
        for engine in ("central", "ground", "sim")
    ]
    assert delays_ms == pytest.approx([26.2 + 20 * 100 / 120] * 3, abs=0.01)


@pytest.mark.parametrize("engine", ["sim", "ground"])
def test_a_late_fault_that_touches_no_chain_changes_no_figure(engine):
    def figures(*faults):
        summary = evaluate(struck(*faults), [request(destination="c", duration_s=100)], engine=engine).summary
        return summary.availability, summary.network_delay_over_time_ms

    outage = "10 kill c", "30 start c"
    assert figures(*outage) == pytest.approx(figures(*outage, "95 mend a b"))
    assert (figures(*outage)[0], figures("10 kill c")[0]) == pytest.approx((0.8, 0.1), abs=0.02)


def test_what_is_left_of_a_lifetime_when_a_client_of_daemons_stops_is_unknown(tmp_path):
    run = evaluate(struck("3 kill b"), [ACROSS], engine="sim")
    write_run(tmp_path, live := replace(run, observed=replace(run.observed, is_steady=False)))
    assert (run.summary.unknown_s, verify_run(tmp_path).violations) == (0, ())
    assert live.summary.unknown_s == pytest.approx(30 - run.observed.stopped_us / 1e6)
    assert live.summary.network_delay_over_time_ms == run.summary.network_delay_over_time_ms

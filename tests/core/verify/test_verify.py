"""The checker accepts what is right, whoever wrote it, and names what is wrong."""

import json

import pytest

from dvnfp import InputError, evaluate, generate_trace, load_scenario, verify_run, write_run
from dvnfp.results.availability import Availability
from dvnfp.results.experience import OverTime
from dvnfp.results.hosting import Energy
from tests.support import ROOT
from tests.support.build import request, scenario
from tests.support.orbits import QUITO, between_points, covering, eight
from tests.support.processes import dvnfp, json_lines, write_json_lines

LINE = scenario({"a": 2, "b": 2, "c": 0}, "a-b b-c", cloud="c", mbps=9)
REQUESTS = [
    request("first", "a", "b", vnfs=2, mbps=[2, 2, 1], duration_s=2, max_delay_ms=100),
    request("second", "a b", "b", vnfs=2, duration_s=2),
    request("cloudy", "b", "b", mbps=[3, 3], arrival_s=1),
    request("heavy", "a", "b", mbps=[8, 8], arrival_s=1),
    request("later", "a", "a", vnfs=2, arrival_s=2),
]


@pytest.fixture
def folder(tmp_path):
    write_run(tmp_path, evaluate(LINE, REQUESTS, engine="central"))
    return tmp_path


def doctor(folder, request_id, **changes):
    decisions = json_lines(folder / "decisions.jsonl")
    write_json_lines(
        folder / "decisions.jsonl", [d | changes if d["id"] == request_id else d for d in decisions]
    )


def findings(folder):
    return [(violation.request, violation.constraint) for violation in verify_run(folder).violations]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "rounds", "central"])
@pytest.mark.parametrize("arrivals", ["slotted", "continuous"])
def test_a_congested_run_verifies_and_its_summary_is_recomputed(engine, arrivals, tmp_path):
    congested = load_scenario("congested").with_traffic(slots=4, arrivals=arrivals)
    run = evaluate(congested, generate_trace(congested), engine=engine)
    write_run(tmp_path, run)

    verdict = verify_run(tmp_path)
    assert (verdict.violations, verdict.summary_checked) == ((), True)
    has_none = {"classes", "planner_counts", *Energy._fields}
    assert verdict.metrics.keys() == vars(run.summary).keys() - has_none
    assert not any(getattr(run.summary, name) for name in has_none)
    assert min(run.summary.edge, run.summary.cloud, run.summary.local) > 0


PLACED = {"outcome": "edge", "start_s": 1, "end_s": None}


@pytest.mark.parametrize(
    ("request_id", "changes", "constraint"),
    [
        (
            "second",
            {"hosts": ["a", "a"], "routes": [["a"], ["a"], ["a", "b"]], "delay_ms": 86.2},
            "(8) capacity",
        ),
        (
            "heavy",
            PLACED | {"outcome": "cloud", "routes": [["a", "b", "c"], ["c", "b"]], "delay_ms": 107.4},
            "(13) capacity",
        ),
        ("first", {"routes": [["a"], ["b"], ["a", "b"]]}, "(7) chain"),
        ("first", {"routes": [["a"], ["a", "b"]]}, "(7) chain"),
        ("first", {"hosts": ["a"]}, "(6) hosts"),
        ("first", {"routes": [["a"], ["a"], ["a", "c", "b"]]}, "(7) links"),
        ("first", {"delay_ms": 86.1}, "(24) delay"),
        ("first", {"routes": [["a"], ["a"], ["a", "b", "c", "b"]], "delay_ms": 106.2}, "(24) deadline"),
        ("first", {"routes": [["b", "a"], ["a"], ["a", "b"]], "delay_ms": 96.2}, "(5) coverage"),
        ("first", {"routes": [["a"], ["a"], ["a"]], "delay_ms": 76.2}, "(5) coverage"),
        ("cloudy", {"routes": [["b"], ["b"]]}, "(14) gateways"),
        ("cloudy", {"site": "moon"}, "(14) gateways"),
        ("cloudy", {"hosts": ["b"]}, "(15) edge or cloud"),
        ("first", {"end_s": 0.5}, "lifetime"),
        ("first", {"end_s": None}, "lifetime"),
        ("later", {"start_s": 1}, "lifetime"),
        ("first", {"start_s": 2}, "lifetime"),
        (
            "later",
            {"start_s": 2, "end_s": 2, "ended": "lost", "hosts": ["c", "c"], "delay_ms": 116.2}
            | {"routes": [["a", "b", "c"], ["c"], ["c", "b", "a"]]},
            "(8) capacity",
        ),
        ("heavy", {"reason": "uncovered"}, "outcome"),
        ("heavy", {"hosts": ["a"]}, "outcome"),
    ],
)
def test_a_doctored_decision_is_named(folder, request_id, changes, constraint):
    assert findings(folder) == []
    doctor(folder, request_id, **changes)
    assert findings(folder) == [(request_id, constraint)]


def test_a_request_that_is_decided_late_may_have_lost_its_coverage_meanwhile(tmp_path):
    flown = eight(sky={"min_elevation_deg": 25, "time_scale": 40})
    ends = {"source": QUITO, "destination": QUITO, "duration_s": 1}
    chain = between_points(**ends)
    seen = [bool(covering(flown, chain, at_s)) for at_s in range(1000)]
    gap_s = next(n for n in range(13, 1000) if all(seen[n - 13 : n]) and not seen[n])
    hasty = between_points(**ends, max_delay_ms=1, arrival_s=gap_s - 13)
    write_run(tmp_path, evaluate(flown, [hasty], engine="central"))
    (tmp_path / "summary.json").unlink()

    doctor(tmp_path, "r1", reason="uncovered", latency_ms=50)
    assert findings(tmp_path) == [("r1", "outcome")]
    doctor(tmp_path, "r1", latency_ms=13_500)
    assert findings(tmp_path) == []


def test_every_request_needs_exactly_one_decision(folder):
    first, second, *others = json_lines(folder / "decisions.jsonl")
    write_json_lines(folder / "decisions.jsonl", [first, first, second | {"id": "ghost"}, *others])
    assert findings(folder) == [
        (request_id, "one decision each") for request_id in ("first", "ghost", "second")
    ]


def test_a_doctored_summary_is_named(folder):
    summary = json.loads((folder / "summary.json").read_text())
    summary["metrics"]["bandwidth_cost_mbps"] *= 0.999
    (folder / "summary.json").write_text(json.dumps(summary))
    (violation,) = verify_run(folder).violations
    assert str(violation).startswith("summary: metrics.bandwidth_cost_mbps is ")


def test_a_summary_without_its_figures_is_not_said_to_agree(folder):
    (folder / "summary.json").write_text('{"metrics": {"requests": 5}}')
    assert not verify_run(folder).summary_checked


def test_a_late_start_is_sound_but_is_reported(folder):
    doctor(folder, "later", start_s=2.5)
    (folder / "summary.json").unlink()
    assert (findings(folder), verify_run(folder).longest_wait_s) == ([], 0.5)


def test_another_program_may_write_less_and_more(folder):
    # Decisions that say nothing of faults are not taken to claim that there were none.
    ours = {
        key: value
        for key, value in verify_run(folder).metrics.items()
        if key not in Availability._fields + OverTime._fields
    }
    kept = ("id", "outcome", "reason", "hosts", "routes", "delay_ms")
    theirs = [
        {key: d[key] for key in kept if key in d} | {"solver": "x"}
        for d in json_lines(folder / "decisions.jsonl")
    ]
    write_json_lines(folder / "decisions.jsonl", theirs[::-1])
    (folder / "summary.json").unlink()

    verdict = verify_run(folder)
    assert (verdict.violations, verdict.summary_checked, verdict.metrics) == ((), False, ours)


def test_a_decision_that_cannot_be_read_is_bad_input(folder):
    doctor(folder, "second", delay_ms="fast")
    with pytest.raises(InputError, match=r"decisions\.jsonl, line 2: delay_ms: should be a valid number"):
        verify_run(folder)


def test_the_command_fails_and_says_why(folder):
    assert "All 5 decisions meet every constraint. The summary agrees." in dvnfp("verify", folder).stdout
    doctor(folder, "later", start_s=2, hosts=["a", "b"], routes=[["a"], ["a", "b"], ["b", "a"]])
    said = dvnfp("verify", folder, status=1).stdout
    assert said == "request 'later': (24) delay: delay_ms is 76.2, but the placement takes 96.2\n"


@pytest.mark.parametrize("stored", sorted((ROOT / "tests" / "stored").glob("run-*")), ids=lambda p: p.name)
def test_a_stored_run_of_each_format_version_still_opens(stored):
    verdict = verify_run(stored)
    assert (verdict.violations, verdict.summary_checked) == ((), True)

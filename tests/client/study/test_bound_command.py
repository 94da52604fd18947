"""The bound, as users ask for it."""

import csv
import json

import pytest

from tests.support.processes import dvnfp, refusal


@pytest.mark.slow
def test_it_says_whether_it_is_exact():
    assert "This is the exact optimum: for the 8 requests" in dvnfp("bound", "--batch", 8).stdout
    answer = json.loads(dvnfp("bound", "--planner", "priced", "--json").stdout)
    assert (answer["bound"]["exact"], answer["bound"]["requests"]) == (False, 290)
    assert all(answer["bound"][cost] < ours for cost, ours in answer["run"].items())


@pytest.mark.slow
def test_a_run_and_a_comparison_show_the_gap(tmp_path):
    dvnfp("run", "--engine", "rounds", "--batch", 8, "--bound", "--out", tmp_path / "run")
    contenders = "--planner", "viterbi", "--planner", "priced"
    said = dvnfp(
        "compare", *contenders, "--batch", 8, "--seeds", 2, "--bound", "--out", tmp_path / "compare"
    ).stdout

    assert "2 of 2" in said
    assert all(
        "The gap to the optimum" in (tmp_path / name / "report.html").read_text()
        for name in ("run", "compare")
    )
    rows = list(
        csv.DictReader((tmp_path / "compare" / "runs.csv").read_text(encoding="utf-8-sig").splitlines())
    )
    assert len(rows) == 4
    assert all(float(row["bound_network_delay_ms"]) <= float(row["network_delay_ms"]) + 1e-9 for row in rows)


@pytest.mark.parametrize("command", ["run", "compare"])
def test_traffic_over_time_has_no_bound(command, tmp_path):
    assert "a bound is for one batch" in refusal(command, "--bound", cwd=tmp_path)

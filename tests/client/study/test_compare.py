"""Paired comparisons, their statistics, and pages in which users' text stays text."""

import base64
import csv
import re
from statistics import fmean
from xml.etree import ElementTree

import pytest

from dvnfp import evaluate, generate_trace
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.results.slots import Costs
from dvnfp_client.reports.run_report import write_run_report
from dvnfp_client.study.estimates import estimate, paired_difference, t_quantile
from tests.support import ROOT
from tests.support.build import request, request_fields, scenario
from tests.support.processes import dvnfp, refusal, write_json_lines

EXAMPLE = ROOT / "examples" / "roomiest.py"


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("degrees", "t"), [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (29, 2.045), (1000, 1.962)]
)
def test_the_t_quantile_is_that_of_the_tables(degrees, t):
    assert t_quantile(degrees) == pytest.approx(t, abs=0.0005)


def test_pairing_cancels_what_the_runs_share():
    assert estimate([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5), abs=0.001)
    assert paired_difference([11, 102, None], [10, 101, 5]) == (1, 0)
    assert (estimate([4]), estimate([None])) == ((4, None), None)


@pytest.mark.slow
def test_differences_are_those_of_runs_on_the_same_traces(paper, tmp_path):
    (tmp_path / "=1+1.py").write_bytes(EXAMPLE.read_bytes())
    planners = ("--planner", "viterbi", "--planner", "greedy@central", "--planner", "=1+1.py:Roomiest")
    shown = dvnfp("compare", *planners, "--batch", 60, "--seeds", 3, "--out", "out", cwd=tmp_path).stdout

    def cost(seed, planner, engine):
        seeded = paper.with_traffic(arrivals="batch", batch=60, seed=seed).with_planner(name=planner)
        return evaluate(seeded, generate_trace(seeded), engine=engine).summary.bandwidth_cost_mbps

    expected = fmean(cost(seed, "greedy", "central") - cost(seed, "viterbi", "rounds") for seed in (1, 2, 3))
    written = [
        row for row in rows(tmp_path / "out" / "differences.csv") if row["cost"] == "bandwidth_cost_mbps"
    ]
    assert [row["planner"] for row in written] == ["viterbi", "greedy", "'=1+1.py:Roomiest"]
    assert float(written[1]["difference"]) == pytest.approx(expected, abs=1e-6)
    assert f"{expected:+.2f} ±" in shown


@pytest.mark.live
@pytest.mark.thorough
def test_live_can_be_a_contender(tmp_path):
    (tmp_path / "pair.toml").write_text(
        format_scenario(scenario({"a": 99, "b": 99}, "a-b", traffic={"slot_s": 30}))
    )
    engines = ("--engine", "rounds", "--engine", "live")
    dvnfp("compare", "pair.toml", *engines, "--batch", 8, "--seeds", 2, "--out", "out", cwd=tmp_path)

    # With room for all, there is no race, and daemons must decide exactly as the rounds do.
    runs = rows(tmp_path / "out" / "runs.csv")
    assert [run.pop("engine") for run in runs] == ["rounds", "rounds", "live", "live"]
    costs = [[run[cost] for cost in Costs._fields] for run in runs]
    assert costs[:2] == costs[2:]


@pytest.mark.slow
def test_a_trace_of_the_users_own(tmp_path):
    write_json_lines(tmp_path / "t.jsonl", [request_fields(source="s1", destination="s2", mbps=[24, 48])])
    dvnfp("compare", "--trace", "t.jsonl", "--seeds", 1, "--out", "out", cwd=tmp_path)
    assert [run["bandwidth_cost_mbps"] for run in rows(tmp_path / "out" / "runs.csv")] == [
        "1.0",
        "1.0",
        "2.0",
    ]


def test_one_contender_is_no_comparison(tmp_path):
    assert "nothing to compare greedy@rounds with" in refusal("compare", "--planner", "greedy", cwd=tmp_path)


def test_an_id_made_of_markup_stays_text_in_a_report(tmp_path):
    odd, local = "<b>$x^$&", "<script>alert(1)</script>"
    requests = [request("r1", odd, odd), request(local, odd, odd, vnfs=9)]
    write_run_report(
        evaluate(scenario({odd: 1, "卫星": 1}, f"{odd}-卫星"), requests).overview, tmp_path / "report.html"
    )

    page = (tmp_path / "report.html").read_text()
    assert ("<script>" in page, "&lt;script&gt;alert(1)" in page) == (False, True)
    drawing = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))
    assert {odd, "卫星"} < set(drawing.itertext())


def test_a_run_of_nothing_still_has_a_report(tmp_path):
    write_run_report(evaluate(scenario({"a": 0}), []).overview, tmp_path / "empty.html")
    write_run_report(evaluate(scenario({"a": 0}), [request()]).overview, tmp_path / "local.html")
    assert "None did." in (tmp_path / "empty.html").read_text()
    assert "no_room" in (tmp_path / "local.html").read_text()

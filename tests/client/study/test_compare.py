"""Paired comparisons, their statistics, and pages in which users' text stays text."""

import base64
import csv
import re
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean
from xml.etree import ElementTree

import pytest

from dvnfp import InputError, evaluate, generate_trace, read_run, verify_run
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.results.slots import Costs
from dvnfp_client import compare
from dvnfp_client.reports.charts import LABELS
from dvnfp_client.reports.run_report import write_run_report
from dvnfp_client.study.estimates import estimate, paired_difference, t_quantile
from dvnfp_client.study.jobs import FIGURES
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


def test_every_number_of_a_summary_has_a_label():
    assert set(FIGURES) == set(LABELS)


@pytest.mark.slow
def test_the_ground_and_the_satellites_differ_in_decision_time_and_each_run_can_be_kept(tmp_path):
    flags = "--engine", "ground", "--engine", "sim", "--rate", 10, "--slots", 3, "--seeds", 2, "--keep-runs"
    shown = dvnfp("compare", *flags, "--out", "out", cwd=tmp_path).stdout
    assert re.search(r"Decision time, median \(ms\) +[\d.]+ +[\d.]+ +-[\d.]+ ±", shown)
    for row in rows(tmp_path / "out" / "runs.csv"):
        summary = read_run(tmp_path / row["folder"]).summary
        assert [float(row[name]) for name in ("latency_p99_ms", "lost")] == [summary.latency_p99_ms, 0]


class Nowhere:
    def plan(self, request, context):
        return None


def test_a_program_compares_its_own_planner_by_its_own_metric_on_its_own_executor(paper, tmp_path):
    with ThreadPoolExecutor(2) as threads:
        runs, differences = compare(
            paper.with_traffic(slots=2),
            {"the paper's": "viterbi", "mine": Nowhere()},
            seeds=[4, 9],
            vary={"traffic.rate": [3, 6]},
            metrics={"longest": lambda run: max(len(each.vnfs) for each in run.requests)},
            executor=threads,
            keep_in=tmp_path,
        )
    trace = generate_trace(paper.with_traffic(slots=2, rate=6, seed=9))
    expected = {"planner": "mine", "traffic.rate": 6, "seed": 9, "local": len(trace)}
    assert (len(runs), runs[-1].items() >= expected.items()) == (8, True)
    assert runs[-1]["longest"] == max(len(each.vnfs) for each in trace)
    assert not verify_run(runs[-1]["folder"]).violations
    shares = [(d["difference"], d["difference_ci95"]) for d in differences if d["cost"] == "share_allocated"]
    assert shares == [(0, 0), (-1, 0)] * 2


def test_one_trace_is_one_sample_and_gives_no_interval(paper):
    trace = generate_trace(paper.with_traffic(arrivals="batch", batch=20))
    _, differences = compare(paper, ["viterbi", "greedy"], ["central"], seeds=5, trace=trace)
    assert any(row["difference"] for row in differences)
    assert {row[key] for row in differences for key in ("mean_ci95", "difference_ci95")} == {None}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"planners": "viterbi"}, "planners should be a list"),
        ({"planners": ["viterby"]}, "did you mean 'viterbi'"),
        ({"planners": {"mine": Nowhere()}, "engines": ["live"]}, "daemons need a name"),
        ({"metrics": {"lost": len}}, "there is already a column 'lost'"),
        ({"metrics": {"name": lambda run: run.engine}}, "'name' should give a number or None"),
        ({"vary": {"traffic.rat": [1]}}, "did you mean 'rate'"),
        ({"trace": "t.jsonl"}, "trace should be requests"),
        ({"metrics": [len]}, "metrics should be a mapping"),
        ({"vary": {"traffic.rate": 3}}, "vary should be a mapping from keys to lists"),
        ({"planners": [Nowhere()]}, "an object needs a label"),
        ({"seeds": 0}, "at least one seed"),
    ],
)
def test_a_programs_mistake_is_named(paper, arguments, message):
    with pytest.raises(InputError, match=message):
        compare(paper.with_traffic(slots=1, rate=1), **arguments)

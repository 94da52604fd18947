"""`dvnfp bench` measures everything that it names. How fast anything is, is no test's business."""

import json

import pytest

from tests.support.processes import dvnfp, refusal

pytestmark = [pytest.mark.live, pytest.mark.slow, pytest.mark.thorough]


def test_the_figures_are_whole_and_agree_with_each_other(tmp_path):
    printed = dvnfp("bench", "--seconds", 1, "--out", tmp_path / "bench.json").stdout
    figures = json.loads((tmp_path / "bench.json").read_text())
    quiet, load = figures["quiet"], figures["load"]
    steps, peak_per_s = [*load["rising"], load["overload"]], load["peak_per_s"]

    assert figures["planner_requests_per_s"].keys() == {
        "viterbi",
        "greedy",
        "priced",
        "random",
        "cloud",
        "quickest",
        "ranked",
    }
    assert quiet["latency_p50_ms"] > quiet["link_delays_p50_ms"] > 0
    assert quiet["light"]["control_bytes_per_s"] > quiet["idle"]["control_bytes_per_s"] > 0
    assert quiet["idle"]["resident_mib"] > quiet["idle"]["private_mib"] > 0
    assert peak_per_s == max(step["placed_per_s"] for step in load["rising"]) > 0
    assert figures["peak_over_unary"] == pytest.approx(peak_per_s / figures["unary_calls_per_s"], abs=0.001)
    assert load["overload"]["offered_per_s"] == pytest.approx(10 * peak_per_s, rel=0.3)
    for step in steps:
        assert step["placed_per_s"] + sum(step["local"].values()) <= step["offered_per_s"]
        assert f"{step['offered_per_s']:,.0f}" in printed


def test_it_replaces_no_file_and_says_so_before_it_measures(tmp_path):
    (tmp_path / "mine.json").write_text("mine")
    assert "mine.json exists" in refusal("bench", "--out", tmp_path / "mine.json")
    assert "is not a folder" in refusal("bench", "--out", tmp_path / "missing" / "bench.json")

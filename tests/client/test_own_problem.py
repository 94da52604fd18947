"""Classes, named resources and batteries, through the commands and on daemons."""

import csv
import json

import pytest

from dvnfp import Fault, InputError, evaluate, generate_trace, load_scenario, read_run
from dvnfp_client import Client, compare, launch
from dvnfp_client.reports.run_report import write_run_report
from tests.support import ROOT
from tests.support.build import BRISK, request, scenario
from tests.support.cluster import all_ready
from tests.support.processes import dvnfp, wait_for

STUDY, SUNWARD = ROOT / "examples" / "sunward.toml", f"{ROOT / 'examples' / 'sunward.py'}:Sunward"


def test_the_example_is_short_and_uses_only_the_public_interface():
    code = STUDY.with_suffix(".py").read_text()
    assert len((code + STUDY.read_text()).splitlines()) <= 80
    assert [line.split()[1] for line in code.splitlines() if "import " in line] == ["dvnfp"]


@pytest.mark.slow
def test_one_command_sweeps_an_option_and_reports_each_class_and_count(tmp_path):
    contenders = "--planner", "viterbi", "--planner", SUNWARD, "--engine", "central"
    vary = "--vary", "planner.options.caution_ms=0,1000"
    said = dvnfp(
        "compare", STUDY, *contenders, *vary, "--seeds", 2, "--slots", 12, "--out", tmp_path / "s"
    ).stdout
    with (tmp_path / "s" / "runs.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))

    def drawn(planner, caution):
        chosen = [r for r in rows if (r["planner"], r["planner.options.caution_ms"]) == (planner, caution)]
        return sum(float(row["battery_drawn_wh"]) for row in chosen)

    assert drawn("viterbi", "0") == drawn("viterbi", "1000")
    assert drawn(SUNWARD, "1000") < drawn(SUNWARD, "0")
    assert all(
        int(r["classes.urgent.requests"]) + int(r["classes.bulk.requests"]) == int(r["requests"])
        for r in rows
    )
    assert "urgent: Requests allocated" in said
    assert "for VNFs" in said
    assert (tmp_path / "s" / "classes-urgent-delay_ms.png").exists()


def test_an_option_that_no_contender_has_is_refused():
    with pytest.raises(InputError, match="no option 'caution'; did you mean 'caution_ms'"):
        compare(STUDY, ["viterbi", SUNWARD], vary={"planner.options.caution": [1, 2]})


@pytest.mark.slow
def test_a_functions_traces_follow_the_seed_and_a_sweep(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import dvnfp\n"
        "def first(scenario, seed):\n"
        "    return dvnfp.generate_trace(scenario)[: seed + int(scenario.traffic.rate)]\n"
        "def broken(scenario, seed): return 1 / 0\n"
    )
    first = f"{tmp_path / 'mine.py'}:first"
    dvnfp(
        "compare",
        "--trace",
        first,
        "--planner",
        "greedy",
        "--vary",
        "traffic.rate=5,9",
        "--seeds",
        2,
        "--out",
        tmp_path / "s",
    )
    with (tmp_path / "s" / "runs.csv").open(encoding="utf-8-sig") as file:
        assert [row["requests"] for row in csv.DictReader(file)] == ["6", "7", "10", "11"]

    dvnfp("run", "--engine", "rounds", "--trace", first, "--rate", 4, "--seed", 3, "--out", tmp_path / "r")
    assert len(read_run(tmp_path / "r").requests) == 7
    failed = dvnfp("run", "--engine", "rounds", "--trace", first.replace(":first", ":broken"), status=2)
    assert "mine.py:broken: line 4: ZeroDivisionError" in failed.stderr


@pytest.mark.slow
def test_a_report_shows_classes_night_and_charge_and_keeps_names_as_text(tmp_path):
    study = load_scenario(STUDY).with_traffic(slots=5, classes=[{"name": "<b>$x$", "share": 1}])
    write_run_report(evaluate(study, generate_trace(study)).overview, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(
        text in page for text in ("&lt;b&gt;$x$", "Drawn from batteries", "coloured by their lowest charge")
    )


@pytest.mark.live
def test_a_daemon_that_is_killed_remembers_what_its_battery_has_spent(tmp_path):
    # A CPU takes 100 of the 360 J above the floor in a second, and the panels bring back next to nothing.
    power = {"solar_w": 0.001, "idle_w": 0, "cpu_w": 100, "battery_wh": 0.2, "floor": 0.5}
    with (
        launch(scenario({"a": 4, "b": 0}, "a-b", power=power, protocol=BRISK)) as file,
        Client(file) as client,
    ):
        assert client.submit(request("r1", duration_s=3)).running
        wait_for(lambda: client.status().satellites["a"].cpu_used == 0)
        spent = client.status().satellites["a"].charge
        client.inject(Fault(action="kill", satellite="a"))
        client.inject(Fault(action="start", satellite="a"))
        wait_for(lambda: all_ready(client))

        status = json.loads(dvnfp("status", "--cluster", file, "--json").stdout)["satellites"]["a"]
        assert (status["charge"], status["sunlit"]) == (pytest.approx(spent, abs=0.001), True)
        assert 0.5 < spent < 0.75
        assert client.submit(request("r2", duration_s=3)).detail.startswith("the battery is short on a")
        assert "in sunlight" in dvnfp("status", "--cluster", file).stdout


def test_a_preset_can_be_copied_out_to_edit(tmp_path):
    dvnfp("examples", "--out", tmp_path / "mine")
    copy, preset = load_scenario(tmp_path / "mine" / "presets" / "energy.toml"), load_scenario("energy")
    assert (copy.traffic, copy.topology.satellites) == (preset.traffic, preset.topology.satellites)

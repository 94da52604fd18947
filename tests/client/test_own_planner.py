"""A researcher's own planner, by each way of naming it."""

import os
import re

import pytest

from dvnfp import InputError, Outcome, Viterbi, evaluate, verify_run
from dvnfp.formats.scenarios.writer import format_scenario
from tests.support import ROOT
from tests.support.build import request, request_fields, scenario
from tests.support.planners import Picky
from tests.support.processes import dvnfp, json_lines, refusal, write_json_lines

PAIR = scenario({"a": 4, "b": 8}, "a-b")


@pytest.fixture
def workshop(tmp_path):
    (tmp_path / "pair.toml").write_text(format_scenario(PAIR))
    (tmp_path / "mine.py").write_bytes((ROOT / "tests" / "support" / "planners.py").read_bytes())
    ids = ("raises", "exits", "invents", "fine")
    write_json_lines(tmp_path / "trace.jsonl", [request_fields(request_id, "a", "b") for request_id in ids])
    return tmp_path


def run(workshop, planner, engine):
    flags = ("--trace", "trace.jsonl", "--planner", planner, "--engine", engine, "--out", "run")
    dvnfp("run", "pair.toml", *flags, cwd=workshop)
    return json_lines(workshop / "run" / "decisions.jsonl")


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["live", "sim", "rounds", "central"])
def test_a_planners_mistake_fails_that_request_and_no_other(workshop, engine):
    assert [
        (d["outcome"], d.get("reason"), d.get("detail")) for d in run(workshop, "mine.py:Picky", engine)
    ] == [
        ("local", "planner_failed", "the planner raised RuntimeError at mine.py:12: not this one"),
        ("local", "planner_failed", "the planner raised SystemExit at mine.py:14: 3"),
        ("local", "planner_failed", "the planner broke constraint (7): no link joins 'a' and 'moon'"),
        ("edge", None, None),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("engine", [pytest.param("live", marks=pytest.mark.live), "rounds"])
def test_a_planner_that_always_fails_fails_the_run_and_its_traceback_is_shown(workshop, engine):
    write_json_lines(
        workshop / "trace.jsonl", [request_fields(each, "a", "b") for each in ("raises", "exits")]
    )
    flags = ("--trace", "trace.jsonl", "--planner", "mine.py:Picky", "--engine", engine, "--out", "run")
    said = dvnfp("run", "pair.toml", *flags, cwd=workshop, status=1).stderr

    assert re.search(
        r'Traceback .*\n  File ".*mine.py", line 12, in plan\n.*\nRuntimeError: not this one', said
    )
    assert "dvnfp: every call of the planner failed; for raises, the planner raised RuntimeError" in said
    assert verify_run(workshop / "run").violations == ()


@pytest.mark.live
def test_the_worked_example_runs_on_daemons(workshop):
    decisions = run(workshop, f"{ROOT}/examples/roomiest.py:Roomiest", "live")
    assert [decision["hosts"] for decision in decisions] == [["b"]] * 4


@pytest.mark.live
@pytest.mark.parametrize("planner", ["ranked", "policy.npz"])
def test_a_baseline_and_trained_weights_run_on_daemons(workshop, planner):
    (workshop / "policy.npz").write_bytes((ROOT / "examples" / "policy.npz").read_bytes())
    assert {decision["outcome"] for decision in run(workshop, planner, "live")} == {"edge"}
    assert verify_run(workshop / "run").violations == ()


@pytest.mark.slow
def test_containers_are_given_the_weights(workshop):
    dvnfp("compose", "pair.toml", "--planner", weights := ROOT / "examples" / "policy.npz", cwd=workshop)
    assert "--planner=/etc/dvnfp/planner/weights.npz" in (workshop / "compose.yaml").read_text()
    assert (workshop / "compose" / "planner" / "weights.npz").read_bytes() == weights.read_bytes()


@pytest.mark.slow
def test_an_entry_point(workshop, monkeypatch):
    (workshop / "mine-1.dist-info").mkdir()
    (workshop / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (workshop / "mine-1.dist-info" / "entry_points.txt").write_text("[dvnfp.planners]\npicky = mine:Picky\n")
    monkeypatch.setenv("PYTHONPATH", str(workshop), prepend=os.pathsep)

    assert run(workshop, "picky", "live")[0]["detail"].endswith("not this one")
    dvnfp("compose", "pair.toml", "--planner", "picky", cwd=workshop)
    assert "--planner=mine:Picky" in (workshop / "compose.yaml").read_text()
    assert (workshop / "compose" / "planner" / "mine.py").read_bytes() == (workshop / "mine.py").read_bytes()


def test_an_object_in_python():
    run = evaluate(PAIR, [request("raises"), request("fine")], planner=Picky())
    assert [decision.outcome for decision in run.decisions] == [Outcome.LOCAL, Outcome.EDGE]
    assert run.scenario.planner.name == "tests.support.planners:Picky"
    assert evaluate(PAIR, [], planner=Viterbi(beam_width=16)).scenario == PAIR.with_planner(beam_width=16)


@pytest.mark.parametrize("planner", ["greedy", Viterbi, Viterbi(beam_width=0)])
def test_what_is_no_planner_is_bad_input_and_no_result(planner):
    with pytest.raises(InputError):
        evaluate(PAIR, [request()], planner=planner)


@pytest.mark.parametrize("command", ["dvnfp run", "dvnfp-node --id a --cluster -"])
def test_a_scenario_file_cannot_have_code_run(workshop, command):
    (workshop / "trap.py").write_text("open('sprung', 'w')")
    (workshop / "pair.toml").write_text(format_scenario(PAIR.with_planner(name="trap.py:Trap")))
    program, *arguments = command.split()

    assert refusal(*arguments, "pair.toml", cwd=workshop, program=program).endswith("give it with --planner")
    assert not (workshop / "sprung").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("", "gone.py:P", "there is no file gone.py"),
        ("", "p.py", "name its class too, as in p.py:MyPlanner"),
        ("class Plan: ...", "p.py:Plam", "p.py has no 'Plam'; did you mean 'Plan'?"),
        ("class P: ...", "p.py:P", "it has no method plan(request, context)"),
        ("\nimport nothing_here", "p.py:P", "line 2: ModuleNotFoundError: No module named 'nothing_here'"),
        ("def P(:", "p.py:P", "SyntaxError: invalid syntax (p.py, line 1)"),
    ],
)
def test_a_planner_that_does_not_load_gets_one_line(tmp_path, source, name, message):
    (tmp_path / "p.py").write_text(source)
    assert refusal("run", "--planner", name, cwd=tmp_path).endswith(message)

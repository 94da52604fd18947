"""A folder that is written as the run goes: whole at the end, readable before it, and light on memory."""

import gc
import json
from contextlib import closing
from dataclasses import replace

import pytest

from dvnfp import Decision, Fault, Request, evaluate, load_scenario, verify_run, write_run
from dvnfp.engines.evaluate import decide
from dvnfp.formats.run_folder import FolderRunLog
from dvnfp.model.trace import checked_trace
from dvnfp.simulator import promises
from dvnfp.traffic.workload import drawn_trace
from dvnfp.verify.folder import judge_folder
from tests.support.build import request, scenario
from tests.support.orbits import eight
from tests.support.processes import json_lines, write_json_lines

PAPER = load_scenario("paper")
FAULTS = (
    Fault(at_s=1.5, action="kill", satellite="s2"),
    Fault(at_s=2.5, action="change", link=("s5", "s6"), bandwidth_mbps=40),
)
STRUCK = replace(PAPER, faults=FAULTS).with_traffic(rate=15, slots=5)
MOVING = eight().with_traffic(rate=1, slots=8, lifetime_slots=10)
RUNS = pytest.mark.parametrize(
    ("flown", "engine"),
    [(STRUCK, "sim"), (STRUCK, "ground"), (MOVING, "rounds"), (MOVING, "sim")],
    ids=["faults on sim", "faults on ground", "orbits on rounds", "orbits on sim"],
)


def logged(folder, flown, engine, trace=None, listener=lambda _: None):
    folder.mkdir(exist_ok=True)
    with closing(FolderRunLog(folder, trace or drawn_trace(flown))) as run_log:
        run_log.listeners.append(listener)
        try:
            decide(flown, run_log, engine)
        except KeyboardInterrupt:
            run_log.conclude(is_partial=True)
    return run_log


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@RUNS
def test_it_ends_as_the_folder_of_a_run_that_was_held_in_memory(flown, engine, tmp_path):
    overview = logged(tmp_path / "streamed", flown, engine).conclude()
    write_run(tmp_path / "held", evaluate(flown, drawn_trace(flown), engine=engine))

    assert overview.summary.moves
    assert contents(tmp_path / "streamed") == contents(tmp_path / "held")


@RUNS
def test_it_verifies_wherever_a_kill_cuts_it_off(flown, engine, tmp_path):
    logged(tmp_path, flown, engine)
    journal = (tmp_path / "decisions.jsonl").read_bytes()
    for size in range(0, len(journal), len(journal) // 6):
        (tmp_path / "decisions.jsonl").write_bytes(journal[:size])
        whole_lines = journal[:size].split(b"\n")[:-1]
        verdict = verify_run(tmp_path)

        assert (verdict.violations, verdict.partial, verdict.summary_checked) == ((), True, False)
        assert verdict.metrics["requests"] == len({json.loads(line)["id"] for line in whole_lines})


@RUNS
def test_after_an_interruption_it_has_a_summary_of_what_was_decided(flown, engine, tmp_path):
    heard = []

    def interrupt(decision):
        heard.append(decision.id)
        if len(heard) == len(drawn_trace(flown)) * 3 // 4:
            raise KeyboardInterrupt

    logged(tmp_path, flown, engine, listener=interrupt)
    verdict = verify_run(tmp_path)

    assert (verdict.violations, verdict.partial, verdict.summary_checked) == ((), True, True)
    for name in "requests.jsonl", "decisions.jsonl":
        assert sorted(line["id"] for line in json_lines(tmp_path / name)) == sorted(heard)


def test_what_has_not_ended_in_a_partial_run_must_still_have_fitted_at_its_start(tmp_path):
    one = scenario({"a": 1})
    trace = checked_trace([request("early", duration_s=9), request("late", arrival_s=1)], one.topology)
    logged(tmp_path, one, "central", trace)
    early, _ = json_lines(tmp_path / "decisions.jsonl")
    late = early | {"id": "late", "start_s": 1, "end_s": None, "ended": None}
    write_json_lines(tmp_path / "decisions.jsonl", [early, late])

    assert [(v.request, v.constraint) for v in verify_run(tmp_path).violations] == [("late", "(8) capacity")]


def held():
    gc.collect()
    return sum(isinstance(each, Request | Decision) for each in gc.get_objects())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["rounds", "ground", "sim"])
def test_what_has_ended_is_not_held_while_running_or_checking(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(promises, "_RECENT", 8)
    brief = {"hold_s": 4, "lease_s": 5, "decision_limit_s": 5, "retry_window_s": 20}
    crowded = scenario({"a": 2, "b": 2}, "a-b", cloud="a", protocol=brief)
    flown, counts = crowded.with_traffic(rate=3, slots=400, max_delay_ms=140), {}

    def count(request_id):
        if request_id in ("r300", "r1100"):
            counts[request_id] = held()

    def track(items, label, total=None):
        for item in items:
            count(getattr(item, "id", None))
            yield item

    overview = logged(tmp_path, flown, engine, listener=lambda decision: count(decision.id)).conclude()
    assert 200 < overview.summary.local < 1000
    assert counts.pop("r1100") - counts.pop("r300") < 100

    assert judge_folder(tmp_path, track).violations == ()
    assert counts["r1100"] - counts["r300"] < 100


def test_a_long_runs_chart_joins_slots_and_loses_none():
    flown = scenario({"a": 1}).with_traffic(rate=1, slots=3000)
    overview = evaluate(flown, drawn_trace(flown)).overview

    assert (overview.period_us, len(overview.periods) <= 1000) == (4_000_000, True)
    assert sum(sums.edge + sums.local for sums in overview.periods.values()) == len(drawn_trace(flown))

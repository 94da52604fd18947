"""The checker follows moves, and holds each span to the links of its time."""

import json
from dataclasses import replace

import pytest

from dvnfp import Fault, InputError, evaluate, verify_run, write_run
from tests.support.build import request, scenario
from tests.support.processes import json_lines, write_json_lines

FAULTS = (
    Fault(at_s=1, action="change", link=("a", "b"), bandwidth_mbps=4),
    Fault(at_s=2, action="change", link=("a", "b"), delay_ms=30),
)
TRIANGLE = replace(scenario({"a": 0, "b": 0, "c": 0}, "a-b a-c c-b", mbps=10), faults=FAULTS)
REQUESTS = [
    request("tight", "a", "b", vnfs=0, mbps=[1], max_delay_ms=50),
    request("stays", "a", "b", vnfs=0, mbps=[3], arrival_s=0.1),
    request("wide", "a", "b", vnfs=0, mbps=[6], arrival_s=0.2),
    request("late", "a", "b", vnfs=0, mbps=[1], arrival_s=6),
]


@pytest.fixture
def folder(tmp_path):
    write_run(tmp_path, evaluate(TRIANGLE, REQUESTS, engine="sim"))
    return tmp_path


def findings_after(folder, request_id, spoil):
    decisions = json_lines(folder / "decisions.jsonl")
    spoil(next(decision for decision in decisions if decision["id"] == request_id))
    write_json_lines(folder / "decisions.jsonl", decisions)
    return [str(violation) for violation in verify_run(folder).violations]


def never_moved(decision):
    del decision["moves"]
    decision["end_s"] = None


def test_a_run_with_moves_verifies_and_each_counts_from_its_own_start(folder):
    verdict = verify_run(folder)
    assert (verdict.violations, verdict.summary_checked, verdict.metrics["moves"]) == ((), True, 2)
    # Three links. At 0.2 s one carries 10 Mbps. At 6 s all but "stays" cross two.
    assert verdict.metrics["bandwidth_cost_mbps"] == pytest.approx((10 + 2 * (1 + 6 + 1) + 3) / 3 / 2)


@pytest.mark.parametrize(
    ("request_id", "spoil", "finding"),
    [
        ("wide", never_moved, "'wide': (13) capacity: at 1.5562 s, link 'a' - 'b' is at 10 Mbps of 4"),
        ("tight", never_moved, "'tight': (24) deadline: it takes 56.2 ms of the 50.0 allowed"),
        (
            "wide",
            lambda d: d["moves"][0].update(start_s=0.5),
            "moves: move 1: it starts at 0.5 s, before the span",
        ),
        (
            "wide",
            lambda d: d["moves"][0].pop("start_s"),
            "moves: move 1: it must be on the edge or in the cloud",
        ),
        ("wide", lambda d: d["moves"][0].update(routes=[["a", "c"]]), "(5) coverage: move 1: the egress 'c'"),
        (
            "wide",
            lambda d: d.update(end_s=None),
            "lifetime: it was moved, so end_s must lie within its lifetime",
        ),
        (
            "late",
            lambda d: d.update(routes=[["a", "b"]], delay_ms=36.2),
            "delay_ms is 36.2, but the placement takes 56.2",
        ),
    ],
)
def test_a_wrong_history_is_named(folder, request_id, spoil, finding):
    assert any(finding in found for found in findings_after(folder, request_id, spoil))


def test_a_change_of_a_link_that_is_not_there_is_bad_input(folder):
    summary = json.loads((folder / "summary.json").read_text())
    summary["link_changes"][0]["ends"] = ["b", "a"]
    (folder / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match=r"summary\.json: link_changes #1: 'b' owns no link to 'a'"):
        verify_run(folder)


@pytest.mark.parametrize("engine", ["rounds", "central"])
def test_the_batch_engines_refuse_faults(engine):
    with pytest.raises(InputError, match="only live, sim and ground carry out"):
        evaluate(TRIANGLE, REQUESTS, engine=engine)

"""The cases with known answers, on every engine, through the command line."""

import pytest

from dvnfp import verify_run
from dvnfp_client.cli import app
from tests.support import ROOT
from tests.support.processes import json_lines

CASES = sorted(path for path in (ROOT / "tests" / "cases").iterdir() if path.is_dir())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["live", "sim", "rounds", "central"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_gives_its_answer(case, engine, tmp_path):
    files = [f"{case}/scenario.toml", f"--trace={case}/requests.jsonl", f"--out={tmp_path}"]
    assert not app(["run", *files, f"--engine={engine}"], standalone_mode=False)

    assert verify_run(tmp_path).violations == ()
    decisions = {decision["id"]: decision for decision in json_lines(tmp_path / "decisions.jsonl")}
    expected = json_lines(case / "expected.jsonl")
    assert len(decisions) == len(expected)
    assert [{key: decisions[answer["id"]].get(key) for key in answer} for answer in expected] == expected

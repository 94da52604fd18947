"""Runs that are cut off, or that decide nothing."""

import json
import signal

import pytest

from dvnfp import verify_run
from dvnfp.formats.scenarios.writer import format_scenario
from tests.support.build import scenario
from tests.support.processes import dvnfp, started, wait_for


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
@pytest.mark.parametrize("engine", ["rounds", pytest.param("live", marks=pytest.mark.live)])
def test_a_run_that_is_cut_off_keeps_what_was_decided(engine, stop, tmp_path):
    (tmp_path / "pair.toml").write_text(format_scenario(scenario({"a": 20, "b": 20}, "a-b", cloud="a")))
    flags, decisions = ("--rate", 20, "--slots", 20_000, "--out", "run"), tmp_path / "run" / "decisions.jsonl"
    with started("dvnfp", "run", "pair.toml", "--engine", engine, *flags, cwd=tmp_path) as process:
        wait_for(lambda: decisions.exists() and decisions.read_text().count("\n") > 30)
        seen = {json.loads(line)["id"] for line in decisions.read_text().split("\n")[:-1]}
        process.send_signal(stop)
        process.wait()
    verdict, is_concluded = verify_run(tmp_path / "run"), stop == signal.SIGINT

    assert process.returncode == (130 if is_concluded else -stop)
    assert (verdict.violations, verdict.metrics["requests"] >= len(seen)) == ((), True)
    assert (verdict.summary_checked, (tmp_path / "run" / "report.html").exists()) == (is_concluded,) * 2
    assert "This run is partial" in dvnfp("verify", tmp_path / "run").stdout


@pytest.mark.slow
def test_traffic_without_a_request_gets_a_warning(tmp_path):
    said = dvnfp("run", "--engine", "rounds", "--rate", 0.001, "--slots", 1, cwd=tmp_path).stderr
    assert "Warning: these traffic settings give no request" in said

"""Runs that are cut off, or that decide nothing."""

import json
import signal
from unittest.mock import Mock

import pytest

from dvnfp import verify_run
from dvnfp.engines.evaluate import decide
from dvnfp.formats.run_folder import claimed
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.model.trace import checked_trace
from dvnfp_client.commands.running import recording
from dvnfp_client.errors import ClusterError
from tests.support.build import request, scenario
from tests.support.processes import dvnfp, started, wait_for

PAIR = scenario({"a": 20, "b": 20}, "a-b", cloud="a")
ONE_REQUEST = checked_trace([request()], PAIR.topology)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
@pytest.mark.parametrize("engine", ["rounds", pytest.param("live", marks=pytest.mark.live)])
def test_a_run_that_is_cut_off_keeps_what_was_decided(engine, stop, tmp_path):
    (tmp_path / "pair.toml").write_text(format_scenario(PAIR))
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


@pytest.mark.parametrize(("error", "kept"), [(ClusterError, ["logs"]), (KeyboardInterrupt, [])])
def test_a_run_that_comes_to_nothing_keeps_only_the_logs_of_daemons_that_failed(error, kept, tmp_path):
    def fail():
        with claimed(tmp_path), recording.recorded(tmp_path, ONE_REQUEST):
            (tmp_path / "logs").mkdir()
            raise error

    with pytest.raises(error):
        fail()
    assert [each.name for each in tmp_path.iterdir()] == kept


@pytest.mark.slow
def test_ctrl_c_during_the_comparison_with_the_ground_still_gives_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_simulated_latencies_us", Mock(side_effect=KeyboardInterrupt))
    recorded = recording.recorded(tmp_path, ONE_REQUEST, with_simulations=True)
    with pytest.raises(KeyboardInterrupt), recorded as run_log:
        decide(PAIR, run_log, "rounds")
    assert verify_run(tmp_path).summary_checked
    assert (tmp_path / "report.html").exists()

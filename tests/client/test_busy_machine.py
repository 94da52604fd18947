"""A run says when a lack of CPU has shaped its figures."""

import json
import os
import re
import signal
import time

import pytest

from dvnfp import read_run
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.results.cpu_shortage import cpu_shortage
from tests.support.build import request_fields, scenario
from tests.support.processes import dvnfp, members, started, write_json_lines

PAIR = scenario({"a": 0, "b": 400}, "a-b")


@pytest.mark.parametrize(
    ("wait_us", "reasons", "is_said"),
    [
        (None, {"timed_out": 9}, False),
        (900, {"timed_out": 9}, False),
        (2000, {"no_room": 9}, False),
        (2000, {"overloaded": 9}, True),
        (6000, {}, True),
    ],
)
def test_it_takes_long_waits_or_shorter_ones_that_have_cost_requests(wait_us, reasons, is_said):
    assert bool(cpu_shortage(wait_us, reasons)) == is_said


@pytest.fixture
def trace(tmp_path):
    rows = [request_fields(f"r{n}", "a", "b", arrival_s=n / 10, duration_s=9) for n in range(20)]
    return write_json_lines(tmp_path / "trace.jsonl", rows)


@pytest.mark.live
@pytest.mark.dvnfp(PAIR)
def test_daemons_that_seldom_get_a_core_are_named_everywhere(dvnfp_cluster, trace, tmp_path):
    pids, folder = [member["pid"] for member in members(dvnfp_cluster).values()], tmp_path / "run"
    with started("dvnfp", "traffic", "--cluster", dvnfp_cluster, "--trace", trace, "--out", folder) as client:
        while client.poll() is None:
            for number, length_s in (signal.SIGSTOP, 0.2), (signal.SIGCONT, 0.02):
                for pid in pids:
                    os.kill(pid, number)
                time.sleep(length_s)
        said = client.stdout.read()
    warning = json.loads((folder / "summary.json").read_text())["cpu_shortage"]
    assert "Stop other programs" in warning
    assert warning in said
    assert warning in (folder / "report.html").read_text()
    assert read_run(folder).overview.cpu_shortage == warning


@pytest.mark.live
def test_a_run_splits_its_decision_times(trace, tmp_path):
    (tmp_path / "pair.toml").write_text(format_scenario(PAIR))
    said = dvnfp("run", "pair.toml", "--trace", trace, cwd=tmp_path).stdout
    whole, links, machine = (
        float(re.search(rf"{label} +p50 ([\d,.]+) ms", said)[1].replace(",", ""))
        for label in ("Decision latency", "of which on links", "and for this machine")
    )
    assert (links, links + machine) == (20, pytest.approx(whole, abs=0.11))

"""A step of the wall clock stops a run, and says so. Only the clocks of the test's own processes step."""

import json
import os
import re

import pytest

from dvnfp import verify_run
from dvnfp_client import Client, launch
from tests.support.build import request_fields, scenario
from tests.support.processes import started, wait_for, write_json_lines

pytestmark = pytest.mark.live

# Python runs this at its start. The clock steps when the file appears.
STEPPING = """
import os, time
plain = time.time_ns
time.time_ns = lambda: plain() + round({step_s} * 1e9) * os.path.exists({trigger!r})
"""


@pytest.mark.parametrize(
    ("step_s", "stepping"), [(1.5, "all"), (600, "all"), (-1.5, "all"), (-1.5, "daemons"), (600, "client")]
)
def test_a_step_of_the_daemons_clocks_fails_the_run_and_leaves_what_was_decided(
    step_s, stepping, tmp_path, monkeypatch
):
    (tmp_path / "sitecustomize.py").write_text(STEPPING.format(step_s=step_s, trigger=str(tmp_path / "now")))
    plain, stepped = dict(os.environ), dict(os.environ, PYTHONPATH=str(tmp_path))
    chains = [request_fields(f"r{n}", "a", "b", arrival_s=n / 10, duration_s=1) for n in range(60)]
    trace, out = write_json_lines(tmp_path / "trace.jsonl", chains), tmp_path / "run"
    if stepping != "client":
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    with launch(scenario({"a": 20, "b": 20}, "a-b")) as cluster_file, Client(cluster_file) as client:
        flags = "--cluster", cluster_file, "--trace", trace, "--out", out
        with started("dvnfp", "traffic", *flags, env=plain if stepping == "daemons" else stepped) as traffic:
            wait_for(lambda: client.look_up("r5"))
            (tmp_path / "now").touch()
            said = traffic.communicate()[1]

    verdict, summary = verify_run(out), json.loads((out / "summary.json").read_text())
    assert verdict.violations == ()
    if stepping == "client":  # the run keeps the daemons' time
        assert (traffic.returncode, verdict.partial, summary["metrics"]["share_allocated"]) == (0, False, 1)
    else:
        assert (traffic.returncode, verdict.partial) == (1, True)
        seen_s, way = re.search(r"the wall clock of [ab] is ([\d.]+) s (ahead of|behind)", said).groups()
        assert (way == "ahead of", 0.1 <= float(seen_s) <= abs(step_s)) == (step_s > 0, True)

"""The pytest plugin, in a user's own runs of pytest."""

import os
import subprocess
import sys
from textwrap import dedent

import pytest

from dvnfp.formats.scenarios.writer import format_scenario
from tests.support.streams import SQUARE
from tests.test_docs import blocks

PRELUDE = """
import json, pytest
from dvnfp import Fault, build_request
from dvnfp_client import Client

class Counting:
    def __init__(self, argument): self.count = 0
    def __call__(self, payload):
        self.count += 1
        return b"%d" % self.count

pytestmark = pytest.mark.dvnfp("square.toml", functions={"count": Counting})
PIDS = []

def place(client, destination):
    vnf = {"cpu": 1, "memory_gb": 0.2, "compute_ms": 1, "function": "count"}
    ends = {"source": ["a"], "destination": [destination]}
    return client.submit(build_request(id="r1", vnfs=[vnf], bandwidth_mbps=[1, 1], **ends))

def as_new(cluster_file, client):
    status = client.status()
    assert all(s.ready and not s.drained and s.cpu_used == 0 for s in status.satellites.values())
    assert all(link.up and link.bandwidth_mbps > 1 for link in (*status.links, *status.cloud_links))
    assert client.look_up() == []
    PIDS.append(json.loads(cluster_file.read_text())["satellites"]["a"]["pid"])
"""


def run_pytest(folder, tests, prelude=PRELUDE):
    (folder / "square.toml").write_text(format_scenario(SQUARE))
    (folder / "test_mine.py").write_text(prelude + dedent(tests))
    command = [sys.executable, "-m", "pytest", "-q", "--strict-markers", "-p", "no:cacheprovider"]
    environment = os.environ | {"PYTEST_ADDOPTS": ""}  # this run's options would change what that one prints
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True).stdout


@pytest.mark.live
def test_each_test_finds_shared_daemons_as_new_and_may_use_the_same_id(tmp_path):
    tests = """
        @pytest.mark.parametrize(("destination", "faults"), [
            ("c", [Fault(action="kill", satellite="b"), Fault(action="cut", link=("c", "d"))]),
            ("b", [Fault(action="pause", satellite="d"), Fault(action="drain", satellite="c")]),
            ("c", [Fault(action="kill", satellite="cloud")]),
            ("d", [Fault(action="change", link=("a", "b"), bandwidth_mbps=1)]),
            ("c", []),
        ])
        def test_mess(dvnfp_cluster, destination, faults):
            with Client(dvnfp_cluster) as client:
                as_new(dvnfp_cluster, client)
                assert place(client, destination).running
                assert [client.send("r1", b"").payload for _ in "12"] == [b"1", b"2"]
                for fault in faults:
                    client.inject(fault)

        def test_only_the_changed_link_has_cost_a_new_start():
            assert [PIDS.index(pid) for pid in PIDS] == [0, 0, 0, 0, 4]
    """
    assert "6 passed" in (said := run_pytest(tmp_path, tests)), said


@pytest.mark.live
def test_a_failure_shows_the_logs_of_that_test_alone_and_a_closer_marker_adds_a_planner(tmp_path):
    tests = """
        pytestmark = [pytestmark, pytest.mark.dvnfp(planner="cloud")]

        def test_passes(dvnfp_cluster):
            with Client(dvnfp_cluster) as client:
                assert place(client, "b").outcome == "cloud"

        def test_fails(dvnfp_cluster):
            with Client(dvnfp_cluster) as client:
                assert place(client, "c").outcome == "edge"
    """
    said = run_pytest(tmp_path, tests)
    assert "1 failed, 1 passed" in said
    (line,) = [line for line in said.partition("dvnfp daemons' logs")[2].splitlines() if "'r1'" in line]
    assert "'r1': cloud, on a" in line
    assert " - c. " in line


def test_a_wrong_marker_is_named(tmp_path):
    tests = """
        @pytest.mark.dvnfp(function={})
        def test_keyword(dvnfp_cluster): ...

        @pytest.mark.dvnfp("papre")
        def test_scenario(dvnfp_cluster): ...
    """
    said = run_pytest(tmp_path, tests)
    assert "the marker dvnfp: unknown keyword 'function'; did you mean 'functions'?" in said
    assert "did you mean 'paper'?" in said
    assert "Traceback" not in said


def test_a_run_that_does_not_use_it_loads_nothing_and_changes_no_variable(tmp_path, monkeypatch):
    monkeypatch.delenv("GRPC_VERBOSITY", raising=False)
    tests = """
        import os, sys

        def test_alone():
            assert {name for name in sys.modules if name.startswith(("dvnfp", "grpc"))} == {"dvnfp_pytest"}
            assert "GRPC_VERBOSITY" not in os.environ
    """
    assert "1 passed" in (said := run_pytest(tmp_path, tests, prelude="")), said


@pytest.mark.live
@pytest.mark.thorough  # scripts/check-install runs the first of them, from the wheel
def test_the_manuals_examples_pass(tmp_path):
    assert "3 passed" in (said := run_pytest(tmp_path, "".join(blocks("testing.md", "python")), "")), said

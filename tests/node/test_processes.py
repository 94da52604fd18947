"""How daemons start and stop, alone and under a launcher."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from dvnfp import Outcome, Reason
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client import Client, launch, send_traffic
from tests.support.build import request, request_fields, scenario
from tests.support.processes import (
    alive,
    children,
    dvnfp,
    json_lines,
    members,
    refusal,
    started,
    wait_for,
    write_json_lines,
)

pytestmark = pytest.mark.live

PAIR = scenario({"a": 4, "b": 4}, "a-b")


@pytest.fixture
def pair_file(tmp_path):
    (tmp_path / "pair.toml").write_text(format_scenario(PAIR))
    return tmp_path / "pair.toml"


def write_cluster(path, **addresses):
    path.write_text(json.dumps({"satellites": {s: {"address": address} for s, address in addresses.items()}}))
    return path


def healthy(address):
    return (
        subprocess.run(
            [sys.executable, "-m", "dvnfp_node.probe", address], capture_output=True, check=False
        ).returncode
        == 0
    )


def test_a_daemon_is_healthy_only_once_it_can_place_and_stops_cleanly(pair_file, tmp_path):
    with ExitStack() as stack:
        daemons = {
            s: stack.enter_context(
                started(
                    "dvnfp-node", pair_file, "--id", s, "--cluster", "-", stdin=subprocess.PIPE, cwd=tmp_path
                )
            )
            for s in "ab"
        }
        addresses = {s: daemon.stdout.readline().strip() for s, daemon in daemons.items()}
        cluster_file = write_cluster(tmp_path / "cluster.json", **addresses)
        client = stack.enter_context(Client(cluster_file))
        assert addresses["a"].startswith("127.0.0.1:")
        print(cluster_file.read_text(), file=daemons["a"].stdin, flush=True)
        assert not healthy(addresses["a"])
        refused = client.submit(request())
        assert (refused.reason, refused.detail) == (Reason.NO_AGENT, "a: a is still linking up")

        print(cluster_file.read_text(), file=daemons["b"].stdin, flush=True)
        wait_for(lambda: healthy(addresses["a"]))
        assert client.submit(request(destination="b")).outcome is Outcome.EDGE

        daemons["a"].terminate()
        assert daemons["a"].wait() == 0
        said = [line.partition(" a: ")[2] for line in daemons["a"].stderr]
        assert said[:3] == [
            f"listening on {addresses['a']}\n",
            "link to b is up\n",
            "ready, with 2 of 2 satellites in reach\n",
        ]
        assert said[3:5] == ["draining\n", "'r1': moved, because of a drain, to a - b[1]. a was drained.\n"]
        assert sorted(said[5:]) == ["link to b is down\n", "stopping\n"]


def test_a_daemon_that_starts_again_gets_its_links_back(pair_file):
    with launch(PAIR) as cluster_file, Client(cluster_file) as client:
        pid = members(cluster_file)["a"]["pid"]
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not alive(pid))
        assert not client.status().links[0].up
        with started("dvnfp-node", pair_file, "--id", "a", "--cluster", cluster_file):
            wait_for(lambda: client.status().links[0].up and client.status().satellites["a"].ready)
            assert client.submit(request(destination="b", vnfs=6)).outcome is Outcome.EDGE


def test_traffic_goes_round_a_dead_agent_and_says_so():
    with launch(PAIR) as cluster_file, Client(cluster_file) as client:
        os.kill(members(cluster_file)["a"]["pid"], signal.SIGKILL)
        wait_for(lambda: not client.status().satellites["a"].up)
        run = send_traffic(client, [request("orphan"), *(request(f"r{n}", "a b", "b") for n in range(4))])

    assert [d.reason or d.agent for d in run.decisions] == [Reason.NO_AGENT, "b", "b", "b", "b"]
    assert [fault.satellite for fault in run.observed.faults] == ["a", "b"]  # which has lost its link


def test_a_busy_port_is_refused(pair_file, tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as squatter:
        address = f"127.0.0.1:{squatter.getsockname()[1]}"
        cluster_file = write_cluster(tmp_path / "cluster.json", a=address, b=address)
        said = refusal(pair_file, "--id", "a", "--cluster", cluster_file, program="dvnfp-node")
    assert said == f"dvnfp-node: cannot listen on {address}: Address already in use"


def test_listening_beyond_loopback_needs_a_flag(pair_file):
    said = refusal(pair_file, "--id", "a", "--cluster", "-", "--listen", "0.0.0.0:0", program="dvnfp-node")
    assert said.endswith("that needs --tls, or else --allow-insecure-network")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name)
def test_no_daemon_outlives_up(pair_file, tmp_path, ending):
    cluster_file = tmp_path / "cluster.json"
    with started("dvnfp", "up", pair_file, "--dir", tmp_path) as launcher:
        wait_for(cluster_file.exists)
        pids = [member["pid"] for member in members(cluster_file).values()]
        assert refusal("up", pair_file, "--dir", tmp_path).endswith(
            "a constellation is already running there"
        )
        assert all(map(alive, pids))

        launcher.send_signal(ending)
        status = launcher.wait()
        wait_for(lambda: not any(map(alive, pids)))
    if ending != signal.SIGKILL:
        assert (status, cluster_file.exists()) == (0, False)


@pytest.mark.parametrize("when", ["starting", "sending"])
def test_ctrl_c_during_a_run_leaves_nothing_behind(pair_file, tmp_path, when):
    trace = write_json_lines(tmp_path / "trace.jsonl", [request_fields(arrival_s=1000)])
    with started("dvnfp", "run", pair_file, "--trace", trace, "--out", tmp_path / "run") as launcher:
        pids = wait_for(lambda: len(found := children(launcher.pid)) == 2 and found)
        if when == "sending":
            next(line for line in launcher.stderr if line.startswith("Sending"))
        launcher.send_signal(signal.SIGINT)

        assert (launcher.wait(), "Traceback" in launcher.stderr.read()) == (130, False)
    wait_for(lambda: not any(map(alive, pids)))
    assert not (tmp_path / "run").exists()


def test_a_run_whose_daemon_dies_is_kept_and_fails(pair_file, tmp_path):
    (tmp_path / "fatal.py").write_text("import os\nclass Fatal:\n    def plan(self, *_): os._exit(1)\n")
    trace = write_json_lines(tmp_path / "trace.jsonl", [request_fields(), request_fields("r2", "b", "")])
    flags = ("--trace", trace, "--planner", "fatal.py:Fatal", "--out", "run")
    done = dvnfp("run", pair_file, *flags, cwd=tmp_path, status=1)

    assert done.stderr.endswith("dvnfp: a failed during the run; see run/logs\n")
    assert [d["reason"] for d in json_lines(tmp_path / "run" / "decisions.jsonl")] == [
        "no_agent",
        "uncovered",
    ]


def test_two_runs_share_a_machine_and_a_folder(pair_file, tmp_path):
    with started("dvnfp", "run", pair_file, "--batch", 3, cwd=tmp_path) as first:
        dvnfp("run", pair_file, "--batch", 3, cwd=tmp_path)
        assert first.wait() == 0
    assert len(list(tmp_path.glob("runs/*/summary.json"))) == 2


def test_ids_that_suit_no_file_name_or_flag_still_fly():
    odd = scenario({"--help": 1, "../é x": 1})
    with launch(odd) as cluster_file, Client(cluster_file) as client:
        assert client.submit(request(source="--help", destination="--help")).agent == "--help"
        assert client.status().satellites["../é x"].ready

"""Satellites that move, as real processes and from the command line."""

import json

import pytest

from dvnfp import Fault, build_request, verify_run
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client import Client, launch
from tests.support.cluster import all_ready
from tests.support.orbits import eight, point_fields
from tests.support.processes import dvnfp, json_lines, refusal, started, wait_for, write_json_lines
from tests.support.streams import Flowing, own

pytestmark = pytest.mark.live


def test_daemons_hand_over_and_each_run_records_the_sky_that_it_flew_in(tmp_path):
    (tmp_path / "eight.toml").write_text(format_scenario(eight()))
    trace = write_json_lines(tmp_path / "trace.jsonl", [point_fields(duration_s=13)])
    cluster = tmp_path / "cluster.json"
    with started("dvnfp", "up", tmp_path / "eight.toml", "--dir", tmp_path):
        wait_for(cluster.exists)
        by_hand = ["--id", "stays", "--source", "@59.9,10.7", "--destination", "@-12,-77", "--vnf", "1,2,25"]
        assert json.loads(dvnfp("submit", "--cluster", cluster, *by_hand, "--bandwidth-mbps", 1).stdout)[
            "hosts"
        ]
        said = dvnfp("traffic", "--cluster", cluster, "--trace", trace, "--out", tmp_path / "run").stdout

        with Client(cluster) as client:
            assert wait_for(lambda: client.look_up("stays")[0].decision.moves)[0].handover
            client.release("stays")
            wait_for(lambda: not any(s.cpu_used for s in client.status().satellites.values()))
    (decision,), verdict = json_lines(tmp_path / "run" / "decisions.jsonl"), verify_run(tmp_path / "run")

    assert (verdict.violations, verdict.summary_checked, "Handovers" in said) == ((), True, True)
    assert (decision["ended"], decision["moves"][0]["handover"]) == ("completed", True)
    assert any("as the orbits have it" in log.read_text() for log in tmp_path.glob("daemons/*.log"))


def test_a_link_that_is_out_of_sight_is_not_reported_as_heard_and_can_be_cut(tmp_path):
    scenario = eight(sky={"time_scale": 1})  # so the first step outlasts the test
    (tmp_path / "eight.toml").write_text(format_scenario(scenario))
    assert ("s2", "s5") not in [link.ends for link in scenario.topology_at(0).links]
    with started("dvnfp", "up", tmp_path / "eight.toml", "--dir", tmp_path):
        wait_for((tmp_path / "cluster.json").exists)
        with Client(tmp_path / "cluster.json") as client:
            wait_for(lambda: all_ready(client))
            assert sorted(client._connections.poll(["s2"])[0]["s2"].neighbours) == ["s1", "s3"]
            client.inject(Fault(action="cut", link=("s2", "s5")))


def test_daemons_started_by_hand_must_be_told_the_epoch(tmp_path):
    members = {f"s{n}": {"address": "127.0.0.1:1"} for n in range(1, 67)}
    (tmp_path / "c.json").write_text(json.dumps({"satellites": members}))
    said = refusal("iridium", "--id", "s1", "--cluster", "c.json", program="dvnfp-node", cwd=tmp_path)
    assert said.startswith("dvnfp-node: c.json: epoch_s is missing")


def test_a_stream_and_its_state_go_on_through_handovers_of_both_its_ends():
    def ends_that_changed():
        placements = [span.placement for span in client.look_up("r1")[0].decision.spans]
        return all(len({end(p) for p in placements}) > 1 for end in (lambda p: p.ingress, lambda p: p.egress))

    vnfs = [{"cpu": 1, "memory_gb": 1, "compute_ms": 5, "function": "counting"}]
    with launch(eight(), functions=own("Counting")) as cluster_file, Client(cluster_file) as client:
        client.submit(build_request(**point_fields() | {"vnfs": vnfs}))
        flowing = Flowing(client, "r1")
        wait_for(ends_that_changed)
        flowing.wait_for_more()
        assert flowing.finish() == [b"%d %d\n" % (n + 1, n) for n in range(flowing.sent)]

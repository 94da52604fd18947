"""Twelve processes, over real sockets."""

import json
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from dvnfp import Ending, InputError, Outcome, Reason, build_request, generate_trace, verify_run, write_run
from dvnfp_client import Client, launch, send_traffic
from tests.support.build import implied_use, request, request_fields, scenario
from tests.support.cluster import reported_use
from tests.support.processes import dvnfp, json_lines, members, wait_for, write_json_lines

pytestmark = pytest.mark.live


def test_each_satellite_is_a_process_of_its_own(dvnfp_cluster, client):
    assert len({member["pid"] for member in members(dvnfp_cluster).values()}) == 12
    status = client.status()
    assert all(satellite.ready for satellite in status.satellites.values())
    assert [link.up for link in status.links] == [True] * 24


def test_in_a_race_for_one_satellites_last_room_exactly_as_many_win_as_fit(paper):
    satellites = tuple(
        replace(s, cpu_millicores=7000 if s.id == "s6" else 0) for s in paper.topology.satellites
    )
    scarce = replace(paper, topology=replace(paper.topology, satellites=satellites, cloud_links=()))
    rivals = [request(f"{s}/{n}", s, "s6") for s in paper.topology.ids for n in range(3)]

    with launch(scarce) as cluster_file, Client(cluster_file) as client:
        run = send_traffic(client, rivals)

        assert Counter(d.reason or d.outcome for d in run.decisions) == {Outcome.EDGE: 7, Reason.NO_ROOM: 29}
        assert run.summary.conflicts >= 1
        assert client.status().satellites["s6"].cpu_used == 7
        assert reported_use(client) == implied_use(scarce.topology, rivals, run.decisions)


def test_the_daemons_hold_what_the_decisions_imply_and_then_exactly_nothing(client, paper, tmp_path):
    # More than the satellites have room for, so there are races, second attempts and cloud placements.
    staying = [
        replace(r, duration_us=None) for r in generate_trace(paper.with_traffic(arrivals="batch", batch=180))
    ]
    run = send_traffic(client, staying)

    assert (run.summary.local, run.summary.cloud > 0, run.summary.conflicts > 0) == (0, True, True)
    assert reported_use(client) == implied_use(paper.topology, staying, run.decisions)
    write_run(tmp_path, run)
    assert verify_run(tmp_path).violations == ()
    with ThreadPoolExecutor(8) as pool:
        endings = set(pool.map(lambda r: client.release(r.id, run=run.observed.run_id).ended, staying))
    assert (endings, reported_use(client)) == ({Ending.RELEASED}, {})


def test_lifetimes_end_with_no_client_there(dvnfp_cluster, client, tmp_path):
    fields = [
        request_fields(f"r{n}", f"s{n}", "s7", vnfs=3, arrival_s=n / 20, duration_s=4) for n in range(1, 13)
    ]
    trace = write_json_lines(tmp_path / "trace.jsonl", fields)
    dvnfp("traffic", "--cluster", dvnfp_cluster, "--trace", trace, "--out", tmp_path / "run")

    decisions = json_lines(tmp_path / "run" / "decisions.jsonl")
    assert [d["end_s"] for d in decisions] == pytest.approx([f["arrival_s"] + 4 for f in fields])
    assert all(d["start_s"] >= f["arrival_s"] for d, f in zip(decisions, fields, strict=True))
    assert sum(json.loads((tmp_path / "run" / "summary.json").read_text())["messages_sent"].values()) > 0
    wait_for(lambda: reported_use(client) == {})


def test_a_run_in_which_room_is_freed_and_taken_again_verifies(client, paper, tmp_path):
    run = send_traffic(client, generate_trace(paper.with_traffic(slots=4, lifetime_slots=1, rate=120)))
    write_run(tmp_path, run)

    assert max(use.memory_gb_peak for use in run.summary.satellites.values()) > 100
    assert verify_run(tmp_path).violations == ()


def test_one_id_submitted_many_times_at_once_is_placed_once(client, paper):
    chain = request("twice", "s1 s2 s5", "s7", vnfs=2)
    with ThreadPoolExecutor(9) as pool:
        decisions = list(pool.map(lambda _: client.submit(chain), range(9)))

    assert decisions == [decisions[0]] * 9
    assert reported_use(client) == implied_use(paper.topology, [chain], decisions[:1])
    with pytest.raises(InputError, match="the id 'twice' belongs to another request"):
        client.submit(request("twice", "s1 s2 s5", "s8"))


def test_a_trace_sent_twice_is_two_runs(client):
    first, second = (send_traffic(client, [request("r1", "s1", "s1")]) for _ in range(2))

    assert client.status().satellites["s1"].cpu_used == 2
    assert not first.observed.initial_use
    assert sorted(second.observed.initial_use.values()) == [1000, 2000]


def test_link_delays_are_emulated(client):
    (decision,) = send_traffic(client, [request("far", "s1", "s7", vnfs=0)]).decisions
    # The hold must reach the owner of the last link, and its grant must come back.
    route, hops = decision.placement.routes[0], client.scenario.topology.hops
    assert decision.start_us >= 2 * (hops[route[0]][route[1]].delay_us + hops[route[1]][route[2]].delay_us)


def test_a_watcher_hears_of_each_decision_and_ending_once(client):
    with client.watch(run="watched") as reports:
        client.submit(request("elsewhere", "s3", "s3"))
        client.submit(request("r1", "s1 s2", "s3"), run="watched")
        heard = [next(reports)]
        client.release("r1", run="watched")
        heard.append(next(reports))
        client.submit(request("r2", "s1 s2", "s3", max_delay_ms=1), run="watched")
        heard.append(next(reports))

    assert [(r.request.id, r.decision.ended, r.decision.reason) for r in heard] == [
        ("r1", None, None),
        ("r1", Ending.RELEASED, None),
        ("r2", None, Reason.DEADLINE),
    ]


def test_by_hand(dvnfp_cluster, client):
    def run(*arguments):
        return json.loads(dvnfp(*arguments, "--cluster", dvnfp_cluster).stdout)

    flags = [
        "--id",
        "[é] $x",
        "--source",
        "s1",
        "--destination",
        "s2",
        "--vnf",
        "1.5,2,25",
        "--bandwidth-mbps",
        "3",
    ]
    assert run("submit", *flags)["delay_ms"] == 58.45

    status = run("status", "--json")
    assert status["satellites"]["s1"] == {
        "up": True,
        "ready": True,
        "cpu_used": 1.5,
        "memory_gb_used": 2,
        "drained": False,
        "cause": "",
        "messages_dropped": 0,
        "enforcement": "none",
        "cpu_scale": pytest.approx(len(os.sched_getaffinity(0)) / max(96, len(os.sched_getaffinity(0)))),
        "limits_functions": False,
        "resources_used": {},
        "charge": None,
        "sunlit": None,
    }
    assert status["links"][0] == {
        "ends": ["s1", "s2"],
        "up": True,
        "used_mbps": 3,
        "bandwidth_mbps": 1000,
        "delay_ms": 7.25,
        "cause": "",
    }
    assert "1.5 of 96" in dvnfp("status", "--cluster", dvnfp_cluster).stdout
    assert run("release", "[é] $x")["ended"] == run("release", "[é] $x")["ended"] == "released"
    assert reported_use(client) == {}


def test_daemons_publish_prices_and_plan_by_them():
    priced = scenario({"a": 3, "b": 0}, "a-b", cloud="a").with_planner(name="priced")
    chains = [
        request("large", vnfs=3),
        *(request(f"small{n}") for n in range(3)),
        request("also large", vnfs=2),
    ]
    with launch(priced) as cluster_file, Client(cluster_file) as client:
        run = send_traffic(client, chains)
    assert [d.id for d in run.decisions if d.outcome is Outcome.EDGE] == ["small0", "small1", "small2"]


def test_a_request_from_outside_coverage_reaches_no_satellite(client):
    assert (
        client.submit(build_request(**request_fields(source="", destination="s1"))).reason is Reason.UNCOVERED
    )

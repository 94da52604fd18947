"""Real processes, killed, frozen and cut off while they place. The leases are short, to keep the tests so."""

import json
import os
import signal
from dataclasses import replace
from itertools import count
from threading import Thread

import pytest

from dvnfp import Ending, Fault, Reason, generate_trace, load_scenario, verify_run, write_run
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client import Client, send_traffic
from tests.support.build import BRISK, request, request_fields, scenario
from tests.support.cluster import all_ready, reported_use
from tests.support.processes import (
    alive,
    dvnfp,
    json_lines,
    members,
    refusal,
    started,
    wait_for,
    write_json_lines,
)

SQUARE = scenario(
    {"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11", protocol=BRISK | {"down_limit_s": 1}
)
TWELVE = [f"s{number}" for number in range(1, 13)]
# The first two planes from the third.
SEAM = [(f"s{n}", f"s{n + 4}") for n in range(5, 9)] + [(f"s{n}", f"s{n - 8}") for n in range(9, 13)]


def spell(begin, end, targets, until_s):
    key = "link" if begin == "cut" else "satellite"
    times_s = {begin: 2, end: until_s}
    return tuple(
        Fault(at_s=at_s, action=action, **{key: t}) for action, at_s in times_s.items() for t in targets
    )


pytestmark = [pytest.mark.live, pytest.mark.dvnfp(SQUARE)]


@pytest.mark.dvnfp(load_scenario("paper").with_protocol(**BRISK))
@pytest.mark.parametrize(
    "faults",
    [
        pytest.param(spell("kill", "start", ["s2", "s6", "s11"], 3), id="three are killed"),
        pytest.param(spell("kill", "start", TWELVE, 3), id="all are killed", marks=pytest.mark.thorough),
        pytest.param(
            spell("pause", "resume", ["s6"], 3 + BRISK["lease_s"]),
            id="one is frozen for over a lease",
            marks=pytest.mark.thorough,
        ),
        pytest.param(spell("cut", "mend", SEAM, 3 + BRISK["lease_s"]), id="a partition"),
    ],
)
def test_under_traffic_the_run_verifies_and_every_ledger_returns_to_zero(dvnfp_cluster, faults, tmp_path):
    with Client(dvnfp_cluster) as client:
        wait_for(lambda: all_ready(client))
        client.scenario = replace(client.scenario, faults=faults).with_traffic(rate=25, slots=9)
        # Some stay, so that there is always something to heal.
        trace = [
            replace(r, duration_us=None) if number % 3 == 0 else r
            for number, r in enumerate(generate_trace(client.scenario))
        ]
        run = send_traffic(client, trace)
        write_run(tmp_path, run)

        assert verify_run(tmp_path).violations == ()
        assert run.observed.faults
        assert not [seen for seen in run.observed.faults if "scheduled" in seen.what]
        assert 0 < run.summary.availability < 1
        assert run.summary.moves > 0 or len(faults) == 2 * len(TWELVE)
        if faults[0].action == "cut":
            during = [d for d in run.decisions if d.placement and 4e6 < d.start_us < 7e6]
            assert {d.placement.ingress in TWELVE[8:] for d in during} == {True, False}

        wait_for(lambda: all_ready(client))
        dvnfp("release", "--all", "--cluster", dvnfp_cluster)
        wait_for(lambda: reported_use(client) == {})


def test_a_watcher_sees_a_placement_heal_and_then_be_lost(dvnfp_cluster, client):
    with client.watch() as reports:
        assert client.submit(request("healing", destination="c")).placement.hosts == ("b",)
        assert dvnfp("fault", "--cluster", dvnfp_cluster, "kill", "b").stdout == "Done: kill b.\n"
        placed, moved = (next(reports).decision for _ in range(2))
        dvnfp("fault", "--cluster", dvnfp_cluster, "cut", "a", "d")
        lapsed, lost = (next(reports).decision for _ in range(2))

    assert (placed.ended, lapsed.ended, moved.ended, lost.ended) == (None, Ending.LAPSED, None, Ending.LOST)
    assert (moved.moves[0].placement.hosts, lost.detail) == (("d",), "it could not be placed again: no_route")
    dvnfp("fault", "--cluster", dvnfp_cluster, "mend", "d", "a")
    dvnfp("fault", "--cluster", dvnfp_cluster, "start", "b")
    assert alive(members(dvnfp_cluster)["b"]["pid"])


def test_a_satellite_that_returns_is_watched_again(client):
    heard, ids = [], (f"after {n}" for n in count())

    def is_heard():
        client.submit(request(next(ids), "a", "a", vnfs=0, duration_s=1))
        return heard

    with client.watch() as reports:
        client.inject(Fault(action="kill", satellite="a"))
        client.inject(Fault(action="start", satellite="a"))
        Thread(target=lambda: heard.append(next(reports)), daemon=True).start()
        wait_for(is_heard)
    assert heard[0].request.id.startswith("after")


def test_a_request_goes_round_a_frozen_agent_and_local_if_none_is_alive(client):
    client.inject(Fault(action="pause", satellite="a"))
    assert {client.submit(request(f"round {n}", "a b", "b", vnfs=0)).agent for n in range(4)} == {"b"}
    client.inject(Fault(action="kill", satellite="a"))
    assert client.submit(request("orphan")).reason is Reason.NO_AGENT
    client.inject(Fault(action="start", satellite="a"))


def test_a_placement_is_found_and_released_where_it_runs_though_a_cut_off_satellite_has_it_lost(
    dvnfp_cluster, client
):
    links = [("a", "b"), ("a", "d")]
    with client.watch() as reports:
        client.submit(request("divided", "a b", "b"))
        for link in links:
            client.inject(Fault(action="cut", link=link))
        next(report for report in reports if report.decision.ended is Ending.LOST)

    assert client.look_up("divided")[0].decision.running
    dvnfp("release", "--all", "--cluster", dvnfp_cluster)
    assert reported_use(client) == {}
    for link in links:
        client.inject(Fault(action="mend", link=link))


def test_a_link_is_changed_only_once_what_no_longer_fits_has_moved(dvnfp_cluster, client):
    client.submit(request("wide", destination="b", vnfs=0, mbps=[600]))
    said = dvnfp(
        "fault", "--cluster", dvnfp_cluster, "change", "b", "a", "--bandwidth-mbps", 500, "--delay-ms", 9
    ).stdout

    link = client.status().links[0]
    assert said == "Done: change b - a to 500 Mbps and 9 ms.\n"
    assert (link.used_mbps, link.bandwidth_mbps, link.delay_ms) == (0, 500, 9)
    assert client.look_up("wide")[0].decision.moves[0].placement.routes == (("a", "d", "c", "b"),)
    client.inject(Fault(action="change", link=("a", "b"), bandwidth_mbps=1000, delay_ms=10))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kil", "a"], "unknown action 'kil'; did you mean 'kill'?"),
        (["kill", "z"], "there is no satellite 'z' in it"),
        (["cut", "a"], "cut needs the two ends of a link, as in: cut s1 s2"),
        (["cut", "a", "c"], "link: none joins 'a' and 'c'; 'a' is linked to 'b', 'd'"),
        (["change", "a", "b"], "change needs a new bandwidth or delay"),
        (["kill", "a", "--delay-ms", 3], "kill takes no bandwidth or delay; change does"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(dvnfp_cluster, arguments, message):
    assert refusal("fault", "--cluster", dvnfp_cluster, *arguments).endswith(message)


@pytest.mark.parametrize("engine", ["live", "sim"])
def test_a_scenario_schedules_faults_and_the_folder_records_what_came_of_them(engine, tmp_path):
    faults = (
        Fault(at_s=1, action="change", link=("a", "d"), delay_ms=12),
        Fault(at_s=2, action="kill", satellite="b"),
    )
    (tmp_path / "square.toml").write_text(format_scenario(replace(SQUARE, faults=faults)))
    chains = [request_fields(destination="c"), request_fields("doomed", destination="b", vnfs=0)]
    trace = write_json_lines(tmp_path / "trace.jsonl", chains)
    dvnfp("run", "square.toml", "--trace", trace, "--engine", engine, "--out", "run", cwd=tmp_path)

    healed, doomed = json_lines(tmp_path / "run" / "decisions.jsonl")
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (healed["hosts"], [move["hosts"] for move in healed["moves"]], doomed["ended"]) == (
        ["b"],
        [["d"]],
        "lost",
    )
    assert healed["moves"][0]["delay_ms"] == 26.2 + 25 + 12 + 11
    assert (summary["metrics"]["moves"], summary["metrics"]["lost"], len(summary["link_changes"])) == (
        1,
        1,
        1,
    )
    assert healed["down_s"] == pytest.approx(healed["moves"][0]["start_s"] - summary["outages"][0]["from_s"])
    assert (summary["metrics"]["hit"], any(outage["estimate"] for outage in summary["outages"])) == (2, False)
    assert "The summary agrees." in dvnfp("verify", tmp_path / "run").stdout


def test_a_frozen_daemon_does_not_outlive_a_killed_launcher(tmp_path):
    (tmp_path / "one.toml").write_text(format_scenario(scenario({"a": 1})))
    with started("dvnfp", "up", tmp_path / "one.toml", "--dir", tmp_path) as launcher:
        wait_for((tmp_path / "cluster.json").exists)
        pid = members(tmp_path / "cluster.json")["a"]["pid"]
        os.kill(pid, signal.SIGSTOP)
        launcher.kill()
        wait_for(lambda: not alive(pid))


def test_fault_calls_are_off_unless_enabled(dvnfp_cluster, client, tmp_path):
    (tmp_path / "square.toml").write_text(format_scenario(SQUARE))
    client.inject(Fault(action="kill", satellite="a"))
    with started("dvnfp-node", tmp_path / "square.toml", "--id", "a", "--cluster", dvnfp_cluster):
        wait_for(lambda: all_ready(client))
        said = refusal("fault", "--cluster", dvnfp_cluster, "change", "a", "b", "--delay-ms", 1)
    assert said == "dvnfp: fault calls are off on a; start it with --enable-faults"
    client.inject(Fault(action="start", satellite="a"))

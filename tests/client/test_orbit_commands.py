"""Orbits on the command line, without daemons."""

import tomllib

import pytest

from dvnfp import load_scenario, verify_run
from dvnfp.formats.scenarios.reader import parse_scenario
from tests.support.orbits import star
from tests.support.processes import dvnfp, json_lines, refusal


@pytest.mark.slow
def test_an_orbit_file_runs_with_no_scenario_and_its_folder_needs_nothing_else(tmp_path):
    path = star().write(tmp_path / "star.tle")
    (tmp_path / "sites.csv").write_text("Oslo;59,9;10,7\nLima;-12,0;-77,0\n")
    done = dvnfp(
        "run", path, "--sites", "sites.csv", "--engine", "central", "--slots", 2, "--out", "run", cwd=tmp_path
    )
    path.unlink()

    assert "66 satellites in 6 planes of 11" in done.stderr
    assert "BESIDE: spare: it is off the slots" in done.stderr
    assert {r["source"]["lat"] for r in json_lines(tmp_path / "run" / "requests.jsonl")} == {59.9, -12}
    assert verify_run(tmp_path / "run").violations == ()


@pytest.mark.slow
def test_topology_prints_a_moment_as_a_scenario_that_stands_still_and_draws_it(tmp_path):
    done = dvnfp("topology", "iridium", "--at", 1234, "--map", tmp_path / "map.svg")
    still, moment = parse_scenario(done.stdout), load_scenario("iridium").topology_at(1234)

    assert (still.sky, still.topology.links, still.topology.cloud_links) == (
        None,
        moment.links,
        moment.cloud_links,
    )
    assert "frankfurt" in (tmp_path / "map.svg").read_text()
    assert len(tomllib.loads(dvnfp("topology").stdout)["links"]) == 24
    assert "it needs a scenario with orbits" in refusal("topology", "--map", tmp_path / "paper.png")


def test_a_time_far_from_the_epochs_gets_a_warning(tmp_path):
    path = star().write(tmp_path / "star.tle")
    near, far = (dvnfp("topology", path, "--at", days * 86_400) for days in (1, 30))

    assert (near.stderr, "#   FALLEN: decayed" in near.stdout) == ("", True)
    assert "is 30 days after the orbits' epochs" in far.stderr


def test_shells_are_listed_and_one_in_parts_runs_with_a_warning(tmp_path):
    ring = (
        'pattern = "delta"\nplanes = 1\ninclination_deg = 50\ncpu = 8\nmemory_gb = 16\nbandwidth_mbps = 100\n'
    )
    shells = [
        f"[[shell]]\n{ring}per_plane = {count}\naltitude_km = {km}\n" for count, km in ((8, 800), (3, 500))
    ]
    (tmp_path / "two.toml").write_text("".join(shells))
    done = dvnfp(
        "run", "two.toml", "--engine", "sim", "--rate", 5, "--slots", 1, "--out", "run", cwd=tmp_path
    )

    assert "Shell 1: 50.0°, 800 km: 8 in 1 plane of 8" in done.stderr
    assert "Warning: shell 2 is in 3 parts that no link joins, of 1 (3 times)." in done.stderr
    assert "coloured by shell" in (tmp_path / "run" / "report.html").read_text()

"""Several shells, and shells that geometry has to link."""

import csv
import random
from dataclasses import replace
from statistics import fmean

import pytest

from dvnfp import (
    Fault,
    InputError,
    build_scenario,
    evaluate,
    generate_trace,
    load_scenario,
    verify_run,
    write_run,
)
from dvnfp.formats.scenarios.orbit_file import read_orbit_file
from dvnfp.scenario import timeline_of
from tests.support import ROOT
from tests.support.build import request
from tests.support.orbits import SIZES, Catalogue, between_points, check_links, star
from tests.support.processes import dvnfp

POLAR = {"pattern": "star", "planes": 6, "per_plane": 11, "altitude_km": 1400, "inclination_deg": 87} | SIZES
TILTED = {
    "pattern": "delta",
    "planes": 8,
    "per_plane": 10,
    "altitude_km": 1800,
    "inclination_deg": 40,
} | SIZES
POLE = {"lat": 88, "lon": 0}


@pytest.fixture(scope="module")
def two():
    return build_scenario(shell=[POLAR, TILTED], sky={"min_elevation_deg": 0, "time_scale": 20})


def scattered(tmp_path, count=120, km=900):
    """One to a plane, anywhere on their orbits."""
    catalogue, rng = Catalogue(), random.Random(5)
    for number in range(count):
        catalogue.add(f"T-{number}", km, 52, rng.uniform(0, 360), rng.uniform(0, 360))
    return catalogue.write(tmp_path / "thin.tle")


def test_walker_shells_are_numbered_on_and_never_linked(two):
    assert (two.topology.ids[-1], max(two.sky.planes), two.sky.shells[65:67]) == ("s146", 14, (1, 2))
    assert [len(part) for part in two.topology.parts()] == [80, 66]
    with pytest.raises(InputError, match="shell #2, planes: is missing"):
        build_scenario(shell=[POLAR, {key: TILTED[key] for key in TILTED.keys() - {"planes"}}])


def test_a_request_stays_with_one_shell_that_covers_both_its_ends(two):
    shell_of, timeline = dict(zip(two.topology.ids, two.sky.shells, strict=True)), timeline_of(two)

    def shells(chain):
        ends = [timeline.located(chain, at_s * 10**6) for at_s in range(0, 300, 30)]
        return {shell_of[satellite] for here in ends for satellite in here.source + here.destination}

    near_30 = {"lat": 30, "lon": 10}
    chosen = [shells(between_points(f"r{n}", near_30, near_30)) for n in range(20)]
    assert sorted(map(list, {frozenset(each) for each in chosen})) == [[1], [2]]
    assert {*map(frozenset, (shells(between_points(f"r{n}", near_30, POLE)) for n in range(20)))} == {
        frozenset([1])
    }
    assert shells(
        replace(request(source="s100"), destination=(), destination_point=between_points().source_point)
    ) == {2}


@pytest.mark.parametrize("engine", ["sim", "central"])
def test_a_run_over_two_shells_uses_both_and_verifies(two, engine, tmp_path):
    flown = two.with_traffic(rate=6, slots=4, sites=[(30, 10, 1), (25, 80, 1), (-30, 20, 1)])
    faults = (Fault(at_s=2, action="kill", satellite="s3"),) if engine == "sim" else ()
    run = evaluate(replace(flown, faults=faults), generate_trace(flown), engine=engine)
    write_run(tmp_path, run)

    assert verify_run(tmp_path).violations == ()
    assert {int(decision.placement.ingress[1:]) > 66 for decision in run.decisions} == {True, False}


def test_a_thin_shell_is_joined_by_geometry_for_a_whole_orbit(tmp_path):
    scenario = load_scenario(scattered(tmp_path))
    assert max(map(len, scenario.topology.hops.values())) == 4
    assert {len(scenario.topology_at(at_s).parts()[0]) for at_s in range(0, 6200, 400)} == {120}
    check_links(scenario, range(0, 6200, 200))


def test_the_user_states_the_terminals_and_the_range(tmp_path):
    orbits = {"file": scattered(tmp_path), "terminals": 3} | SIZES
    scenario = build_scenario(orbits=orbits, sky={"max_range_km": 2500})

    assert max(map(len, scenario.topology.hops.values())) == 3
    assert len(scenario.topology_at(0).parts()) > 1
    check_links(scenario, range(0, 6200, 200))


def test_hypatias_shell_has_hypatias_round_trips_and_the_preset_does_not():
    """Between Manila and Dalian over 200 s, Hypatia (snkas/hypatia) has 25.23, 40.14 and 48.17 ms."""

    def round_trips_ms(name):
        places = "@14.6042,120.9822", "@38.913811,121.602322"
        rows = csv.DictReader(
            dvnfp("topology", name, "--between", *places, "--until", 199).stdout.splitlines()
        )
        return [float(row["round_trip_ms"]) for row in rows]

    times_ms = round_trips_ms(ROOT / "examples" / "hypatia.toml")
    assert (min(times_ms), fmean(times_ms), max(times_ms)) == pytest.approx((25.23, 40.14, 48.17), rel=0.01)
    assert fmean(round_trips_ms("kuiper-1")) == pytest.approx(30, abs=2)


def test_a_file_is_wired_by_equal_slots_from_the_first_that_it_lists_of_each_plane(tmp_path):
    path = star().write(tmp_path / "star.tle")
    orbits = {"file": path, "cpu": 1, "memory_gb": 1, "bandwidth_mbps": 1, "partners": "equal_slots"}
    wired = build_scenario(orbits=orbits)
    listed = [name for name in read_orbit_file(path).orbits if name in wired.topology.ids]
    plane_of = dict(zip(wired.topology.ids, wired.sky.planes, strict=True))
    slot_of = {s: [t for t in listed if plane_of[t] == plane_of[s]].index(s) for s in listed}
    across = [link.ends for link in wired.topology.links if len(set(map(plane_of.get, link.ends))) == 2]
    assert len(across) == 5 * 11
    assert all(slot_of[a] == slot_of[b] for a, b in across)
    with pytest.raises(InputError, match="terminals has geometry choose"):
        build_scenario(orbits=orbits | {"terminals": 4})

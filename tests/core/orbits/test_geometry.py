"""Shells, links and coverage, against Skyfield and against what can be worked out on paper."""

import math
import random
from collections import Counter
from datetime import timedelta

import pytest
from skyfield.api import EarthSatellite, load, wgs84

from dvnfp import InputError, Point, build_scenario, generate_trace, load_scenario
from dvnfp.orbits.geometry import look
from dvnfp.scenario import timeline_of
from tests.support.build import request, scenario
from tests.support.orbits import SIZES, between_points, eight, satrec, star

LIGHT_KM_MS = 299.792458


@pytest.fixture(scope="module")
def iridium():
    return load_scenario("iridium")


def test_elevation_range_coverage_and_access_delay_agree_with_skyfield(tmp_path):
    catalogue, times, rng = star(), load.timescale(builtin=True), random.Random(1)
    flown = load_scenario(catalogue.write(tmp_path / "star.json"))
    theirs = {r["OBJECT_NAME"]: EarthSatellite.from_satrec(satrec(r), times) for r in catalogue.records}
    motion, covered = timeline_of(flown), 0
    for lat, lon, at_s in [
        (90, 0, 0),
        *((rng.uniform(-90, 90), rng.uniform(-180, 180), 4130 * n) for n in range(9)),
    ]:
        when = times.from_datetime(flown.sky.settings.start + timedelta(seconds=at_s))
        ours = zip(*look(Point(lat, lon), motion.positions(at_s * 10**6)), strict=True)
        located = motion.located(between_points(source={"lat": lat, "lon": lon}), at_s * 10**6)
        access_us = dict(zip(located.source, located.uplinks_us, strict=True))
        for satellite, (elevation_deg, range_km) in zip(flown.topology.ids, ours, strict=True):
            elevation, _, distance = (theirs[satellite] - wgs84.latlon(lat, lon)).at(when).altaz()
            assert elevation_deg == pytest.approx(elevation.degrees, abs=0.1)
            assert range_km == pytest.approx(distance.km, abs=1)
            assert (satellite in access_us) == (elevation.degrees >= 8.2)
            if satellite in access_us:
                assert access_us[satellite] == pytest.approx(1000 * distance.km / LIGHT_KM_MS, abs=4)
                covered += 1
    assert covered > 15


@pytest.mark.parametrize(
    ("name", "planes", "per_plane", "altitude_km", "linked_planes"),
    [("iridium", 6, 11, 780, 5), ("starlink-1", 72, 22, 550, 72), ("kuiper-1", 34, 34, 630, 34)],
)
def test_a_preset_is_its_shell(name, planes, per_plane, altitude_km, linked_planes):
    shell = load_scenario(name)
    plane_of = dict(zip(shell.topology.ids, shell.sky.planes, strict=True))
    chord_km = 2 * (6378 + altitude_km) * math.sin(math.pi / per_plane)
    in_plane = [x for x in shell.topology_at(600).links if plane_of[x.ends[0]] == plane_of[x.ends[1]]]

    assert len(in_plane) == len(plane_of) == planes * per_plane
    assert len(shell.topology.links) - len(in_plane) == linked_planes * per_plane
    assert [x.delay_us / 1000 for x in in_plane] == pytest.approx(
        [chord_km / LIGHT_KM_MS] * len(in_plane), rel=0.003
    )


def test_links_between_planes_are_off_near_the_poles_and_never_cross_the_seam(iridium):
    motion, index = timeline_of(iridium), {s: n for n, s in enumerate(iridium.topology.ids)}
    for at_s in range(0, 6000, 700):
        positions, links = motion.positions(at_s * 10**6), {x.ends for x in iridium.topology_at(at_s).links}
        for link in iridium.topology.links:
            a, b = (index[end] for end in link.ends)
            is_low = all(
                abs(positions[n][2]) / math.hypot(*positions[n]) <= math.sin(math.radians(60)) for n in (a, b)
            )
            assert b // 11 - a // 11 in (0, 1)
            assert (link.ends in links) == (a // 11 == b // 11 or is_low)


def test_a_link_needs_a_line_of_sight():
    def ring(per_plane):
        shell = {"pattern": "delta", "planes": 1, "altitude_km": 780, "inclination_deg": 50}
        return build_scenario(shell=shell | SIZES | {"per_plane": per_plane})

    # The chord of a ring of eight passes 235 km up, and that of seven 71 km: inside the atmosphere.
    assert len(ring(8).topology_at(0).links) == 8
    assert ring(7).topology_at(0).links == ()


def test_the_topology_holds_for_a_step_and_time_can_be_scaled(iridium):
    assert iridium.topology_at(20) == iridium.topology_at(29.999) != iridium.topology_at(30)
    assert iridium.with_sky(time_scale=20).topology_at(3) == iridium.topology_at(60)
    assert iridium.with_sky(time_scale=0).topology_at(500) == iridium.topology_at(0)
    assert iridium.with_sky(epoch_s=-60).topology_at(0) == iridium.topology_at(60)


def test_traffic_is_drawn_from_the_sites_by_weight(iridium):
    trace = generate_trace(iridium.with_traffic(sites=[(10, 20, 3), (30, 40, 1), (50, 60, 0)], rate=100))
    counts = Counter(point for r in trace for point in (r.source_point, r.destination_point))

    assert counts.keys() == {(10, 20), (30, 40)}
    assert counts[10, 20] / counts[30, 40] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda: between_points(source={"lat": 120, "lon": 0}),
            "source: the latitude should be from -90 to 90, not 120",
        ),
        (lambda: between_points(source={"lat": 1, "lng": 0}), "source: unknown key 'lng'"),
        (
            lambda: between_points().check_coverage(scenario({"a": 1}).topology),
            "a point needs a scenario with orbits",
        ),
        (lambda: scenario({"a": 1}, sky={}), "sky: it needs satellites with orbits"),
        (
            lambda: scenario({"a": 1}).with_traffic(sites=[(0, 0, 1)]),
            "sites: they need a scenario with orbits",
        ),
        (lambda: eight(sky={"step_s": 10}), "at a time_scale of 400, step_s must be at least 100"),
        (
            lambda: eight(links=[{"ends": ["s1", "s3"], "bandwidth_mbps": 1, "delay_ms": 1}]),
            "comes from distance",
        ),
        (
            lambda: eight(faults=[{"action": "change", "link": ["s1", "s2"], "delay_ms": 1}]),
            "cannot be changed",
        ),
        (lambda: request(source="s9").check_coverage(eight().topology), "unknown satellite 's9'"),
    ],
)
def test_what_does_not_go_together_is_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()

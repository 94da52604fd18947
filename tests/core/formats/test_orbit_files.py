"""From a catalogue to a constellation."""

from collections import Counter

import pytest

from dvnfp import InputError, build_scenario, load_scenario
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import digest, format_scenario
from tests.support import ROOT
from tests.support.orbits import SIZES, Catalogue, star

OUTSIDE = ROOT.parent / "shared" / "data"


def planes(scenario):
    members = {}
    for satellite, plane in zip(scenario.topology.ids, scenario.sky.planes, strict=True):
        members.setdefault(plane, []).append(satellite)
    return list(members.values())


def named_planes(scenario):
    """Each plane's name in the made-up catalogue, with its size. A mixed plane shows as several."""
    return [pair for plane in planes(scenario) for pair in Counter(s.split("-")[0] for s in plane).items()]


def reasons(scenario):
    return {satellite.id: satellite.reason for satellite in scenario.sky.left_out}


def with_options(path, sky=None, **options):
    return build_scenario(orbits={"file": str(path)} | SIZES | options, sky=sky or {})


@pytest.mark.parametrize("kind", ["tle", "json", "csv"])
def test_a_star_is_found_in_each_format_and_the_rest_are_named(kind, tmp_path):
    scenario = load_scenario(star().write(tmp_path / f"star.{kind}"))

    assert named_planes(scenario) == [(f"P{n}", 11) for n in range(6)]
    assert reasons(scenario) == {
        "BESIDE": "spare",
        "BELOW": "off height",
        "BETWEEN": "drifting",
        "FALLEN": "decayed",
        "STATION": "other shell",
    }
    joined = Counter(tuple(end[:2] for end in link.ends) for link in scenario.topology.links)
    assert joined == {(f"P{a}", f"P{b}"): 11 for a in range(6) for b in (a, a + 1) if b < 6}


def test_the_explicit_form_needs_no_file_and_is_the_same_scenario(tmp_path):
    scenario = load_scenario(star().write(tmp_path / "star.tle"))
    (tmp_path / "star.tle").unlink()
    again = parse_scenario(format_scenario(scenario))

    assert (again, digest(again), again.topology_at(900)) == (
        scenario,
        digest(scenario),
        scenario.topology_at(900),
    )
    assert digest(scenario.with_sky(min_elevation_deg=9)) != digest(scenario)


def test_satellites_without_names_or_with_one_name_get_their_numbers(tmp_path):
    catalogue = star()
    catalogue.records[1]["OBJECT_NAME"] = "P0-0"
    catalogue.records.append(catalogue.records[5] | {"EPOCH": "2026-02-27T00:00:00.000000"})
    named, bare = (load_scenario(catalogue.write(tmp_path / name)) for name in ("a.tle", "a.2le"))

    assert {"P0-0 40000", "P0-0 40001", "P0-5"} < set(named.topology.ids)
    assert reasons(named)["P0-5"] == "repeated"
    assert sorted(bare.topology.ids) == [str(40000 + n) for n in range(66)]


def test_the_user_overrides_who_is_left_out(tmp_path):
    path = star().write(tmp_path / "star.tle")
    scenario = with_options(path, keep=["BES*", "40067"], leave_out=["P5-*"])

    assert named_planes(scenario)[-1] == ("P4", 11)
    assert ("BESIDE" in planes(scenario)[0], "BELOW" in planes(scenario)[1]) == (True, True)
    assert Counter(reasons(scenario).values())["unwanted"] == 11
    with pytest.raises(InputError, match="keep: there is no satellite 'BESIDES'; did you mean 'BESIDE'"):
        with_options(path, keep=["BESIDES"])


def test_planes_of_unequal_numbers_at_staggered_heights(tmp_path):
    catalogue, sizes = Catalogue(), [49, 54, 50, 48, 55, 52, 49, 51, 53, 49, 56, 50]
    for plane, size in enumerate(sizes):
        step = plane * 7 % 12
        catalogue.add_plane(
            f"P{plane}", size, 1180 + 4 * step, 87.92 - step / 250, 250 + 15.2 * plane, scatter=0.3
        )
    for number in range(5):
        catalogue.add(f"RISING-{number}", 600 + 90 * number, 87.5, 250, 70 * number)
    scenario = load_scenario(catalogue.write(tmp_path / "staggered.json"))

    assert named_planes(scenario) == [(f"P{plane}", size) for plane, size in enumerate(sizes)]
    assert (len(reasons(scenario)), scenario.sky.settings.min_elevation_deg) == (5, 25)
    assert max(map(len, scenario.topology.hops.values())) == 4
    assert len(scenario.topology.links) > 1.85 * sum(sizes)


def test_the_largest_of_several_shells_flies_unless_another_is_asked_for(tmp_path):
    catalogue = Catalogue()
    for plane in range(36):
        missing = [slot for slot in range(20) if (slot * 7 + plane) % 11 < plane % 3]
        catalogue.add_plane(
            f"A{plane}", 20, 540, 53.2, 10 * plane, lead=plane * 3, missing=missing, scatter=0.5
        )
    for plane in range(18):
        catalogue.add_plane(f"B{plane}", 18, 547, 53.05, 20 * plane + 5)
        catalogue.add_plane(f"C{plane}", 18, 570, 70, 20 * plane)
    for number in range(40):
        catalogue.add(f"TRAIN-{number}", 540, 53.2, 15, number)
    path = catalogue.write(tmp_path / "shells.tle")
    largest = load_scenario(path)

    assert sorted(name for name, _ in named_planes(largest)) == sorted(f"A{n}" for n in range(36))
    assert {name[0] for name in reasons(largest)} == {"B", "C", "T"}
    assert any({end.split("-")[0] for end in link.ends} == {"A0", "A35"} for link in largest.topology.links)
    assert {s[0] for s in with_options(path, inclination_deg=70).topology.ids} == {"C"}


def test_too_few_to_see_each_other_are_no_constellation(tmp_path):
    catalogue = Catalogue()
    for plane in range(3):
        catalogue.add_plane(f"P{plane}", 4, 780, 86.4, 60 * plane)
    with pytest.raises(
        InputError, match="it does not make a connected constellation: 12 of its 12 satellites"
    ):
        load_scenario(catalogue.write(tmp_path / "few.tle"))


def without_last(count):
    return lambda text: text[:-count]


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        (
            "tle",
            lambda t: t.replace("86.4000", "86.5000", 1),
            r"line 3: its checksum is \d, but its digits give \d",
        ),
        ("tle", without_last(30), "line 213: it is cut off, or has lost spaces: it has 41 characters"),
        ("tle", without_last(71), "line 212: the record is cut off; line 2 of its elements is missing"),
        (
            "tle",
            lambda t: t[:97] + t[168:],
            "line 3: the record is cut off; line 2 of its elements should be here",
        ),
        ("tle", lambda t: "\n<!DOCTYPE html><title>503</title>", "line 2: this is an HTML page"),
        (
            "tle",
            lambda t: "No GP data found",
            "line 1: it has neither TLE nor OMM, but says 'No GP data found'",
        ),
        ("tle", lambda t: "", "there is no satellite in it"),
        ("json", without_last(30), "not valid JSON at column"),
        (
            "json",
            lambda t: t.replace("86.4", "186.4", 1),
            "record 1: inclination_deg: should be less than or",
        ),
        ("json", lambda t: t.replace('"BSTAR"', '"DRAG"', 1), "record 1: BSTAR is missing"),
        ("csv", without_last(30), r"line 72: the record is cut off: it has \d+ fields, and the header 17"),
        ("csv", lambda t: t.replace("2026-03-01", "1/3/2026", 1), r"line \d: epoch: should be a time like"),
    ],
)
def test_a_damaged_file_gets_its_line_and_the_cause(kind, damage, message, tmp_path):
    (path := tmp_path / f"bad.{kind}").write_bytes(damage(star().text(kind)).encode())
    with pytest.raises(InputError, match=f"bad.{kind}[,:] {message}"):
        load_scenario(path)


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="CelesTrak's files are not ours to ship")
@pytest.mark.parametrize("name", ["iridium-next.tle", "iridium-next.omm.json"])
def test_the_real_iridium(name):
    scenario = load_scenario(OUTSIDE / name)
    plane_of = dict(zip(scenario.topology.ids, scenario.sky.planes, strict=True))
    in_plane_us = [
        x.delay_us for x in scenario.topology_at(0).links if len({plane_of[s] for s in x.ends}) == 1
    ]

    assert [len(plane) for plane in planes(scenario)] == [11] * 6
    assert (len(in_plane_us), min(in_plane_us) >= 13_300, max(in_plane_us) <= 13_600) == (66, True, True)
    assert set(reasons(scenario)) == {
        f"IRIDIUM {n}" for n in (105, 115, 124, 161, 162, 169, 170, *range(174, 180), 181)
    }
    with pytest.raises(InputError, match="does not make a connected constellation"):
        load_scenario(OUTSIDE / "iridium-first-generation.tle")

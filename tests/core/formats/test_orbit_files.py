"""From a catalogue to a constellation."""

import re
from collections import Counter

import pytest

from dvnfp import InputError, build_scenario, load_scenario
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import digest, format_scenario
from tests.support import ROOT
from tests.support.orbits import SIZES, Catalogue, check_links, star

OUTSIDE = ROOT.parent / "shared" / "data"


def planes(scenario):
    members = {}
    for satellite, plane in zip(scenario.topology.ids, scenario.sky.planes, strict=True):
        members.setdefault(plane, []).append(satellite)
    return list(members.values())


def named_planes(scenario):
    """Each plane's name in the made-up catalogue, with its size. A mixed plane shows as several."""
    return [pair for plane in planes(scenario) for pair in Counter(s.split("-")[0] for s in plane).items()]


def shells(scenario):
    """The initials of each shell's names."""
    initials = {}
    for satellite, shell in zip(scenario.topology.ids, scenario.sky.shells, strict=True):
        initials.setdefault(shell, set()).add(satellite[0])
    return ["".join(sorted(each)) for each in initials.values()]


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
    largest = with_options(path)

    assert sorted(name for name, _ in named_planes(largest)) == sorted(f"A{n}" for n in range(36))
    assert {name[0] for name in reasons(largest)} == {"B", "C", "T"}
    assert any({end.split("-")[0] for end in link.ends} == {"A0", "A35"} for link in largest.topology.links)
    assert {s[0] for s in with_options(path, inclination_deg=70).topology.ids} == {"C"}
    assert shells(load_scenario(path)) == shells(with_options(path, shells="all")) == ["A", "B", "C"]
    with pytest.raises(InputError, match=r"none of its shells .* 324 at 70\.0 degrees and 570 km"):
        with_options(path, inclination_deg=97, altitude_km=550)


def test_too_few_to_see_each_other_fly_in_parts(tmp_path):
    catalogue = Catalogue()
    for plane in range(2):
        catalogue.add_plane(f"P{plane}", 3, 500, 86.4, 90 * plane, lead=60 * plane)
    scenario = load_scenario(catalogue.write(tmp_path / "few.tle"))
    assert (len(scenario.topology.ids), len(scenario.topology_at(0).parts()) > 1) == (6, True)


def test_a_kept_shell_has_planes_of_its_own_and_holds_together(tmp_path):
    catalogue = Catalogue()
    for plane in range(3):
        catalogue.add_plane(f"H{plane}", 12, 1200, 53, 30 * plane)
    for plane in range(2):
        catalogue.add_plane(f"L{plane}", 12, 800, 53, 30 * plane)
    catalogue.add("STATION", 420, 30, 0, 0)
    scenario = with_options(catalogue.write(tmp_path / "two.tle"), keep=["*"])

    assert sorted(named_planes(scenario)) == [
        ("H0", 12),
        ("H1", 12),
        ("H2", 12),
        ("L0", 12),
        ("L1", 12),
        ("STATION", 1),
    ]
    assert [len(part) for part in scenario.topology_at(4 * 3600).parts()] == [36, 24, 1]
    assert parse_scenario(format_scenario(scenario)) == scenario


def ring(count=8):
    catalogue = Catalogue()
    catalogue.add_plane("R", count, 1300, 53, 0)
    return catalogue


def test_a_runaway_is_listed_and_one_that_runs_away_later_loses_its_links(tmp_path):
    catalogue = Catalogue()
    catalogue.add_plane("R", 22, 550, 53, 0)
    catalogue.add("ODD", 550, 53, 0, 8, age_days=20, bstar=-0.5)
    catalogue.records[3]["BSTAR"], catalogue.records[3]["EPOCH"] = (
        0.5,
        max(r["EPOCH"] for r in catalogue.records),
    )
    scenario = with_options(catalogue.write(tmp_path / "odd.tle"), keep=["ODD", "R-3"])

    assert reasons(scenario) == {"ODD": "runaway"}
    assert (bool(scenario.topology.hops["R-3"]), scenario.topology_at(20 * 86_400).hops["R-3"]) == (True, {})


def test_names_that_share_a_placeholder_are_two_satellites_and_a_renamed_one_is_one(tmp_path):
    catalogue = ring()
    catalogue.records[2]["NORAD_CAT_ID"] = catalogue.records[5]["NORAD_CAT_ID"] = 99999
    catalogue.records.append(
        catalogue.records[0] | {"OBJECT_NAME": "OBJECT A", "EPOCH": "2026-02-27T00:00:00.0"}
    )
    scenario = load_scenario(catalogue.write(tmp_path / "shared.tle"))
    assert (len(scenario.topology.ids), reasons(scenario)) == (8, {"R-0": "repeated"})


@pytest.mark.parametrize("kind", ["tle", "json"])
def test_what_plain_sgp4_cannot_fly_is_left_out_by_name(kind, tmp_path):
    catalogue = ring()
    catalogue.records.append(
        catalogue.records[0] | {"OBJECT_NAME": "XP", "NORAD_CAT_ID": 1, "EPHEMERIS_TYPE": 4}
    )
    catalogue.records.append(
        catalogue.records[0] | {"OBJECT_NAME": "DEEP", "NORAD_CAT_ID": 2, "MEAN_MOTION": 0.024}
    )
    scenario = load_scenario(catalogue.write(tmp_path / f"odd.{kind}"))
    assert (len(scenario.topology.ids), reasons(scenario)) == (
        8,
        {"XP": "unsupported", "DEEP": "unsupported"},
    )

    del catalogue.records[:8]
    with pytest.raises(InputError, match="its elements are for SGP4-XP"):
        load_scenario(catalogue.write(tmp_path / f"odd.{kind}"))


@pytest.mark.parametrize("number", ["100003", "A0003"])
def test_a_number_above_99999_is_known_in_both_spellings(number, tmp_path):
    catalogue = ring()
    catalogue.records[3]["NORAD_CAT_ID"] = 100003
    assert reasons(with_options(catalogue.write(tmp_path / "a.tle"), leave_out=[number])) == {
        "R-3": "unwanted"
    }


@pytest.mark.parametrize(
    ("kind", "dialect"),
    [
        ("tle", lambda text: f"1 8\n{text}"),
        ("tle", lambda text: re.sub(r"(?m)^([12] .{67})", r"\1 0.0 1440.0", text)),
        ("tle", lambda text: re.sub(r"(?m)^([12] .{67})", r"\1;", text)),
        ("json", lambda text: text.replace("2026-03-01", "2026-060")),
        ("xml", str),
        ("xml", lambda text: text.replace("<ndm>", '<ndm xmlns="urn:ccsds:schema:ndmxml">')),
        ("kvn", str),
    ],
)
def test_other_ways_to_write_a_file_give_the_same_constellation(kind, dialect, tmp_path):
    plain = ring().write(tmp_path / f"plain.{'tle' if kind == 'tle' else 'json'}")
    (path := tmp_path / f"other.{kind}").write_bytes(dialect(ring().text(kind)).encode())
    assert load_scenario(path) == load_scenario(plain)


def without_last(count):
    return lambda text: text[:-count]


@pytest.mark.parametrize(
    ("kind", "damage", "name", "message"),
    [
        ("tle", lambda t: t.replace("86.4000", "86.5000", 1), "P0-0", r"line 3: its checksum is \d, but"),
        ("tle", lambda t: t.replace(" 86.4000", "  86.4000", 1), "P0-0", "line 3: its columns have shifted"),
        ("tle", without_last(30), "STATION", "line 213: it is cut off, or has lost spaces: it has 41"),
        ("tle", without_last(71), "STATION", "line 212: the record is cut off; line 2 of its elements"),
        ("tle", lambda t: t[:97] + t[168:], "P0-0", "line 2: the record is cut off; line 2 of its elements"),
        ("tle", lambda t: t[:26] + t[97:], "P0-0", "line 2: the record is cut off; line 1 of its elements"),
        (
            "json",
            lambda t: t.replace("86.4", "186.4", 1),
            "P0-0",
            "record 1: inclination_deg: should be less",
        ),
        ("json", lambda t: t.replace('"BSTAR"', '"DRAG"', 1), "P0-0", "record 1: BSTAR is missing"),
        (
            "json",
            lambda t: t.replace("2026-03-01", "2026-366", 1),
            "P0-0",
            "record 1: epoch: should be a time",
        ),
        ("csv", without_last(30), "STATION", r"line 72: the record is cut off: it has \d+ fields"),
        ("csv", lambda t: t.replace("2026-03-01", "1/3/2026", 1), "P0-0", "line 2: epoch: should be a time"),
        ("kvn", lambda t: t.replace("= 86.4", "= high", 1), "P0-0", "line 1: INCLINATION should be a number"),
    ],
)
def test_a_damaged_record_is_listed_with_its_place_and_costs_no_other(kind, damage, name, message, tmp_path):
    (path := tmp_path / f"bad.{kind}").write_bytes(damage(star().text(kind)).encode())
    scenario = load_scenario(path)
    (listed,) = [each for each in scenario.sky.left_out if each.reason == "damaged"]

    assert (listed.id, bool(re.match(message, listed.detail))) == (name, True), listed
    assert 65 <= len(scenario.topology.ids) == len(star().records) - len(scenario.sky.left_out)


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("tle", lambda t: "\n<!DOCTYPE html><title>503</title>", "it seems to be an HTML page"),
        (
            "tle",
            lambda t: "No GP data found",
            "line 1: it has neither TLE nor OMM, but says 'No GP data found'",
        ),
        ("tle", lambda t: "", "there is no satellite in it"),
        ("tle", lambda t: t[:150], "line 3: it is cut off"),
        ("json", without_last(30), "not valid JSON at column"),
        ("xml", without_last(30), "not valid XML"),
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


@pytest.mark.slow
@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="CelesTrak's files are not ours to ship")
@pytest.mark.parametrize(("name", "records", "least"), [("kuiper.tle", 210, 127), ("oneweb.tle", 651, 570)])
def test_other_real_files_lose_no_record_and_keep_their_links_clear(name, records, least):
    scenario = load_scenario(OUTSIDE / name)
    assert least <= len(scenario.topology.ids) == records - len(scenario.sky.left_out)
    assert len(scenario.topology_at(0).parts()[0]) >= least
    check_links(scenario, range(0, 6600, 300))


def test_a_satellite_is_judged_at_the_height_that_it_has_sunk_to(tmp_path):
    (catalogue := Catalogue()).add_plane("P", 22, 550, 53, 0, missing=[5])
    catalogue.add("SUNK", 550, 53, 0, 82, age_days=12, bstar=0.1)
    scenario = load_scenario(catalogue.write(tmp_path / "ring.tle"))
    ((name, _, detail),) = scenario.sky.left_out
    assert (name, len(scenario.topology.ids)) == ("SUNK", 21)
    assert re.search(r"2\d\d km below", detail)


def test_omm_may_have_many_comments_and_call_its_theory_tle_under_any_file_name(tmp_path):
    text = (
        star()
        .text("kvn")
        .replace("OBJECT_ID", "COMMENT = a\nCOMMENT = b\nMEAN_ELEMENT_THEORY = TLE\nOBJECT_ID")
    )
    (tmp_path / "download").write_text(text)
    assert load_scenario(tmp_path / "download") == load_scenario(star().write(tmp_path / "star.kvn"))

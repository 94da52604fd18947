"""Files: what is written reads back, and what is wrong gets one line with its place and cause."""

import json
from dataclasses import replace

import pytest

import dvnfp
from dvnfp import InputError
from dvnfp.formats.cluster_file import read_cluster
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from tests.support.build import request, request_fields, scenario
from tests.support.processes import json_lines

PAIR = scenario({"a": 1, "b": 1}, "a-b")
SATELLITE = '[[satellites]]\nid = "a"\ncpu = 1\nmemory_gb = 2\n'
LINK = '[[links]]\nends = ["a", "{}"]\nbandwidth_mbps = 1\ndelay_ms = 1\n'
FAULT = '[[faults]]\naction = "kill"\n'
GRID = """[grid]
planes = {0}
per_plane = {0}
cpu = 1
memory_gb = 1
bandwidth_mbps = 1
in_plane_delays_ms = [1]
cross_plane_delay_ms = 1
"""


def complaint(read, path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(InputError) as raised:
        read(path)
    return str(raised.value).replace(str(path), path.name)


def test_a_scenario_reads_back(paper):
    odd = scenario({'q"uo\\te': 0.5, "é $x": 1}, cloud='q"uo\\te', traffic={"rate": 0.25})
    faulty = replace(PAIR, faults=(dvnfp.Fault(at_s=0.5, action="change", link=("b", "a"), delay_ms=3),))
    for original in (paper, odd, faulty):
        assert parse_scenario(format_scenario(original)) == original


def test_a_trace_reads_back(paper, tmp_path):
    trace = dvnfp.generate_trace(paper.with_traffic(arrivals="continuous", slots=3))
    dvnfp.write_trace(tmp_path / "trace.jsonl", trace)
    assert dvnfp.read_trace(tmp_path / "trace.jsonl", paper.topology) == trace


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_trace_may_be_saved_on_windows_with_blank_lines_and_out_of_order(encoding, tmp_path):
    lines = [json.dumps(request_fields(f"é {n}", arrival_s=n), ensure_ascii=False) for n in (2, 1)]
    (tmp_path / "t").write_bytes("\r\n\r\n".join(lines).encode(encoding))
    assert [r.id for r in dvnfp.read_trace(tmp_path / "t", PAIR.topology)] == ["é 1", "é 2"]


def test_a_whole_number_may_have_a_point():
    assert parse_scenario(f"version = 1.0\n{SATELLITE}[traffic]\nslots = 3.0").traffic.slots == 3


def test_fractions_never_round_into_an_over_commitment():
    tiny = dvnfp.build_request(
        **request_fields() | {"vnfs": [{"cpu": 0.0001, "memory_gb": 0.1 + 0.2, "compute_ms": 0}]}
    )
    assert tiny.vnfs == (dvnfp.Vnf(1, 300, 0),)
    assert scenario({"a": 0.0019}).topology.satellites[0].cpu_millicores == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[[satellites]\n",
            "not valid TOML: Expected ']]' at the end of an array declaration (at line 1, column 13)",
        ),
        ("", "satellites: there must be at least one"),
        ('version = "1"', "version should be a whole number from 1, not '1'"),
        ("version = 2\nnew = 1", "version is 2; the newest that this release reads is 1"),
        (
            SATELLITE.replace("memory_gb", "memory_bg"),
            "satellites #1: unknown key 'memory_bg'; did you mean 'memory_gb'?",
        ),
        (
            SATELLITE.replace("= 1", "= -1"),
            "satellites #1, cpu: should be greater than or equal to 0, not -1",
        ),
        (SATELLITE.replace("= 1", "= nan"), "satellites #1, cpu: should be a finite number, not nan"),
        (SATELLITE.replace("= 1", '= "1"'), "satellites #1, cpu: should be a valid number, not '1'"),
        (SATELLITE * 2, "satellites #2: 'a' is already satellites #1"),
        (SATELLITE + LINK.format("z"), "links #1: unknown satellite 'z'"),
        (SATELLITE + LINK.format("a"), "links #1: both ends are 'a'"),
        (SATELLITE + FAULT + 'satellite = "z"', "faults #1: satellite: unknown satellite 'z'"),
        (SATELLITE + FAULT + 'link = ["a", "a"]', "faults #1: kill needs a satellite, and no link"),
        (
            SATELLITE + "[protocol]\nlease_s = 99",
            "protocol: retry_window_s must be at least lease_s, which is 99.0",
        ),
        (GRID.format(200), "grid: there are 40,000 satellites; the most is 20,000"),
        (SATELLITE + "[traffic]\ncpu = [2, 1]", "traffic, cpu: should be [least, most], not [2, 1]"),
        (
            SATELLITE + "[protocol]\nhold_s = 1",
            "protocol: hold_s must be at least twice reply_timeout_s, which is 2",
        ),
    ],
)
def test_a_bad_scenario(text, message, tmp_path):
    assert complaint(dvnfp.load_scenario, tmp_path / "s.toml", text) == f"s.toml: {message}"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"id": ', "not valid JSON at column 8: Expecting value, found nothing more"),
        ('{"id": "x", "id": "y"}', "the key 'id' is given twice"),
        ("# note", "not valid JSON at column 1: Expecting value, found '# note'"),
        ("[", "this is a JSON array; write one object a line, with nothing around them"),
        ("3", "should be a table of keys and values, not 3"),
        (b"\xe9", "this is not Unicode text; save the file as UTF-8"),
        ({"id": "first"}, "the id 'first' is already on line 1"),
        ({"id": ""}, "id must be 1 to 200 printable characters, not ''"),
        ({"duration": 1}, "unknown key 'duration'; did you mean 'duration_s'?"),
        ({"source": ["bb"]}, "source: unknown satellite 'bb'; did you mean 'b'?"),
        ({"source": ["a"] * 257}, "source has 257 satellites; the most is 256"),
        pytest.param(
            " " * (1 << 24) + "{}", "it has more than 16,777,216 characters, which is the most", id="long"
        ),
        (
            {"source": "a"},
            """source: should be a list of ids in quotes, or {"lat": .., "lon": ..}, not 'a\'""",
        ),
        ({"bandwidth_mbps": [1]}, "bandwidth_mbps has 1 entries; a chain of 1 VNFs needs 2"),
        ({"bandwidth_mbps": [1, float("nan")]}, "bandwidth_mbps #2: should be a finite number, not nan"),
        ({"arrival_s": -1}, "arrival_s: should be greater than or equal to 0, not -1"),
    ],
)
def test_a_bad_trace(line, message, tmp_path):
    line = json.dumps(request_fields() | line) if isinstance(line, dict) else line
    text = (
        json.dumps(request_fields("first")).encode()
        + b"\n"
        + (line if isinstance(line, bytes) else line.encode())
    )
    said = complaint(lambda path: dvnfp.read_trace(path, PAIR.topology), tmp_path / "t.jsonl", text)
    assert said == f"t.jsonl, line 2: {message}"


def test_an_accent_is_the_same_in_either_unicode_form():
    apart, whole = "e\u0301", "\u00e9"
    assert scenario({apart: 1, "b": 1}, f"{whole}-b") == scenario({whole: 1, "b": 1}, f"{apart}-b")
    assert request(apart, apart, whole) == request(whole, whole, apart)


def test_a_file_that_is_too_large_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate((4 << 30) + 1)  # sparse
    with pytest.raises(InputError, match="huge: it is larger than 4,096 MiB"):
        dvnfp.load_scenario(tmp_path / "huge")


def test_a_bad_cluster_file(tmp_path):
    said = complaint(read_cluster, tmp_path / "c.json", '{"satellites": {"s1": {"address": "nowhere"}}}')
    assert said == "c.json: satellites, s1, address: should be HOST:PORT, like 127.0.0.1:50001, not 'nowhere'"


def test_decisions_are_written_as_documented(tmp_path):
    network = scenario({"a": 1, "b": 0}, "a-b:7.25", cloud="b")
    requests = [
        request("r1", destination="b", duration_s=3),
        request("r2", destination="b"),
        request("r3", ""),
    ]
    dvnfp.write_run(tmp_path, dvnfp.evaluate(network, requests, engine="central"))
    common = {"agent": "a", "attempts": 1, "conflicts": 0, "start_s": 0}
    assert json_lines(tmp_path / "decisions.jsonl") == [
        {"id": "r1", "outcome": "edge", "hosts": ["a"], "routes": [["a"], ["a", "b"]], "delay_ms": 58.45}
        | {"end_s": 3, "ended": "completed", **common},
        {"id": "r2", "outcome": "cloud", "hosts": [], "routes": [["a", "b"], ["b"]], "delay_ms": 84.65}
        | {"end_s": None, "site": "cloud", **common},
        {"id": "r3", "outcome": "local", "reason": "uncovered", "agent": None, "attempts": 1, "conflicts": 0},
    ]


def test_a_run_is_never_written_over_anything(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="a run never overwrites"):
        dvnfp.write_run(tmp_path, dvnfp.evaluate(PAIR, []))
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]

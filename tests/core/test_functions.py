"""The functions that are built in, and the steps that a payload takes."""

import gzip
import json

import pytest

from dvnfp import Action, InputError, Placement, read_trace, write_trace
from dvnfp.functions import BUILT_IN
from dvnfp.model.itinerary import itinerary
from dvnfp.vnf_code import VnfCode, kinds_of
from tests.support.build import chain, request, scenario

READINGS = b'{"c": 12.5}\n{"c": 31}\n\n{"c": null}\n{"c": "hot"}\n{"c": true}\n{"c": NaN}\n{"c": -4}\n7\n'


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("c>12.5", b'{"c": 31}\n'),
        ("c >= 12.5", b'{"c": 12.5}\n{"c": 31}\n'),
        ("c<-1e0", b'{"c": -4}\n'),
        ("c==1", b""),
        ("!=0", b"7\n"),
        ("", b"7\n"),
    ],
)
def test_filter_keeps_the_lines_whose_number_meets_the_condition(condition, kept):
    assert BUILT_IN["filter"](READINGS, condition) == kept


def test_readings_may_come_from_windows():
    assert json.loads(BUILT_IN["aggregate"](b"\xef\xbb\xbf1\r\n\r\n3", ""))["mean"] == 2


def test_aggregate_compress_and_checksum():
    assert json.loads(BUILT_IN["aggregate"](READINGS, "c")) == {
        "count": 3,
        "min": -4,
        "mean": 39.5 / 3,
        "max": 31,
    }
    assert json.loads(BUILT_IN["aggregate"](b"", "")) == {"count": 0, "min": None, "mean": None, "max": None}
    assert gzip.decompress(packed := BUILT_IN["compress"](READINGS * 50, "")) == READINGS * 50
    assert len(packed) < len(READINGS) * 2
    digest = b"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # FIPS 180-2's first example
    assert BUILT_IN["checksum"](b"abc", "") == digest + b"\nabc"


@pytest.mark.parametrize(
    ("name", "argument", "payload", "message"),
    [
        ("filter", "hot", b"", "should be like celsius>30"),
        ("filter", "c=>30", b"", "should be like celsius>30"),
        ("filter", "a>1 and b<5", b"", "should be like celsius>30"),
        ("filter", "c>1.2.3", b"", "should be like celsius>30"),
        ("filter", "", b"1\n2,5\n", "line 2 of the payload is not JSON"),
        ("aggregate", "", b"1\n\xe9\n", "line 2 of the payload is not JSON"),
        ("aggregate", "", "1\n".encode("utf-16"), "UTF-16"),
        ("compress", "10", b"", "a level from 0 to 9"),
        ("checksum", "md5", b"", "takes no argument"),
    ],
)
def test_bad_arguments_and_payloads_are_named(name, argument, payload, message):
    with pytest.raises(InputError, match=message):
        BUILT_IN[name](payload, argument)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["f"], "should be like median=mine.py:median"),
        (["f=json:dumps", "f=json:loads"], "given twice"),
        (["filter=json:dumps"], "built in"),
        (["a:b=json:dumps"], "a name should be a letter"),
        (["f=gone.py:f"], "there is no file gone.py"),
        (["f=mine.py"], "it should be FILE.py:name"),
        (["f=json:dump_s"], "did you mean 'dumps'"),
        (["f=math:pi"], "is not a function"),
        (["f=json:JSONDecoder"], "needs a method __call__"),
    ],
)
def test_a_function_that_cannot_be_registered_says_why(flags, message):
    with pytest.raises(InputError, match=message):
        kinds_of(VnfCode.from_flags(flags, [], None, limit_functions=False).functions)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"programs": {"p": "sort 'x"}}, "program 'p': its command cannot be read: no closing quotation"),
        ({"programs": {"p": " "}}, "its command is empty"),
        ({"programs": {"compress": "gzip"}}, "built in"),
        ({"programs": {"f": "cat"}, "functions": {"f": "json:dumps"}}, "a function has that name too"),
        ({"cpu_scale": float("nan")}, "should be above 0"),
    ],
)
def test_a_program_or_a_scale_that_cannot_be_used_says_why(fields, message):
    with pytest.raises(InputError, match=message):
        VnfCode(**fields)


def test_a_trace_keeps_its_functions(tmp_path):
    requests = [chain("r1", "a", "a", "filter:c>1, or so", "")]
    write_trace(tmp_path / "t.jsonl", requests)
    assert read_trace(tmp_path / "t.jsonl", scenario({"a": 1}).topology) == requests
    assert requests[0].vnfs[0].function == "filter:c>1, or so"


def told(steps):
    return [(step.action, step.end, step.edge) for step in steps]


def test_each_edge_that_crosses_anything_sets_its_pace_once():
    placement = Placement(("b", "b"), (("a", "b"), ("b",), ("b", "a", "c")))
    assert told(itinerary(request(vnfs=2), placement)) == [
        (Action.UPLINK, "a", 0),
        (Action.LINK, "b", None),
        (Action.FUNCTION, "b", None),
        (Action.FUNCTION, "b", None),
        (Action.LINK, "a", 2),
        (Action.LINK, "c", None),
        (Action.DOWNLINK, "c", None),
    ]


@pytest.mark.parametrize("vnfs", [0, 2])
def test_the_way_through_the_cloud_may_use_two_gateways(vnfs):
    assert told(itinerary(request(vnfs=vnfs), Placement((), (("a", "b"), ("c",)), "site"))) == [
        (Action.UPLINK, "a", 0),
        (Action.LINK, "b", None),
        (Action.TO_CLOUD, "site", None),
        *[(Action.FUNCTION, "site", None)] * vnfs,
        (Action.FROM_CLOUD, "c", vnfs or None),
        (Action.DOWNLINK, "c", None),
    ]

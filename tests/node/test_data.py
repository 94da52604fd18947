"""Payloads through real daemons: a square with two ways round, and a cloud behind its corners."""

import base64
import gzip
import json
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from dvnfp import Action, Fault, InputError, Outcome, verify_run
from dvnfp.limits import MAX_PAYLOAD_BYTES, MAX_STREAMS
from dvnfp_client import DeliveryError
from dvnfp_client.remote.injector import act_on_satellites
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import data_pb2, data_pb2_grpc, peer_pb2
from tests.support import ROOT
from tests.support.build import BRISK, chain, request, request_fields, scenario
from tests.support.cluster import all_ready
from tests.support.processes import dvnfp, json_lines, members, refusal, wait_for, write_json_lines

SQUARE = scenario({"a": 0, "b": 4, "c": 0, "d": 4}, "a-b b-c a-d:11 d-c:11", cloud="b d", protocol=BRISK)
FUNCTIONS = {
    "unruly": f"{ROOT}/tests/support/functions.py:unruly",
    "median": f"{ROOT}/examples/median.py:median",
}
READINGS = b"".join(b'{"celsius": %d}\n' % degrees for degrees in range(40))
HOT = b"".join(b'{"celsius": %d}\n' % degrees for degrees in range(31, 40))


pytestmark = [pytest.mark.live, pytest.mark.dvnfp(SQUARE, functions=FUNCTIONS, metrics=True)]


def way(delivery):
    return " ".join(stamp.function.partition(":")[0] or stamp.place for stamp in delivery.trace)


def test_filter_and_compress_on_the_edge_and_through_the_cloud_and_again_after_healing(client):
    functions = "filter:celsius>30", "compress"
    outcomes = [
        client.submit(chain(name, "a", "c", *functions, cpu=cpu)).outcome
        for name, cpu in (("edge", 1), ("cloud", 5))
    ]
    assert outcomes == [Outcome.EDGE, Outcome.CLOUD]

    def check(middle):  # in the cloud, only the way back is ever cut
        ways = {
            "edge": f"a {middle} filter compress c c",
            "cloud": f"a b cloud filter compress {middle} c c",
        }
        for name, expected in ways.items():
            delivery = client.send(name, READINGS)
            assert (gzip.decompress(delivery.payload), way(delivery)) == (HOT, expected)
            assert delivery.delay_ms >= delivery.predicted_delay_ms

    check("b")
    client.inject(Fault(action="cut", link=("b", "c")))
    wait_for(
        lambda: all((d := client.look_up(name)[0].decision).running and d.moves for name in ("edge", "cloud"))
    )
    check("d")


def test_a_payload_that_meets_a_dead_link_says_how_far_it_got(client):
    client.submit(request("stranded", "a", "c"))
    client.send("stranded", READINGS)  # so that the client knows the ingress, and need not ask c
    client.inject(Fault(action="pause", satellite="c"))
    with pytest.raises(DeliveryError, match="the link from b to c is down") as stopped:
        client.send("stranded", READINGS)
    client.inject(Fault(action="resume", satellite="c"))
    assert [stamp.place for stamp in stopped.value.trace] == ["a", "b", "b"]


def test_no_step_is_quicker_than_its_term_of_equation_24(client):
    client.submit(request("plain", "a", "c", vnfs=2))
    delivery = client.send("plain", b"")
    steps = [
        (b.action, b.elapsed_ms - a)
        for a, b in zip([0, *(s.elapsed_ms for s in delivery.trace)], delivery.trace, strict=False)
    ]
    terms_ms = {Action.UPLINK: 13.1, Action.LINK: 10, Action.FUNCTION: 25, Action.DOWNLINK: 13.1}

    assert all(took_ms >= terms_ms[action] for action, took_ms in steps)
    assert sum(terms_ms[action] for action, _ in steps) == pytest.approx(delivery.predicted_delay_ms)


def test_a_flow_is_held_to_its_bandwidth_however_many_send(client):
    client.submit(request("slow", "a", "c", mbps=[100, 0.8]))
    began_s = time.monotonic()
    with ThreadPoolExecutor(4) as pool:
        deliveries = list(pool.map(lambda n: client.send("slow", bytes([n]) * 20_000), range(4)))
    assert [delivery.payload[-1] for delivery in deliveries] == [0, 1, 2, 3]
    assert time.monotonic() - began_s >= 4 * 20_000 * 8 / 800_000
    with pytest.raises(DeliveryError, match=r"at its reserved 0.8 Mbps, the payload needs 20.0 s"):
        client.send("slow", bytes(2_000_000), timeout_s=15)


def test_a_flood_is_refused_past_its_limit_and_holds_up_no_placement(client):
    client.submit(request("flooded", "a", "c", mbps=[0.1, 0.1]))
    wire, stub = (
        data_pb2.SendRequest(id="flooded", payload=bytes(100_000)),
        client._connections.data_stubs["a"],
    )
    calls = [stub.Send.future(wire, timeout=3000) for _ in range(MAX_STREAMS + 20)]
    wait_for(lambda: sum(call.done() for call in calls) >= 20)

    assert client.submit(request("meanwhile", "a", "c")).outcome is Outcome.EDGE
    assert client.send("meanwhile", b"x").payload == b"x"
    assert sum(call.done() and call.code() is grpc.StatusCode.RESOURCE_EXHAUSTED for call in calls) == 20
    for call in calls:
        call.cancel()

    def is_free_again():
        with suppress(DeliveryError):
            return client.send("flooded", b"x", timeout_s=5)

    wait_for(is_free_again)  # the flood itself would have taken over eight minutes


def test_a_function_that_goes_wrong_fails_that_payload_alone(client):
    client.submit(chain("own", "a", "c", "unruly:!"))
    complaints = {
        b"hang": "it was stopped after 5.03 s",
        b"raise": "line 11: RuntimeError: not this one",
        b"die": "its process ended with status 7: farewell",
        b"exit": "line 16: SystemExit: 3",
        b"text": "it returned str, not bytes",
        b"swell": "it gave 3,145,728 bytes; the most is 2,097,152",
    }
    with ThreadPoolExecutor(6) as pool:
        sent = {payload: pool.submit(client.send, "own", payload) for payload in complaints}
        assert client.send("own", b"fine").payload == b"FINE!"
    for payload, complaint in complaints.items():
        assert str(sent[payload].exception()).endswith(f"VNF 1, 'unruly:!' at b: {complaint}")
    assert client.send("own", b"still").payload == b"STILL!"
    assert not client.look_up("own")[0].decision.moves


@pytest.mark.parametrize(
    ("function", "hint"),
    [
        ("compres", "did you mean 'compress'"),
        ("os:system", "it has filter, "),
        ("examples/median.py:median", "it has filter, "),
    ],
)
def test_a_request_can_name_only_what_the_daemon_has(client, function, hint):
    with pytest.warns(UserWarning, match=f"so data will fail at its VNF; {hint}"):
        client.submit(chain(function, "a", "c", function))
    with pytest.raises(DeliveryError, match=f"none of that name is there; {hint}"):
        client.send(function, b"")


def test_what_is_unknown_or_over_takes_no_payload(client):
    client.submit(request("local", "a", "c", max_delay_ms=1))
    client.submit(request("released", "a", "c"))
    client.send("released", b"x")
    client.release("released")
    for name, why in (
        ("nothing", "no satellite knows"),
        ("local", r"went local \(deadline"),
        ("released", "has been released"),
    ):
        with pytest.raises(InputError, match=why):
            client.send(name, b"x")
        call = client._connections.data_stubs["a"].Send.future(data_pb2.SendRequest(id=name), timeout=30)
        assert call.code() is (
            grpc.StatusCode.NOT_FOUND if name == "nothing" else grpc.StatusCode.FAILED_PRECONDITION
        )
    with pytest.raises(InputError, match="the most is 2,097,152"):
        client.send("released", bytes(MAX_PAYLOAD_BYTES + 1))


def test_a_dead_cloud_shows_and_can_be_started_again(client):
    client.submit(chain("down", "a", "c", "", cpu=5))
    act_on_satellites(client._connections, "kill", ["cloud"])
    assert client.status().cloud_up is False
    with pytest.raises(DeliveryError, match=r"cloud|waits to be placed again"):
        client.send("down", b"x")
    act_on_satellites(client._connections, "start", ["cloud"])
    wait_for(lambda: all_ready(client) and client.look_up("down")[0].decision.running)
    assert (client.status().cloud_up, client.send("down", b"x").payload) == (True, b"x")


def test_a_placement_whose_ingress_is_dead_is_not_called_unknown(client):
    client.submit(request("orphan", "c", "c", duration_s=60))
    client.inject(Fault(action="kill", satellite="c"))
    with pytest.raises(DeliveryError, match="unknown to the satellites that answer; c: "):
        client.send("orphan", b"x")
    client.inject(Fault(action="start", satellite="c"))


def test_an_owner_carries_nothing_that_it_does_not_hold(client):
    placement = client.submit(real := request("real", "a", "c")).placement
    fields = {
        "claim": peer_pb2.Claim(id="real", agent="a", keeper="a"),
        "request": codec.encode_request(real),
        "placement": codec.encode_placement(placement),
    }
    carry = data_pb2_grpc.CarrierServiceStub(client._connections._channels["b"]).Carry

    assert carry(data_pb2.Parcel(**fields, done=1), timeout=30).failure.endswith(
        "before the payload had passed b"
    )
    for wrong in data_pb2.Parcel(), *(data_pb2.Parcel(**fields, done=done) for done in (0, 2, 3, 99)):
        assert carry.future(wrong, timeout=30).code() is grpc.StatusCode.INVALID_ARGUMENT


def test_by_hand(client, dvnfp_cluster, tmp_path):
    ends = "--source", "a", "--destination", "c", "--bandwidth-mbps", 5, "--cluster", dvnfp_cluster
    dvnfp(
        "submit", "--id", "hand", "--vnf", "1,2,25,filter:celsius>30", "--vnf", "1,2,25,median:celsius", *ends
    )
    (tmp_path / "readings").write_bytes(READINGS)

    said = dvnfp("send", "hand", tmp_path / "readings", "--cluster", dvnfp_cluster).stdout
    assert ("median:celsius at b" in said, said.splitlines()[-1]) == (True, '{"celsius": 35}')
    flags = "--text", '{"celsius": 50}', "--json", "--out", tmp_path / "out", "--cluster", dvnfp_cluster
    answer = json.loads(dvnfp("send", "hand", *flags).stdout)
    assert (
        base64.b64decode(answer["payload_base64"]) == (tmp_path / "out").read_bytes() == b'{"celsius": 50}\n'
    )
    assert refusal("send", "hand", *flags).endswith("it already exists; name a new file")
    assert (
        "line 1 of the payload is not JSON"
        in dvnfp("send", "hand", "--text", "?", "--cluster", dvnfp_cluster, status=1).stderr
    )


def test_probes_measure_every_placement(client, dvnfp_cluster, tmp_path):
    rows = [request_fields(f"r{n}", "a d", "c", duration_s=600) for n in range(10)] + [
        request_fields("far", "", "c")
    ]
    trace = write_json_lines(tmp_path / "trace.jsonl", rows)
    said = dvnfp(
        "traffic", "--probe", "--trace", trace, "--out", tmp_path / "run", "--cluster", dvnfp_cluster
    ).stdout
    *placed, local = json_lines(tmp_path / "run" / "decisions.jsonl")

    assert {d["outcome"] for d in placed} == {"edge", "cloud"}
    assert all(d["measured_delay_ms"] >= d["delay_ms"] for d in placed)
    assert ("measured_delay_ms" in local, "10 came out, 0 did not" in said) == (False, True)
    assert "Measured and predicted delay" in (tmp_path / "run" / "report.html").read_text()
    assert verify_run(tmp_path / "run").violations == ()


def test_the_scrape_configuration_leads_to_each_daemons_metrics(client, dvnfp_cluster):
    (job,) = yaml.safe_load((dvnfp_cluster.parent / "prometheus.yml").read_text())["scrape_configs"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def total(name, **labels):
        texts = [
            direct.open(f"http://{each['targets'][0]}/metrics").read().decode()
            for each in job["static_configs"]
        ]
        samples = [
            s for text in texts for family in text_string_to_metric_families(text) for s in family.samples
        ]
        return sum(
            s.value for s in samples if s.name == f"dvnfp_{name}" and labels.items() <= s.labels.items()
        )

    def counts():
        decisions = [total("decisions_total", outcome=outcome) for outcome in Outcome]
        return [
            *decisions,
            total("decision_duration_seconds_count"),
            total("payload_steps_total", action="function"),
        ]

    before = counts()
    client.submit(request("counted", "a d", "c", vnfs=2))
    client.submit(chain("below", "a", "c", "", cpu=5))
    client.submit(request("late", "a d", "c", max_delay_ms=1))
    for name in "counted", "below":
        client.send(name, b"x")

    assert [each.get("labels") for each in job["static_configs"]] == [
        *({"satellite": s} for s in "abcd"),
        None,
    ]
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [1, 1, 1, 3, 3]
    assert (total("cpu_reserved_cores"), total("memory_capacity_bytes"), total("link_up")) == (2, 16e9, 8)
    assert total("cloud_link_reserved_bytes_per_second") == 2 * 125_000


def test_every_family_of_metrics_is_ours_or_one_that_the_manual_names(dvnfp_cluster):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = direct.open(f"http://{members(dvnfp_cluster)['b']['metrics']}/metrics").read().decode()
    families = list(text_string_to_metric_families(text))
    assert {family.name.partition("_")[0] for family in families} == {"dvnfp", "process", "python"}
    assert all(family.documentation for family in families)

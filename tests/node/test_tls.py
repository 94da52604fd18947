"""Under mutual TLS, a caller is who its certificate says."""

import json
import shutil

import grpc
import pytest

from dvnfp import Fault, Outcome
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client import Client, launch
from dvnfp_proto.model_codec import encode_placement, encode_request
from dvnfp_proto.tls import Identity, open_channel, read_identity
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc, data_pb2, data_pb2_grpc, peer_pb2, peer_pb2_grpc
from tests.support.build import chain, request, scenario
from tests.support.cluster import all_ready
from tests.support.processes import dvnfp, members, refusal, wait_for
from tests.support.streams import own, streamed

pytestmark = pytest.mark.live

LINE = scenario({"a": 0, "b": 0, "c": 1}, "a-b b-c", cloud="b")
Code = grpc.StatusCode


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    (folder / "line.toml").write_text(format_scenario(LINE))
    for name in "certs", "strangers":
        dvnfp("certs", "line.toml", "--out", name, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def cluster_file(folder):
    with launch(LINE, folder / "sky", tls=folder / "certs", functions=own("Counting")) as cluster_file:
        yield cluster_file


def identity(folder, name):
    return read_identity(folder / name, None if name.endswith("client") else name[-1])


def outcome(cluster_file, caller, call, *, believed="b"):
    """Of a call to the daemon of b."""
    with open_channel(members(cluster_file)["b"]["address"], believed, caller) as channel:
        try:
            call(channel)
        except grpc.RpcError as error:
            return error.code()
    return Code.OK


def status(channel):
    client_pb2_grpc.AgentServiceStub(channel).GetStatus(pb.GetStatusRequest(), timeout=30)


def test_placing_and_faults_work_as_without_it(cluster_file):
    with Client(cluster_file) as client:
        assert client.submit(request(destination="c")).outcome is Outcome.EDGE
        for action in "kill", "start":
            client.inject(Fault(action=action, satellite="b"))
        wait_for(lambda: all_ready(client))
    assert (
        json.loads(dvnfp("status", "--json", "--cluster", cluster_file).stdout)["satellites"]["c"]["cpu_used"]
        == 1
    )


@pytest.mark.parametrize("caller", ["certs/client", "certs/c"])
def test_nobody_else_can_speak_as_a_satellite(folder, cluster_file, caller):
    def link_as_a(channel):
        hello = peer_pb2.Frame(hello=peer_pb2.Hello(satellite="a"))
        list(peer_pb2_grpc.PeerServiceStub(channel).Link(iter([hello]), timeout=30))

    assert outcome(cluster_file, identity(folder, caller), link_as_a) is Code.PERMISSION_DENIED
    assert outcome(cluster_file, identity(folder, "certs/a"), link_as_a) is Code.INVALID_ARGUMENT  # no digest


def test_data_goes_through_the_cloud_and_only_the_right_daemon_can_hand_it_on(folder, cluster_file):
    with Client(cluster_file) as client:
        placement = client.submit(big := chain("big", "a", "c", "", cpu=2)).placement
        assert (placement.site, client.send("big", b"data").payload) == ("cloud", b"data")
        client.release("big")
    fields = {"request": encode_request(big), "placement": encode_placement(placement)}

    def outcomes(done):
        parcel = data_pb2.Parcel(claim=peer_pb2.Claim(agent="a", keeper="a"), done=done, **fields)
        callers = (
            identity(folder, "certs/a"),
            read_identity(folder / "certs/cloud", ""),
            identity(folder, "certs/client"),
        )
        return [
            outcome(cluster_file, c, lambda to: data_pb2_grpc.CarrierServiceStub(to).Carry(parcel, 30))
            for c in callers
        ]

    assert outcomes(done=1) == [Code.OK, Code.PERMISSION_DENIED, Code.PERMISSION_DENIED]
    assert outcomes(done=4) == [Code.PERMISSION_DENIED, Code.OK, Code.PERMISSION_DENIED]


def test_a_stream_and_a_classs_state_go_only_from_one_daemon_to_the_next(folder, cluster_file):
    with Client(cluster_file) as client:
        placement = client.submit(counted := chain("counted", "a", "c", "counting", cpu=2)).placement
        assert (client.send("counted", b"x").payload, streamed(client, "counted", [b"y"])) == (
            b"1 x",
            [b"2 y"],
        )
        client.release("counted")
    claim = peer_pb2.Claim(id="counted", agent="a", keeper="a")
    parcel = data_pb2.Parcel(
        claim=claim, request=encode_request(counted), placement=encode_placement(placement), done=1
    )
    frame = data_pb2.StreamFrame(header=data_pb2.StreamHeader(id="counted", token="t"), parcel=parcel)
    stub = data_pb2_grpc.CarrierServiceStub
    for call in (
        lambda channel: list(stub(channel).Forward(iter([frame]), 30)),
        lambda channel: stub(channel).MoveState(data_pb2.StateOrder(caller="a"), 30),
        lambda channel: stub(channel).Holds(data_pb2.HoldsRequest(claims=[claim]), 30),
    ):
        for caller in "certs/c", "certs/client":
            assert outcome(cluster_file, identity(folder, caller), call) is Code.PERMISSION_DENIED


def test_a_satellite_can_make_none_of_a_clients_calls(folder, cluster_file):
    of_data = (data_pb2.DESCRIPTOR.services_by_name[name] for name in ("DataService", "UsageService"))
    services = *pb.DESCRIPTOR.services_by_name.values(), *of_data
    for path in [f"/{service.full_name}/{method.name}" for service in services for method in service.methods]:

        def call(channel, path=path):
            list(channel.stream_stream(path)(iter([b""]), timeout=30))

        assert outcome(cluster_file, identity(folder, "certs/a"), call) is Code.PERMISSION_DENIED, path


def test_only_the_right_certificates_connect(folder, cluster_file):
    ours, theirs = identity(folder, "certs/client"), identity(folder, "strangers/client")
    forged = Identity(folder, ours.authority, theirs.certificate, theirs.key)

    assert outcome(cluster_file, ours, status) is Code.OK
    assert [outcome(cluster_file, caller, status) for caller in (None, theirs, forged)] == [
        Code.UNAVAILABLE
    ] * 3
    assert outcome(cluster_file, ours, status, believed="a") is Code.UNAVAILABLE


def test_a_daemon_says_what_is_wrong_with_its_certificate(folder):
    def said(tls):
        return refusal(
            "line.toml", "--id", "a", "--cluster", "-", "--tls", tls, program="dvnfp-node", cwd=folder
        )

    shutil.copytree(folder / "certs" / "a", folder / "mixed")
    shutil.copy(folder / "certs" / "b" / "key.pem", folder / "mixed")
    assert said("certs/b") == "dvnfp-node: certs/b/cert.pem: it is not that of 'a'"
    assert said("mixed").endswith("are damaged, or do not belong together")
    assert "certs/ca.pem: cannot read it" in said("certs")


def test_certificates_are_private_and_never_replaced(folder):
    assert (folder / "certs").stat().st_mode & 0o777 == 0o700
    assert "certificates are never replaced" in refusal("certs", "--out", folder / "certs")

"""The wire API, as a client in another language would meet it."""

import re
from contextlib import suppress

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from dvnfp_proto.transport import CHANNEL_OPTIONS
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import client_pb2_grpc, model_pb2, peer_pb2, peer_pb2_grpc
from dvnfp_pytest.logs import Logs
from tests.support.cluster import reported_use
from tests.support.processes import members

pytestmark = pytest.mark.live

Code = grpc.StatusCode


@pytest.fixture
def channel(dvnfp_cluster, client):
    with grpc.insecure_channel(members(dvnfp_cluster)["s1"]["address"], CHANNEL_OPTIONS) as channel:
        yield channel


@pytest.fixture
def s1(channel):
    return client_pb2_grpc.AgentServiceStub(channel)


def wire_request(**changes):
    fields = {
        "source": ["s1"],
        "destination": ["s2"],
        "vnfs": [{"cpu_millicores": 1000}],
        "bandwidth_kbps": [1, 1],
    }
    return model_pb2.Request(**{"id": "r1"} | fields | changes)


def failure(call):
    with pytest.raises(grpc.RpcError) as raised:
        call()
    return raised.value.code(), raised.value.details()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"id": ""}, "id must be 1 to 200 printable characters"),
        ({"destination": ["s13"]}, "destination: unknown satellite 's13'"),
        ({"vnfs": [{"memory_mb": -1}]}, "memory_mb should be from 0"),
        ({"bandwidth_kbps": [1, 2**62]}, "bandwidth_kbps should be from 0"),
        ({"bandwidth_kbps": [1]}, "a chain of 1 VNFs needs 2"),
        ({"duration_us": 0}, "the duration must be at least a microsecond"),
        ({"arrival_us": 2**60}, "s from now"),
    ],
)
def test_a_bad_request_is_invalid_and_changes_nothing(s1, client, changes, cause):
    bad = wire_request(**changes)
    alone = failure(lambda: s1.Submit(pb.SubmitRequest(run="bad", request=bad)))
    batch = pb.SubmitStreamRequest(run="bad", requests=[wire_request(id="good"), bad])
    # Often, since the refusal races the stream's first pulse.
    streamed = [failure(lambda: list(s1.SubmitStream(iter([batch]), timeout=30))) for _ in range(20)]

    assert {(code, cause in details) for code, details in (alone, *streamed)} == {
        (Code.INVALID_ARGUMENT, True)
    }
    assert (reported_use(client), client.look_up(run="bad")) == ({}, [])


def test_a_stream_answers_everything_and_then_ends(s1):
    requests = [wire_request(id=f"r{n}") for n in range(60)] + [wire_request(id="r0", destination=["s3"])]
    batches = (pb.SubmitStreamRequest(run="stream", requests=[request]) for request in requests)
    answers = [answer for response in s1.SubmitStream(batches) for answer in response.answers]

    assert sorted(a.decision.id for a in answers if a.HasField("decision")) == sorted(
        f"r{n}" for n in range(60)
    )
    assert [a.taken_id for a in answers if a.HasField("taken_id")] == ["r0"]


def test_releasing_what_is_not_there(s1):
    assert failure(lambda: s1.Release(pb.ReleaseRequest(id="never")))[0] is Code.NOT_FOUND
    assert failure(lambda: s1.Release(pb.ReleaseRequest()))[0] is Code.INVALID_ARGUMENT


@pytest.mark.parametrize(
    ("satellite", "cause"), [("s7", "expects no link from 's7'"), ("s4", "different scenarios")]
)
def test_only_a_neighbour_in_the_same_scenario_gets_a_link(channel, client, satellite, cause):
    hello = peer_pb2.Frame(hello=peer_pb2.Hello(satellite=satellite, scenario_digest="another"))
    code, details = failure(lambda: list(peer_pb2_grpc.PeerServiceStub(channel).Link(iter([hello]))))

    assert (code, cause in details) == (Code.INVALID_ARGUMENT, True)
    assert all(link.up for link in client.status().links)


def test_health_and_reflection(channel):
    reply = health_pb2_grpc.HealthStub(channel).Check(
        health_pb2.HealthCheckRequest(service="dvnfp.v1.AgentService")
    )
    reflected = ProtoReflectionDescriptorDatabase(channel)

    assert reply.status == health_pb2.HealthCheckResponse.SERVING
    assert {"dvnfp.v1.AgentService", "dvnfp.v1.PeerService"} < set(reflected.get_services())
    assert reflected.FindFileContainingSymbol("dvnfp.v1.Hold").name == "dvnfp_proto/v1/peer.proto"


def test_a_stream_takes_only_what_its_satellite_covers(s1):
    batch = pb.SubmitStreamRequest(requests=[wire_request(source=["s2"])])
    code, details = failure(lambda: list(s1.SubmitStream(iter([batch]))))
    assert (code, "it does not list 's1'" in details) == (grpc.StatusCode.INVALID_ARGUMENT, True)


def test_callers_that_go_away_leave_nothing_in_the_log(s1, client, dvnfp_cluster):
    logs = Logs(dvnfp_cluster)
    s1.Submit(pb.SubmitRequest(request=wire_request()))
    for turn in range(600):
        scope, timeout_s = (pb.SCOPE_HERE, pb.SCOPE_EVERYWHERE)[turn % 10 == 0], 0.0002 * (1 + turn % 17)
        with suppress(grpc.RpcError):
            list(s1.LookUp(pb.LookUpRequest(scope=scope), timeout_s))
        with suppress(grpc.RpcError):
            list(s1.Watch(pb.WatchRequest(scope=scope), timeout_s))
    assert client.look_up()
    assert not re.search("Traceback|WARNING|ERROR", lines := logs.new_lines()), lines

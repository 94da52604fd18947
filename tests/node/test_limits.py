"""Past a limit, a daemon refuses clearly and goes on."""

import grpc
import pytest

from dvnfp import Fault, Reason
from dvnfp.limits import MAX_MESSAGE_BYTES, MAX_QUEUED, MAX_WAITING
from dvnfp_client import Client, launch
from dvnfp_node.agent.backlog import Backlog
from dvnfp_proto.model_codec import encode_request
from dvnfp_proto.v1 import client_pb2 as pb
from tests.support.build import request, scenario

pytestmark = pytest.mark.live

# So patient that what is sent to a frozen neighbour stays in flight.
PATIENT = {"reply_timeout_s": 100, "hold_s": 200, "lease_s": 200, "retry_window_s": 200}
PAIR = scenario({"a": 0, "b": 1}, "a-b", protocol=PATIENT | {"decision_limit_s": 200, "suspect_after_s": 200})


@pytest.fixture(scope="module")
def client():
    with launch(PAIR) as cluster_file, Client(cluster_file) as client:
        yield client


def test_a_message_that_is_too_large_is_refused(client):
    with pytest.raises(grpc.RpcError) as raised:
        client._connections.stubs["a"].Submit(pb.SubmitRequest(run="x" * MAX_MESSAGE_BYTES))
    assert raised.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    assert client.status().satellites["a"].ready


def test_too_many_requests_are_refused_one_by_one_and_a_retry_is_not(client):
    stub, wire = client._connections.stubs["b"], encode_request(request(source="a b", vnfs=0))
    wire.ClearField("arrival_us")
    most = PAIR.protocol.max_in_flight + MAX_WAITING
    batch = pb.SubmitStreamRequest(requests=[wire] * (most + 3))
    for each, number in zip(batch.requests, [*range(most + 1), 0, most + 1], strict=True):
        each.id = f"r{number}"
    client.inject(Fault(action="pause", satellite="a"))  # their registrar
    stream = stub.SubmitStream(iter([batch]))

    answers = next(response.answers for response in stream if response.answers)
    assert [answer.refused_id for answer in answers] == [f"r{most}", f"r{most + 1}"]
    with pytest.raises(grpc.RpcError, match="b is overloaded") as raised:
        stub.Submit(pb.SubmitRequest(run="another", request=wire))
    assert raised.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    assert client.submit(request("by hand", "b", "b")).reason is Reason.OVERLOADED


def test_calls_that_come_faster_than_a_daemon_takes_them_are_answered_and_never_cancelled():
    with launch(scenario({"a": 0})) as cluster_file, Client(cluster_file) as client:
        stub, wire = client._connections.stubs["a"], encode_request(request(vnfs=0))
        wire.ClearField("arrival_us")
        client.status()  # so that the channel is open
        client.inject(Fault(action="pause", satellite="a"))
        calls = [stub.Submit.future(pb.SubmitRequest(run=f"{n}", request=wire)) for n in range(4000)]
        client.inject(Fault(action="resume", satellite="a"))
        assert {call.code() for call in calls} - {grpc.StatusCode.RESOURCE_EXHAUSTED} == {grpc.StatusCode.OK}


def test_a_queue_that_nobody_reads_is_dropped():
    backlog = Backlog()
    backlog.put(*range(MAX_QUEUED))
    assert not backlog.overflowed.is_set()
    backlog.put("one too many")
    assert (backlog.overflowed.is_set(), backlog._items) == (True, [])

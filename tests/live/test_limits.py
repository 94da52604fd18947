"""Past a limit, a daemon refuses clearly and goes on."""

import grpc
import pytest

from dvnfp import Fault, Reason
from dvnfp.limits import MAX_IN_FLIGHT, MAX_MESSAGE_BYTES, MAX_QUEUED
from dvnfp_client import Client, launch
from dvnfp_node.backlog import Backlog
from dvnfp_proto.model_codec import encode_request
from dvnfp_proto.v1 import client_pb2 as pb
from tests.support.build import request, scenario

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


def test_too_many_requests_in_flight_are_refused_one_by_one(client):
    stub, wire = client._connections.stubs["b"], encode_request(request(source="a b", vnfs=0))
    wire.ClearField("arrival_us")
    batch = pb.SubmitStreamRequest(requests=[wire] * (MAX_IN_FLIGHT + 1))
    for number, each in enumerate(batch.requests):
        each.id = f"r{number}"
    client.inject(Fault(action="pause", satellite="a"))  # their registrar
    stream = stub.SubmitStream(iter([batch]))

    assert next(a for response in stream for a in response.answers).refused_id == f"r{MAX_IN_FLIGHT}"
    with pytest.raises(grpc.RpcError, match="b is at its limit of 10,000 requests in flight") as raised:
        stub.Submit(pb.SubmitRequest(run="another", request=wire))
    assert raised.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    assert client.submit(request("by hand", "b", "b")).reason is Reason.OVERLOADED


def test_a_queue_that_nobody_reads_is_dropped():
    backlog = Backlog()
    backlog.put(*range(MAX_QUEUED))
    assert not backlog.overflowed.is_set()
    backlog.put("one too many")
    assert (backlog.overflowed.is_set(), backlog._items) == (True, [])

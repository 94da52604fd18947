"""Different requests under one id, on daemons."""

import grpc
import pytest

from dvnfp import Ending
from dvnfp_client import Client, launch
from dvnfp_proto.model_codec import encode_request
from dvnfp_proto.v1 import client_pb2 as pb
from tests.support.build import request, scenario
from tests.support.cluster import all_ready, reported_use
from tests.support.processes import wait_for

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ring")


@pytest.fixture(scope="module")
def ring(folder):
    flown = scenario(dict.fromkeys(("s1", "s2", "s3", "s4"), 4), "s1-s2 s2-s3 s3-s4 s4-s1")
    with launch(flown, folder) as cluster_file, Client(cluster_file) as client:
        yield client


def submit_to(client, satellite, chain, run):
    wire = pb.SubmitRequest(run=run, request=encode_request(chain))
    wire.request.ClearField("arrival_us")
    return client._connections.stubs[satellite].Submit(wire, 30)


def test_an_agent_that_does_not_cover_the_first_refuses_the_second_and_no_link_suffers(ring, folder):
    first = ring.submit(request("r1", "s1", "s3"), run="one")
    with pytest.raises(grpc.RpcError) as refused:
        submit_to(ring, "s2", request("r1", "s1 s2", "s4"), "one")

    assert refused.value.code() is grpc.StatusCode.ALREADY_EXISTS
    assert [report.decision for report in ring.look_up("r1", run="one")] == [first]
    assert all_ready(ring)
    logs = [path.read_text() for path in folder.rglob("*.log")]
    assert (len(logs) >= 4, [log for log in logs if "is down" in log or "dropped" in log]) == (True, [])
    ring.release("r1", run="one")


def test_a_second_that_is_placed_and_released_does_not_hide_the_first(ring):
    first = ring.submit(request("r1", "s2", "s3"), run="two")
    submit_to(ring, "s1", request("r1", "s1 s2", "s1"), "two")
    look_up = pb.LookUpRequest(run="two")
    wait_for(lambda: next(ring._connections.stubs["s1"].LookUp(look_up)).reports[0].decision.ended)

    assert [report.decision for report in ring.look_up("r1", run="two")] == [first]
    assert ring.send("r1", b"still here", run="two").payload == b"still here"
    released = ring.release("r1", run="two")
    assert (released.start_us, released.ended) == (first.start_us, Ending.RELEASED)
    wait_for(lambda: reported_use(ring) == {})

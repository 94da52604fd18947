"""One address is enough: a satellite passes a client's calls on over its links."""

import grpc
import pytest

from dvnfp import Fault
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import client_pb2 as pb
from dvnfp_proto.v1 import model_pb2
from tests.support.build import request, scenario
from tests.support.orbits import between_points, eight
from tests.support.processes import TIMEOUT_S, wait_for

RING = scenario(dict.fromkeys("abcde", 4), "a-b b-c c-d d-e e-a")
EVERYWHERE, Code = pb.SCOPE_EVERYWHERE, grpc.StatusCode

pytestmark = [pytest.mark.live, pytest.mark.dvnfp(RING)]


@pytest.fixture
def far(client):
    """It covers no request here."""
    return client._connections.stubs["e"]


def submit(stub, chain):
    wire = pb.SubmitRequest(request=codec.encode_request(chain))
    wire.request.ClearField("arrival_us")
    return codec.decode_decision(stub.Submit(wire, TIMEOUT_S).decision)


def found(stub, **wanted):
    responses = list(stub.LookUp(pb.LookUpRequest(**wanted), TIMEOUT_S))
    return [r.request.id for each in responses for r in each.reports], dict(
        responses[-1].unanswered if responses else {}
    )


def refusal(call, *arguments):
    with pytest.raises(grpc.RpcError) as raised:
        call(*arguments)
    return raised.value.code(), raised.value.details()


def test_a_chain_is_placed_watched_and_released_through_a_satellite_that_does_not_cover_it(client, far):
    watch = far.Watch(pb.WatchRequest(scope=EVERYWHERE), TIMEOUT_S)
    assert next(watch) == pb.WatchResponse()
    placed = submit(far, chain := request("r1", "b c", "c"))
    assert (placed.running, placed.agent in "bc") == (True, True)
    assert submit(far, chain) == placed == client.submit(chain)
    assert refusal(submit, far, request("r1", "b c", "d"))[0] is Code.ALREADY_EXISTS
    assert found(far, id="r1") == found(far, scope=EVERYWHERE) == (["r1"], {})
    assert found(far) == found(far, id="r1", scope=pb.SCOPE_HERE) == ([], {})
    assert refusal(far.Release, pb.ReleaseRequest(id="r1", scope=pb.SCOPE_HERE))[0] is Code.NOT_FOUND

    assert far.Release(pb.ReleaseRequest(id="r1"), TIMEOUT_S).decision.ended == model_pb2.ENDING_RELEASED
    assert {satellite.cpu_used for satellite in client.status().satellites.values()} == {0}
    submit(far, request("last", "c", "c"))
    told = []
    while ("last", 0) not in told:
        told += [(report.request.id, report.decision.ended) for report in next(watch).reports]
    watch.cancel()
    assert told == [("r1", 0), ("r1", model_pb2.ENDING_RELEASED), ("last", 0)]


@pytest.mark.parametrize("action", ["kill", "pause"])
def test_it_fails_over_and_names_those_that_do_not_answer(client, far, action):
    client.inject(Fault(action=action, satellite="b"))
    assert submit(far, request("r1", "b c", "c")).agent == "c"
    assert found(far, scope=EVERYWHERE) == (["r1"], {"b": "it is out of reach"})
    assert refusal(submit, far, request("r2", "b", "c")) == (
        Code.UNAVAILABLE,
        "no satellite that covers its source took it: b: it is out of reach",
    )
    assert refusal(far.Release, pb.ReleaseRequest(id="r3")) == (
        Code.UNAVAILABLE,
        "cannot release 'r3': b: it is out of reach",
    )


def test_a_watch_hears_after_a_partition_what_it_has_missed(client, far):
    watch = far.Watch(pb.WatchRequest(run="", scope=EVERYWHERE), TIMEOUT_S)
    next(watch)
    for link in "ab", "bc":
        client.inject(Fault(action="cut", link=tuple(link)))
    wait_for(lambda: dict(next(watch).unanswered) == {"b": "it is out of reach"})
    client.submit(request("elsewhere", "b", "b"), run="another")
    client.submit(request("r1", "b", "b"))
    client.inject(Fault(action="mend", link=("a", "b")))
    response = next(each for each in watch if each.reports)
    watch.cancel()
    assert [report.request.id for report in response.reports] == ["r1"]


def test_a_look_up_of_many_comes_whole_and_each_once(client, far):
    chains = [codec.encode_request(request(f"r{n:04}", "b c", "b", vnfs=0, mbps=0)) for n in range(2100)]
    for wire in chains:
        wire.ClearField("arrival_us")
    stub, left = client._connections.stubs["b"], {wire.id: wire for wire in chains}
    while left:
        for response in stub.SubmitStream(iter([pb.SubmitStreamRequest(requests=list(left.values())[:500])])):
            for answer in response.answers:
                left.pop(answer.decision.id, None)
    assert sorted(found(far, scope=EVERYWHERE)[0]) == [wire.id for wire in chains]
    for call in [stub.Release.future(pb.ReleaseRequest(id=wire.id)) for wire in chains]:
        call.result()


def test_a_request_that_arrived_before_the_daemons_forgot_is_still_new(client, far):
    wire = codec.encode_request(request("r1", "b", "b"))
    wire.arrival_us = far.GetStatus(pb.GetStatusRequest()).now_us - 30 * 10**6
    assert far.Submit(pb.SubmitRequest(request=wire), TIMEOUT_S).decision.outcome == model_pb2.OUTCOME_EDGE
    assert refusal(far.Release, pb.ReleaseRequest(id="r2")) == (
        Code.NOT_FOUND,
        "no satellite knows a request 'r2'",
    )


def test_nothing_is_forgotten_while_a_chain_runs(client):
    client.submit(request("r1", "b", "b"))
    assert (
        refusal(client._connections.fault_stubs["b"].Forget, pb.ForgetRequest())[0]
        is Code.FAILED_PRECONDITION
    )
    assert client.look_up("r1")[0].decision.running


@pytest.mark.dvnfp(eight(), per_process=4)
def test_with_orbits_any_satellite_will_do(client):
    stubs = client._connections.stubs
    decisions = {name: submit(stub, between_points(id=name)) for name, stub in list(stubs.items())[::2]}
    assert {name for name, decision in decisions.items() if decision.agent != name}
    for name in decisions:
        assert stubs["s2"].Release(pb.ReleaseRequest(id=name), TIMEOUT_S).decision.id == name

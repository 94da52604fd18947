"""Every message survives the wire, and nothing decodes that the agent could choke on."""

from typing import get_args

import pytest

from dvnfp import InputError
from dvnfp.protocol import messages as m
from dvnfp_proto.peer_decoder import Decoder
from dvnfp_proto.peer_encoder import Encoder
from dvnfp_proto.v1 import peer_pb2 as pb
from tests.support.build import request, scenario
from tests.support.network import Network, losing

LINE = scenario({"a": 0, "b": 0, "c": 2}, "a-b b-c", cloud="c", planner={"name": "priced"})


@pytest.fixture(scope="module")
def traffic():
    """Real envelopes of every kind, each with the satellites that sent and received it."""
    network = Network(LINE)
    network.submit("c", request("squatter", "c", "c", duration_s=9))
    network.submit(
        "b", request("shared", "a b", "a"), request("too big", "a b", "b", vnfs=2, max_delay_ms=100)
    )
    network.submit("a", request("rival", "a b", "c", vnfs=2))
    network.run_until(3)
    network.release("b", "shared")
    network.submit("a", request("crossing", destination="b", vnfs=0))
    network.submit("b", request("from afar", "b", "a", vnfs=0))
    network.run_until(4)
    network.change("a", "b", delay_ms=11)
    network.run_until(5)
    network.lose = losing(m.Accept)
    network.submit("a", request("abandoned", "a b", "b", vnfs=0))
    network.run_until(8)
    network.cut("a", "b")
    network.run_until(20)
    return network.carried


def encoded(envelope):
    return pb.Frame.FromString(Encoder({}).frame([envelope]).SerializeToString())


def test_every_kind_of_message_reads_back(traffic):
    assert {type(envelope.message) for *_, envelope in traffic} == set(get_args(m.Message))
    for sender, receiver, envelope in traffic:
        assert Decoder(LINE.topology, receiver, {}).envelopes(encoded(envelope), sender) == [envelope]


@pytest.mark.parametrize(
    ("kind", "spoil", "message"),
    [
        (m.Grant, lambda wire: wire.onward.append("z"), "unknown satellite 'z'"),
        (m.Grant, lambda wire: wire.grant.ClearField("claim"), "claim: unknown satellite ''"),
        (m.Hold, lambda wire: wire.hold.ClearField("ahead"), "must begin with its share"),
        (m.Hold, lambda wire: wire.hold.ahead[0].usage.append(1), "no satellite '.' with . resources"),
        (
            m.StateSync,
            lambda wire: wire.state_sync.records[0].used.pop(),
            "no satellite '.' with . resources",
        ),
        (m.Proposal, lambda wire: wire.proposal.request.ClearField("source"), r"breaks constraint \(5\)"),
        (
            m.Announce,
            lambda wire: wire.announce.entry.ClearField("claim"),
            "must carry its placement's claim",
        ),
        (
            m.Announce,
            lambda wire: wire.announce.entry.decision.placement.routes[0].satellites.insert(0, "c"),
            "breaks",
        ),
        (m.Notice, lambda wire: setattr(wire.notice.record.terms[0], "peer", "c"), "'a' owns no link to 'c'"),
        (m.StateSync, lambda wire: wire.state_sync.records[0].prices.append(-1), "needs a finite price"),
        (m.Heartbeat, lambda wire: setattr(wire, "sender", "c"), "cannot send that in the name of 'c'"),
    ],
)
def test_a_malformed_message_is_refused(traffic, kind, spoil, message):
    sender, receiver, envelope = next(sent for sent in traffic if isinstance(sent[2].message, kind))
    frame = encoded(envelope)
    spoil(frame.envelopes[0])
    with pytest.raises(InputError, match=message):
        Decoder(LINE.topology, receiver, {}).envelopes(frame, sender)


def test_a_kind_from_a_later_release_is_skipped():
    assert Decoder(LINE.topology, "a", {}).envelopes(pb.Frame(envelopes=[pb.Envelope(sender="b")]), "b") == []

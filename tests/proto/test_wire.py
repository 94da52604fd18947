"""Every message survives the wire, and nothing decodes that the agent could choke on."""

import math
import random
import re
from dataclasses import replace
from typing import get_args

import pytest

from dvnfp.model.battery import Charge
from dvnfp.protocol import messages as m
from dvnfp_proto.link_codec import LinkCodec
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
    network.lose = losing(m.Release)  # so that an owner's group differs from its keeper's
    network.submit("a", *(request(name, "a", "c", vnfs=0) for name in ("stays", "goes")))
    network.run_until(14)
    network.release("a", "goes")
    network.run_until(19)
    network.cut("a", "b")
    network.run_until(31)
    # Only with orbits are a few told, and so only there does one ask to follow.
    _, _, sample = first_to_arrive(network.carried, m.Announce)
    entry = sample.message.entry.naming("a", "c")
    kinds = m.Announce(entry), m.Follow(entry.claim), m.Forwarded(2**64 - 1, True, b"a daemon's own")
    few = [sample._replace(sender="a", message=kind) for kind in kinds]
    return [*network.carried, *(("a", "b", envelope) for envelope in few)]


def encoded(envelope):
    return pb.Envelope.FromString(Encoder({}).envelope(envelope))


def received(satellite, neighbour, *wires):
    return LinkCodec(LINE.topology, satellite).decode(
        pb.Frame(envelopes=wires).SerializeToString(), neighbour
    )


def passed_on(satellite, envelope):
    (raw,) = LinkCodec(LINE.topology, satellite).encode([envelope._replace(onward=envelope.onward[1:])], 0)
    return pb.Frame.FromString(raw).envelopes[0]


def first_to_arrive(traffic, kind):
    return next(sent for sent in traffic if isinstance(sent[2].message, kind) and not sent[2].onward)


def test_every_kind_of_message_reads_back_after_any_relays(traffic):
    assert {type(envelope.message) for *_, envelope in traffic} == set(get_args(m.Message))
    assert any(envelope.onward for *_, envelope in traffic)
    for sender, receiver, sent in traffic:
        (envelope,) = received(receiver, sender, encoded(sent)).envelopes
        if sent.onward:
            assert m.kind_of(envelope.message) == m.kind_of(sent.message)
            (envelope,) = received(sent.onward[0], receiver, passed_on(receiver, envelope)).envelopes
        assert envelope == sent._replace(onward=())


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
        (m.Commit, lambda wire: wire.commit.tour.owners.append("a"), "must visit each owner once"),
        (m.Announce, lambda wire: wire.announce.entry.told.append("z"), "told: unknown satellite 'z'"),
        (m.Notice, lambda wire: setattr(wire.notice.record.terms[0], "peer", "c"), "'a' owns no link to 'c'"),
        (m.StateSync, lambda wire: wire.state_sync.records[0].prices.append(-1), "needs a finite price"),
        (m.StateSync, lambda wire: wire.state_sync.records[0].published.update(x=math.inf), "finite"),
        (
            m.Proposal,
            lambda wire: wire.proposal.request.vnfs[0].resources.update(cpu=1),
            "no further resource",
        ),
        (m.Heartbeat, lambda wire: setattr(wire, "sender", "c"), "cannot send that in the name of 'c'"),
    ],
)
def test_a_malformed_message_costs_only_itself(traffic, kind, spoil, message):
    sender, receiver, envelope = first_to_arrive(traffic, kind)
    spoil(spoilt := encoded(envelope))
    frame = received(receiver, sender, spoilt, encoded(envelope))

    assert frame.envelopes == [envelope]
    assert [bool(re.search(message, cause)) for cause in frame.dropped] == [True]


def test_prices_travel_where_released_daemons_have_them_and_other_numbers_beside_them(traffic):
    sender, receiver, envelope = first_to_arrive(traffic, m.StateSync)
    numbers, charge = {"charge": -0.5, "price 1": 2.5}, Charge(7, -3, ((None, 1), (9, 2)))
    record = replace(envelope.message.records[0], published=numbers, charge=charge)
    wire = encoded(sent := envelope._replace(message=m.StateSync((record,))))
    (written,) = wire.state_sync.records

    assert (written.prices[:2], len(written.prices), dict(written.published)) == (
        [0, 2.5],
        len(record.used),
        {"charge": -0.5},
    )
    assert received(receiver, sender, wire).envelopes == [sent]


def test_no_changed_byte_gets_past_the_codec_as_an_exception(traffic):
    rng, drops = random.Random(1), 0
    for sender, receiver, envelope in rng.choices(traffic, k=3000):
        codec = LinkCodec(LINE.topology, receiver)
        (raw,) = map(bytearray, codec.encode([envelope], 0))
        raw[rng.randrange(len(raw))] = rng.randrange(256)
        drops += len(codec.decode(bytes(raw), sender).dropped)
    assert drops > 500


LATER_FIELD = b"\xfa\x07\x03new"  # number 127, of three bytes


def test_a_kind_from_a_later_release_is_relayed_whole_and_dropped_only_by_its_addressee():
    wire = pb.Envelope(sender="a", onward=["c"], sender_incarnation=1, addressee_incarnation=2)
    wire.MergeFromString(LATER_FIELD)
    (envelope,) = received("b", "a", wire).envelopes
    wire.ClearField("onward")

    assert passed_on("b", envelope).SerializeToString() == wire.SerializeToString()
    assert received("c", "b", wire) == ([], 0, ["its kind is unknown to this release"])


def test_a_record_is_passed_on_with_the_fields_of_a_later_release(traffic):
    sender, receiver, envelope = first_to_arrive(traffic, m.StateSync)
    wire, codec = encoded(envelope), LinkCodec(LINE.topology, receiver)
    wire.state_sync.records[0].MergeFromString(LATER_FIELD)
    heard = codec.decode(pb.Frame(envelopes=[wire]).SerializeToString(), sender).envelopes
    assert LATER_FIELD in next(codec.encode(heard, 0))

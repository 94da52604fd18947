"""Streams through real daemons: in order, held back, and each message once through faults."""

import gzip
import itertools
import json
import threading
import time

import grpc
import pytest

from dvnfp import Fault, InputError
from dvnfp.limits import MAX_PAYLOAD_BYTES, MAX_UNCOLLECTED_BYTES
from dvnfp_client import Client, DeliveryError, launch
from dvnfp_proto.v1 import data_pb2 as pb
from tests.support.build import BRISK, chain, scenario
from tests.support.cluster import all_ready
from tests.support.processes import dvnfp, refusal, started, wait_for
from tests.support.streams import (
    SQUARE,
    Flowing,
    in_background,
    latest_placement,
    numbered,
    own,
    streamed,
    wait_until_off,
)

pytestmark = [
    pytest.mark.live,
    pytest.mark.dvnfp(SQUARE.with_protocol(lease_s=4), functions=own("unruly", "unless_divisible")),
]


@pytest.mark.parametrize("cpu", [1, 5], ids=["on board", "in the cloud"])
def test_messages_come_out_in_order_without_those_that_a_function_drops(client, cpu):
    client.submit(
        chain(name := f"sieve {cpu}", "a", "c", "unless_divisible:2", "", "unless_divisible:3", cpu=cpu)
    )
    assert streamed(client, name, numbered(5000)) == [b"%d\n" % n for n in range(5000) if n % 6 in (1, 5)]
    assert streamed(client, name, []) == []
    assert (client.send(name, b"6").dropped, client.send(name, b"7").dropped) == (True, False)


def test_messages_keep_their_bounds_from_none_to_the_most_bytes(client):
    client.submit(chain("sizes", "a", "c", mbps=500))
    messages = [b"", bytes(MAX_PAYLOAD_BYTES), b"", b"x", bytes(MAX_PAYLOAD_BYTES)]
    assert streamed(client, "sizes", messages) == messages
    for wrong, cause in (
        (bytes(MAX_PAYLOAD_BYTES + 1), "2 has 2,097,153 bytes"),
        ("text", "2 is str, not bytes"),
    ):
        with pytest.raises(InputError, match=f"message {cause}"):
            client.send_stream("sizes", [b"", wrong], name="unheard")


def test_streams_of_one_chain_share_its_rate_and_reach_their_own_receivers(client):
    client.submit(chain("shared", "a", "c", mbps=4))
    began_s, sent = time.monotonic(), {name: [name.encode() * 1000] * 200 for name in "xyz"}
    results = {n: in_background(lambda n=n: streamed(client, "shared", sent[n], name=n)) for n in sent}
    assert {name: result.result(60) for name, result in results.items()} == sent
    assert time.monotonic() - began_s >= 8 * 600_000 / 4e6


def test_without_a_receiver_the_sender_waits_and_holds_up_no_other_chain(client):
    def pieces():
        for _ in range(300):
            drawn.append(None)
            yield bytes(20_000)

    for name in "blocked", "free":
        client.submit(chain(name, "a", "c", "", mbps=50))
    drawn = []
    sending = in_background(lambda: client.send_stream("blocked", pieces()))
    wait_for(lambda: len(drawn) > 50)
    assert len(streamed(client, "free", [bytes(20_000)] * 300)) == 300  # time enough for all of them
    assert (sending.done(), len(drawn) < 100) == (False, True)
    assert sum(1 for _ in client.receive("blocked")) == 300
    sending.result(60)


def test_a_sender_that_never_collects_blocks_only_its_own_chain(client):
    for name in "hoarder", "other":
        client.submit(chain(name, "a", "a", mbps=1e5))
    wire, stub = (
        pb.SendRequest(id="hoarder", payload=bytes(MAX_PAYLOAD_BYTES)),
        client._connections.data_stubs["a"],
    )
    receipts = (stub.Send(wire, 30).receipt for _ in itertools.count())
    tickets = [receipt.ticket for receipt in itertools.takewhile(lambda r: not r.failure, receipts)]
    assert len(tickets) == MAX_UNCOLLECTED_BYTES // MAX_PAYLOAD_BYTES
    assert client.send("other", wire.payload).payload == wire.payload
    stub.Collect(pb.CollectRequest(ticket=tickets[0]), 30)
    assert client.send("hoarder", b"x").payload == b"x"


def test_a_function_that_fails_ends_the_stream_for_both_after_what_came_before(client):
    client.submit(chain("failing", "a", "c", "unruly"))
    sending = in_background(lambda: client.send_stream("failing", [b"one", b"two", b"raise", b"four"]))
    received, cause = [], r"VNF 1, 'unruly' at b: line \d+: RuntimeError: not this one"
    with pytest.raises(DeliveryError, match=cause):
        received.extend(client.receive("failing"))
    with pytest.raises(DeliveryError, match=cause):
        sending.result(60)
    assert (received, streamed(client, "failing", [b"again"])) == ([b"ONE", b"TWO"], [b"AGAIN"])


def test_an_end_that_gives_up_tells_the_other(client):
    def broken():
        yield b"first"
        arrived.wait(60)  # this is sooner than the sender can have heard that it has a receiver
        raise LookupError("the user's own")

    client.submit(chain("left", "a", "c"))
    arrived = threading.Event()
    sending = in_background(lambda: client.send_stream("left", broken()))
    next(messages := client.receive("left"))
    arrived.set()
    with pytest.raises(DeliveryError, match="its sender has given up"):
        next(messages)
    assert isinstance(sending.exception(60), LookupError)

    sending = in_background(lambda: client.send_stream("left", itertools.repeat(b"more")))
    next(messages := client.receive("left"))
    messages.close()
    with pytest.raises(DeliveryError, match="its receiver has given up"):
        sending.result(60)


def test_an_end_that_is_killed_is_missed_by_the_other(client, dvnfp_cluster):
    client.submit(chain("orphans", "a", "c"))
    with (
        started("dvnfp", "send", "orphans", "/dev/zero", "--stream", "--name=x", "--cluster", dvnfp_cluster),
        started("dvnfp", "receive", "orphans", "--name=y", "--cluster", dvnfp_cluster) as receiver,
    ):
        sending = in_background(lambda: client.send_stream("orphans", itertools.repeat(bytes(999)), name="y"))
        next(messages := client.receive("orphans", name="x"))
        receiver.stdout.read(100_000)
    with pytest.raises(DeliveryError, match="its sender has gone"):
        list(messages)
    with pytest.raises(DeliveryError, match="its receiver has gone"):
        sending.result(60)


def test_a_release_ends_a_stream_for_both(client):
    client.submit(chain("released", "a", "c", "checksum"))
    flowing = Flowing(client, "released")
    client.release("released")
    assert all(cause.endswith("it has been released") for cause in flowing.causes())
    for attempt in (lambda: client.send_stream("released", [])), (lambda: client.receive("released")):
        with pytest.raises(InputError, match="it has been released"):
            attempt()


def test_a_frame_that_is_malformed_is_refused(client):
    client.submit(chain("raw", "a", "c"))
    stream, header = client._connections.data_stubs["a"].Stream, pb.StreamHeader(id="raw", token="t")
    for frames in [], [pb.StreamFrame()], [pb.StreamFrame(header=pb.StreamHeader(id="raw"))]:
        with pytest.raises(grpc.RpcError) as refused:
            next(stream(iter(frames), timeout=30))
        assert refused.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    frame = pb.StreamFrame(header=header, batch=pb.Batch(dropped=[0]))
    assert next(stream(iter([frame]), timeout=30)).receipt.failure == "dropped: a batch of 0 has no place 0"


def test_by_hand(client, dvnfp_cluster, tmp_path):
    client.submit(chain("hand", "a", "c", "filter:>=3", "compress", mbps=20))
    (tmp_path / "lines").write_bytes(b"1\r\n3\r\n4")
    with started("dvnfp", "receive", "hand", "--cluster", dvnfp_cluster, text=False) as receiver:
        dvnfp("send", "hand", tmp_path / "lines", "--stream", "--lines", "--cluster", dvnfp_cluster)
        assert gzip.decompress(receiver.stdout.read()) == b"3\r\n4"
        assert receiver.wait() == 0
    assert (
        refusal("send", "hand", "-", "--lines", "--cluster", dvnfp_cluster) == "dvnfp: --lines needs --stream"
    )
    assert refusal("receive", "nothing", "--cluster", dvnfp_cluster).endswith("knows a request 'nothing'")
    flags = "--source", "a", "--destination", "c", "--bandwidth-mbps", 1, "--cluster", dvnfp_cluster
    said = dvnfp("submit", "--vnf", "1,2,25,compres", *flags)
    assert said.stderr.startswith("dvnfp: warning: there is no function 'compres'")
    assert json.loads(said.stdout)["outcome"] == "edge"


def test_each_message_comes_out_once_through_the_loss_of_every_part_of_its_chain():
    cpus, ends = {"a": 0, "b": 0, "h": 4, "i": 4, "y": 0, "z": 0}, ("a b", "y z")
    links = "a-h a-i:11 b-h:11 b-i:12 h-y h-z:11 i-y:11 i-z:12 a-b y-z"
    flown = scenario(cpus, links, protocol=BRISK | {"suspect_after_s": 1.5})
    with launch(flown, functions=own("unless_divisible")) as cluster_file, Client(cluster_file) as client:
        client.submit(chain("r1", *ends, "unless_divisible:1000000000"))
        flowing = Flowing(client, "r1")
        for part, away, back in (
            (lambda p: p.hosts[0], "kill", "start"),
            (lambda p: p.hosts[0], "drain", "undrain"),
            (lambda p: p.ingress, "kill", "start"),
            (lambda p: p.egress, "pause", "resume"),
            (lambda p: p.ingress, "pause", "resume"),
        ):
            client.inject(Fault(action=away, satellite=(victim := part(latest_placement(client, "r1")))))
            flowing.wait_for_more()
            client.inject(Fault(action=back, satellite=victim))
            wait_for(lambda: all_ready(client))
            wait_until_off(client, "r1", victim)
        assert flowing.finish() == numbered(flowing.sent, start=1)

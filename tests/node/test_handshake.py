"""Who may link up with whom, and what a link does with a message that it cannot accept."""

import os
import queue

import grpc
import pytest

from dvnfp import InputError
from dvnfp_client import Client
from dvnfp_node.agent.handshake import Handshake
from dvnfp_proto.transport import CHANNEL_OPTIONS
from dvnfp_proto.v1 import peer_pb2 as pb
from tests.support.build import request, scenario
from tests.support.cluster import all_ready
from tests.support.daemons import daemons
from tests.support.orbits import eight
from tests.support.processes import dvnfp, wait_for
from tests.support.releases import RELEASES, python_path_of

PAIR = scenario({"a": 0, "b": 1}, "a-b")
BOTH = {"a": (), "b": ()}


def hello(satellite, flown):
    return pb.Frame.FromString(Handshake(satellite, flown).frame_for("whom")).hello


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        (PAIR.with_protocol(hold_s=9), "hold_s is 9 at the first and 8 at the second"),
        (PAIR.with_protocol(lease_s=13), "lease_s is 13"),
        (PAIR.with_protocol(decision_limit_s=3), "decision_limit_s is 3"),
        (PAIR.with_protocol(retry_window_s=30), "retry_window_s is 30"),
        (scenario({"a": 0, "b": 2}, "a-b"), "their topologies or orbits differ"),
    ],
)
def test_what_safety_rests_on_must_agree_and_is_named(theirs, cause):
    with pytest.raises(InputError, match=f"'b' and 'a' fly in different scenarios: {cause}"):
        Handshake("a", PAIR).check(hello("b", theirs))


def test_what_a_later_release_needs_is_named():
    later = hello("b", PAIR)
    later.wire_version, later.needs["batteries"] = 99, 99
    with pytest.raises(
        InputError, match="the scenario of 'b' uses batteries, which the release of 'a' lacks"
    ):
        Handshake("a", PAIR).check(later)


@pytest.mark.live
def test_new_daemons_may_each_have_their_own_tuning(tmp_path):
    # a would suspect b between two of its beats, if it judged b by its own setting.
    hasty = PAIR.with_protocol(suspect_after_s=1.5, sync_interval_s=0.1, max_in_flight=3, link_delays=False)
    own = {"a": hasty, "b": PAIR.with_protocol(suspect_after_s=9, reply_timeout_s=3, startup_grace_s=50)}
    with (
        daemons(tmp_path, PAIR, BOTH, own_scenarios=own) as (addresses, tell),
        Client(tell(addresses)) as client,
    ):
        wait_for(lambda: all_ready(client))
        decision = client.submit(request(destination="b"))

        def beats_of_b():
            return client._connections.poll()[0]["b"].messages_sent["Heartbeat"]

        before = beats_of_b()
        wait_for(lambda: beats_of_b() >= before + 2)
        assert (decision.running, client.look_up("r1")[0].decision) == (True, decision)


@pytest.mark.live
@pytest.mark.parametrize(("release", "old"), [(RELEASES[0], "a"), (RELEASES[1], "b")])
def test_a_released_neighbour_still_needs_every_setting_and_that_is_said(release, old, tmp_path):
    new, environment = "ab".replace(old, ""), dict(os.environ, PYTHONPATH=python_path_of(release, tmp_path))
    options = {"own_scenarios": {new: PAIR.with_protocol(sync_hops=3)}, "environments": {old: environment}}
    cause = f"{old!r} is of an earlier release, which needs the same topology and protocol settings"
    with daemons(tmp_path, PAIR, BOTH, **options) as (addresses, tell):
        cluster_file = tell(addresses)
        wait_for(lambda: cause in (tmp_path / f"{new}.log").read_text())
        assert cause in dvnfp("status", "--cluster", cluster_file).stdout


@pytest.mark.live
def test_what_a_released_neighbour_lacks_is_in_the_log_and_in_status(tmp_path):
    plain = eight(sky={"time_scale": 0})
    ranged, (old, new) = plain.with_sky(max_range_km=90_000), plain.topology.links[0].ends
    environment = dict(os.environ, PYTHONPATH=python_path_of(RELEASES[0], tmp_path))
    options = {"own_scenarios": {old: plain}, "environments": {old: environment}}
    cause = f"the scenario of {new!r} uses max_range_km, which the release of {old!r} lacks; upgrade {old!r}"
    with daemons(tmp_path, ranged, {old: (), new: ()}, **options) as (addresses, tell):
        cluster_file = tell(dict.fromkeys(plain.topology.ids, addresses[new]) | addresses, epoch_s=0)
        wait_for(lambda: cause in (tmp_path / f"{new}.log").read_text())
        assert cause in dvnfp("status", "--cluster", cluster_file).stdout


@pytest.mark.live
def test_a_message_that_cannot_be_accepted_is_logged_once_and_counted_and_the_link_goes_on(tmp_path):
    unknown = pb.Envelope(sender="a", grant=pb.Grant(claim=pb.Claim(agent="moon", keeper="b")))
    bad = [unknown.SerializeToString()] * 3 + [b"\xff"]
    heartbeat = pb.Envelope(sender="a", heartbeat=pb.Heartbeat()).SerializeToString()
    frames = queue.SimpleQueue()
    for frame in Handshake("a", PAIR).frame_for("b"), b"\xff", pb.RawFrame(envelopes=[*bad, heartbeat]):
        frames.put(frame if isinstance(frame, bytes) else frame.SerializeToString())

    with daemons(tmp_path, PAIR, {"b": ()}) as (addresses, tell):
        cluster_file = tell(addresses | {"a": addresses["b"]})
        with (
            grpc.insecure_channel(addresses["b"], CHANNEL_OPTIONS) as channel,
            Client(cluster_file) as client,
        ):
            link = channel.stream_stream("/dvnfp.v1.PeerService/Link")(
                iter(frames.get, None), wait_for_ready=True
            )
            next(link)
            wait_for(lambda: client.status().satellites["b"].messages_dropped == 5)
            # Only the heartbeat, which came last, can have told it that it may list its neighbours.
            wait_for(lambda: client._connections.poll()[0]["b"].neighbours == ["a"])
            assert "b has dropped 5 messages" in dvnfp("status", "--cluster", cluster_file).stdout
            assert link.is_active()
            frames.put(None)
    assert (tmp_path / "b.log").read_text().count("unknown satellite 'moon'") == 1

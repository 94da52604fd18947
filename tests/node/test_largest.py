"""The stated limits hold together: the largest of everything that is allowed goes through daemons."""

from dataclasses import replace

import pytest

from dvnfp import Decision, Placement, Span, build_request, limits
from dvnfp.protocol.entry import Claim, Entry, Submission
from dvnfp.protocol.messages import Announce, Envelope, Record, StateSync
from dvnfp_client import Client, launch
from dvnfp_proto.peer_encoder import Encoder
from tests.support.build import scenario
from tests.support.orbits import eight


def longest(number):
    """An id of the most characters, of the most bytes each."""
    return "🛰" * (limits.MAX_ID_LENGTH - 1) + chr(0x20000 + number)


def largest_request(source, destination, function):
    vnf = {"cpu": 0.001, "memory_gb": 0.001, "compute_ms": 0, "function": function}
    return build_request(
        id=longest(0),
        source=source,
        destination=destination,
        vnfs=[vnf] * limits.MAX_CHAIN_LENGTH,
        bandwidth_mbps=[1e6] * (limits.MAX_CHAIN_LENGTH + 1),
    )


def size_bytes(message):
    return len(Encoder({}).envelope(Envelope(longest(1), (longest(2),) * 100, message, 1, 1)))


def test_the_longest_story_of_the_largest_request_fits_a_message():
    covering, host = [longest(n) for n in range(limits.MAX_COVERING)], longest(0)
    submission = Submission(longest(0), largest_request(covering, covering, longest(0)))
    placement = Placement((host,) * limits.MAX_CHAIN_LENGTH, ((host,),) * (limits.MAX_CHAIN_LENGTH + 1))
    span = Span(agent=host, attempts=1, conflicts=0, placement=placement, delay_us=1, start_us=1, end_us=2)
    decision = Decision(id=host).with_spans([span] * (1 + limits.MAX_MOVES_KEPT), None)
    entry = Entry(submission, decision, Claim(submission.key, 1, host, 1, 1, host), host, 1)

    assert size_bytes(Announce(entry)) < limits.MAX_MESSAGE_BYTES


def test_the_records_of_the_most_satellites_fit_a_message():
    name = "s" * limits.MAX_ID_LENGTH
    record = Record(
        name,
        (1, 1),
        (name,) * 4,
        (10**12,) * 8,
        (),
        (),
        1,
        ready=True,
        published={f"price {n}": 0.5 for n in range(8)},
    )
    assert size_bytes(StateSync((record,) * limits.MAX_SATELLITES)) < limits.MAX_MESSAGE_BYTES


@pytest.mark.live
def test_the_largest_request_carries_the_largest_payload():
    a, b = longest(1), longest(2)
    with launch(scenario({a: 0, b: 2}, f"{a}-{b}", mbps=1e7)) as cluster_file, Client(cluster_file) as client:
        request, payload = largest_request([a], [a], ""), bytes(limits.MAX_PAYLOAD_BYTES)
        assert client.submit(request, run=longest(3)).placement.hosts == (b,) * limits.MAX_CHAIN_LENGTH
        assert client.send(request.id, payload, run=longest(3)).payload == payload


@pytest.mark.live
def test_a_scenario_with_the_most_sites_reaches_the_client():
    sites = tuple((n / 7000, -n / 700, 1 + n / 3) for n in range(limits.MAX_SITES))
    small = eight(sky={"time_scale": 1})
    flown = replace(small, traffic=small.traffic.changed(sites=sites))
    with launch(flown, per_process=8) as cluster_file, Client(cluster_file) as client:
        assert client.scenario.traffic.sites == sites
        assert all(satellite.up for satellite in client.status().satellites.values())

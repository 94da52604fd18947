"""Real daemons that are drained and stopped under payloads, and a cloud that goes away."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pytest

from dvnfp import Ending, Fault, Outcome, Reason
from dvnfp_pytest.resetting import let_views_agree
from tests.support.build import request, scenario
from tests.support.cluster import all_ready
from tests.support.processes import alive, dvnfp, members, refusal, wait_for

SQUARE = scenario({"a": 0, "b": 1, "c": 0, "d": 1}, "a-b b-c a-d:11 d-c:11", cloud="a")


pytestmark = [pytest.mark.live, pytest.mark.dvnfp(SQUARE)]


def latest(client, request_id):
    return client.look_up(request_id)[0].decision


@contextmanager
def payloads_through(client, request_id):
    """Several are always under way. One that does not come out fails the test."""
    done = Event()

    def send():
        while True:
            is_the_last = done.is_set()
            assert client.send(request_id, b"reading").payload == b"reading"
            if is_the_last:
                return

    with ThreadPoolExecutor() as pool:
        senders = [pool.submit(send) for _ in range(4)]
        try:
            yield
        finally:
            done.set()
    for sender in senders:
        sender.result()


def test_a_drain_loses_no_payload_says_what_stayed_and_outlasts_a_restart(dvnfp_cluster, client):
    assert client.submit(request("moves", destination="c")).placement.hosts == ("b",)
    client.submit(request("ends there", destination="b", vnfs=0))
    with payloads_through(client, "moves"):
        said = " ".join(dvnfp("drain", "b", "--cluster", dvnfp_cluster).stdout.split())
    assert "ends there no other satellite covers its destination" in said
    assert said.endswith("1 placement had to stay.")
    assert latest(client, "moves").moves[0].placement.hosts == ("d",)

    client.inject(Fault(action="kill", satellite="b"))
    client.inject(Fault(action="start", satellite="b"))
    wait_for(lambda: all_ready(client))
    assert client.status().satellites["b"].drained
    assert client.submit(request("kept away", "b", "b")).outcome is Outcome.CLOUD
    dvnfp("undrain", "b", "--cluster", dvnfp_cluster)
    assert client.submit(request("back", "b", "b")).placement.hosts == ("b",)
    assert refusal("drain", "z", "--cluster", dvnfp_cluster).endswith("there is no satellite 'z' in it")


def test_sigterm_drains_first_and_what_ends_there_is_back_with_it(dvnfp_cluster, client):
    (host,) = client.submit(request("crosses", destination="c")).placement.hosts
    client.submit(request("waits", destination=host, vnfs=0))
    pid = members(dvnfp_cluster)[host]["pid"]
    with payloads_through(client, "crosses"):
        dvnfp("fault", "stop", host, "--cluster", dvnfp_cluster)
    assert not alive(pid)
    wait_for(lambda: latest(client, "waits").ended is Ending.LAPSED)

    client.inject(Fault(action="start", satellite=host))
    wait_for(lambda: latest(client, "waits").running)
    assert client.send("waits", b"again").payload == b"again"
    assert not client.status().satellites[host].drained


@pytest.mark.parametrize(
    ("away", "back", "target"),
    [
        ("kill", "start", {"satellite": "cloud"}),
        ("pause", "resume", {"satellite": "cloud"}),
        ("cut", "mend", {"link": ("a", "cloud")}),
    ],
)
def test_satellites_watch_the_cloud(client, away, back, target):
    filler, small, large, new = (f"{name} before {away}" for name in ("filler", "small", "large", "new"))
    client.submit(request(filler, "b", "d", vnfs=2))
    assert {client.submit(r).outcome for r in (request(small), request(large, vnfs=3))} == {Outcome.CLOUD}
    client.release(filler)
    let_views_agree(client)
    client.inject(Fault(action=away, **target))
    wait_for(lambda: latest(client, small).moves and latest(client, large).ended is Ending.LAPSED)
    assert (client.send(small, b"on board").payload, client.status().cloud_links[0].up) == (
        b"on board",
        False,
    )
    assert client.submit(request(new, vnfs=3)).reason is Reason.NO_ROOM

    client.inject(Fault(action=back, **target))
    wait_for(lambda: latest(client, large).running)
    assert client.send(large, b"in the cloud").payload == b"in the cloud"

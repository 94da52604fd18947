"""A constellation of the released daemons is upgraded one at a time, and goes on placing throughout."""

import subprocess
import sys

import pytest

from dvnfp import Fault, verify_run, write_run
from dvnfp_client import Client, DeliveryError, launch, send_traffic
from tests.support.build import BRISK, chain, implied_use, request, scenario
from tests.support.cluster import all_ready, release_all, reported_use
from tests.support.processes import dvnfp, wait_for
from tests.support.releases import RELEASES, python_path_of
from tests.support.streams import streamed

pytestmark = pytest.mark.live

RING = scenario(dict.fromkeys("abcd", 3), "a-b b-c c-d d-a", cloud="c", protocol=BRISK | {"lease_s": 30})


@pytest.fixture(params=RELEASES)
def released(request, tmp_path):
    return python_path_of(request.param, tmp_path)


def contended(client, folder):
    """More than the edge has room for, through every agent, with keepers and owners all round the ring."""
    ends = [(source, destination) for source in ("a b", "b", "c d", "d") for destination in "abcd"]
    chains = [request(f"r{n}", *pair, mbps=[1, 2]) for n, pair in enumerate(ends)]
    run = send_traffic(client, chains)
    write_run(folder, run)
    assert (run.summary.share_allocated, run.summary.conflicts > 0) == (1, True)
    assert verify_run(folder).violations == ()
    return chains, run


def alone_and_whole(client, chain):
    decision = client.submit(chain)
    return (
        decision.running
        and reported_use(client) == implied_use(RING.topology, [chain], [decision])
        and decision
    )


def test_released_and_new_daemons_place_together_and_keep_what_runs(released, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", released)
    found = subprocess.check_output([sys.executable, "-P", "-c", "import dvnfp; print(dvnfp.__file__)"])
    assert found.startswith(bytes(tmp_path))

    with launch(RING) as cluster_file, Client(cluster_file) as client:
        monkeypatch.delenv("PYTHONPATH")  # from now on, a daemon starts with today's code and its old store
        lasting = request("lasting", "a", "c", vnfs=2)
        client.submit(lasting)
        with pytest.raises(DeliveryError, match="a runs a release that has no streams"):
            client.send_stream("lasting", [b"data"])
        for satellite in "bdac":
            client.inject(Fault(action="kill", satellite=satellite))
            client.inject(Fault(action="start", satellite=satellite))
            wait_for(lambda: all_ready(client))

            # A new keeper moves it at once, and a released one leaves it where it is.
            decision = wait_for(lambda: alone_and_whole(client, lasting))
            held = implied_use(RING.topology, [lasting], [decision])
            assert client.send("lasting", b"data").payload == b"data"

            chains, run = contended(client, tmp_path / satellite)
            assert reported_use(client) == implied_use(
                RING.topology, [lasting, *chains], [decision, *run.decisions]
            )
            for each in chains:
                client.release(each.id, run=run.observed.run_id)
            wait_for(lambda held=held: reported_use(client) == held)
        assert client.submit(lasting) == decision
        assert streamed(client, "lasting", [b"data"]) == [b"data"]
        # The cloud's daemon is still the released one.
        client.submit(chain("below", "a", "b", "checksum", cpu=4))
        assert client.send("below", b"data").payload.endswith(b"\ndata")
        with pytest.raises(DeliveryError, match="the cloud runs a release that has no streams"):
            client.send_stream("below", [b"data"])

        monkeypatch.setenv("PYTHONPATH", released)  # and the released client, with the new daemons
        dvnfp("traffic", "--cluster", cluster_file, "--batch", 5, "--out", tmp_path / "old client")
        assert dvnfp("send", "lasting", "--text", "old", "--cluster", cluster_file).stdout.endswith("\nold\n")
        assert verify_run(tmp_path / "old client").violations == ()
        release_all(client)

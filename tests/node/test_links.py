"""A link knows whom it has reached, follows a name to a new address, and says why it is down."""

import socket
import threading
from contextlib import suppress

import pytest

from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client import Client
from tests.support.build import scenario
from tests.support.daemons import daemons
from tests.support.processes import dvnfp, wait_for

pytestmark = pytest.mark.live

# A daemon that asks the name server on this port of loopback, and no other.
WITH_NAME_SERVER = """
import grpc, dvnfp_node.cli
plain = grpc.aio.insecure_channel
grpc.aio.insecure_channel = lambda address, *rest: plain(f"dns://127.0.0.1:{}/{{address}}", *rest)
dvnfp_node.cli.main()
"""


def test_a_call_that_is_meant_for_another_does_not_disturb_a_healthy_link(tmp_path):
    flown = scenario({"a": 1, "b": 1, "c": 1}, "a-b a-c")
    with daemons(tmp_path, flown, {"a": (), "c": ()}) as (addresses, tell):
        with Client(tell(addresses | {"b": addresses["c"]})) as client:  # c has been given b's address
            wait_for(lambda: "the daemon there is 'c'" in (tmp_path / "a.log").read_text())
            wait_for(lambda: client.status().links[1].up)
        assert "link to a is down" not in (tmp_path / "c.log").read_text()


def test_a_new_daemon_that_waits_for_one_neighbour_does_not_blame_another(tmp_path):
    flown = scenario({"a": 1, "b": 1, "c": 1}, "a-b a-c")
    with daemons(tmp_path, flown, {"a": (), "c": ()}) as (addresses, tell):
        tell(addresses | {"b": addresses["c"]})
        wait_for(lambda: "no link to c: the stream is open" in (tmp_path / "a.log").read_text())
    assert "this daemon waits for its other neighbours" in (tmp_path / "a.log").read_text()


class NameServer(threading.Thread):
    """It knows no name until it has been asked for `b.test` so many times, and then that is 127.0.0.1."""

    def __init__(self, refusals):
        super().__init__(daemon=True)
        self.refusals, self.socket = refusals, socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))

    def run(self):
        with suppress(OSError):
            while True:
                query, asker = self.socket.recvfrom(512)
                question = query[12 : query.index(b"\0", 12) + 5]
                is_ours = question == b"\1b\4test\0\0\1\0\1"
                self.refusals -= is_ours
                answer = b"\xc0\x0c\0\1\0\1\0\0\0\0\0\4\x7f\0\0\1" * (is_ours and self.refusals < 0)
                flags = b"\x81\x80" if self.refusals < 0 else b"\x81\x83"
                counts = b"\0\1\0" + bytes([bool(answer)]) + bytes(4)
                self.socket.sendto(query[:2] + flags + counts + question + answer, asker)


def test_a_name_that_has_long_failed_is_still_looked_up(tmp_path):
    # By gRPC's own back-off, the twelfth look-up would come after four minutes.
    (server := NameServer(refusals=12)).start()
    program = "-c", WITH_NAME_SERVER.format(server.socket.getsockname()[1])
    flown = scenario({"a": 1, "b": 1}, "a-b")
    with server.socket, daemons(tmp_path, flown, {"a": (), "b": ()}, program) as (addresses, tell):
        tell(addresses | {"b": addresses["b"].replace("127.0.0.1", "b.test")})
        wait_for(lambda: "link to b is up" in (tmp_path / "a.log").read_text())
    assert (tmp_path / "a.log").read_text().count("its name does not resolve") == 1


def test_certificates_from_two_sets_are_named_as_the_cause(tmp_path):
    flown = scenario({"a": 1, "b": 1}, "a-b")
    (tmp_path / "flown.toml").write_text(format_scenario(flown))
    for name in "ours", "theirs":
        dvnfp("certs", "flown.toml", "--out", name, cwd=tmp_path)
    flags, cause = {"a": ("--tls", "ours/a"), "b": ("--tls", "theirs/b")}, "is from another authority"
    with daemons(tmp_path, flown, flags) as (addresses, tell):
        cluster_file = tell(addresses, tls="ours/client")
        wait_for(lambda: cause in (tmp_path / "a.log").read_text())
        wait_for(lambda: "no link to a: it has not called" in (tmp_path / "b.log").read_text())
        shown = dvnfp("status", "--cluster", cluster_file)

    assert f"a has no link to b: at {addresses['b']}: TLS: its certificate {cause}" in shown.stdout
    assert ((tmp_path / "a.log").read_text().count(cause), shown.stderr) == (1, "")

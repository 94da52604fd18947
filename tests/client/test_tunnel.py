"""Unchanged clients and servers through `dvnfp tunnel`."""

import random
import re
import signal
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest

from dvnfp import Fault
from dvnfp.limits import MAX_STREAMS
from tests.support.build import BRISK, scenario
from tests.support.cluster import all_ready, reported_use
from tests.support.processes import dvnfp, refusal, started, wait_for
from tests.support.streams import latest_placement

# A VNF of one CPU runs at the end where its chain enters, and a larger one on the way.
SQUARE = scenario({"a": 2, "b": 4, "c": 2, "d": 4}, "a-b b-c a-d:11 d-c:11", protocol=BRISK)
PROGRAMS = {"upper": "stdbuf -o0 tr a-z A-Z", "zip": "gzip -1", "unzip": "gzip -dc", "cat": "cat"}
FILE = random.Random(1).randbytes(8_000_000)
ENDS = "--source", "a", "--destination", "c", "--bandwidth-mbps", 40


pytestmark = [pytest.mark.live, pytest.mark.dvnfp(SQUARE, programs=PROGRAMS, cpu_scale=1)]


@contextmanager
def serving(kind, handle):
    with kind(("127.0.0.1", 0), lambda request, address, _: handle(request, address)) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


@contextmanager
def tunnel(cluster_file, port, *flags):
    """Gives the address that it listens on, and its process."""
    with started(
        "dvnfp", "tunnel", *ENDS, "--listen=0", "--to", port, *flags, "--cluster", cluster_file
    ) as process:
        host, listening = re.match(r"Listening on (.*?):(\d+)", process.stderr.readline()).groups()
        yield (host, int(listening)), process


def read_all(connection):
    return b"".join(iter(lambda: connection.recv(1 << 16), b""))


def test_connections_are_kept_apart_and_its_chains_are_released_when_it_ends(client, dvnfp_cluster):
    def greet_and_echo(connection, _):
        connection.sendall(b"hello ")
        connection.sendall(read_all(connection))

    def talk(word):
        with socket.create_connection(address, 60) as connection:
            handshake = connection.recv(6, socket.MSG_WAITALL)
            connection.sendall(word * 1000)
            connection.shutdown(socket.SHUT_WR)
            return handshake + read_all(connection)

    flags, words = ("--vnf=1,1,5,upper", "--return-vnf=1,1,5"), [b"one", b"two", b"three", b"four"]
    with (
        serving(socketserver.ThreadingTCPServer, greet_and_echo) as port,
        tunnel(dvnfp_cluster, port, *flags) as (address, process),
        ThreadPoolExecutor() as pool,
    ):
        assert address[0] == "127.0.0.1"
        assert list(pool.map(talk, words)) == [b"hello " + word.upper() * 1000 for word in words]
        assert reported_use(client)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(), process.stderr.read(), reported_use(client)) == (0, "", {})


def test_a_download_through_programs_finishes_across_a_kill_and_is_reset_if_their_host_dies(
    client, dvnfp_cluster
):
    surviving = "--id=surviving", "--return-vnf=1,1,5,zip", "--return-vnf=1,1,5,unzip"
    with (
        serving(socketserver.ThreadingTCPServer, lambda connection, _: connection.sendall(FILE)) as port,
        tunnel(dvnfp_cluster, port, *surviving) as (first, _),
        tunnel(dvnfp_cluster, port, "--id=doomed", "--return-vnf=3,1,5,cat") as (second, doomed_tunnel),
        socket.create_connection(first, 60) as whole,
        socket.create_connection(second, 60) as doomed,
    ):
        assert latest_placement(client, "surviving-back").routes[-1] == ("c", "b", "a")
        assert latest_placement(client, "doomed-back").hosts == ("b",)
        start = whole.recv(1000)
        doomed.recv(1000)
        client.inject(Fault(action="kill", satellite="b"))
        assert start + read_all(whole) == FILE
        with pytest.raises(ConnectionResetError):
            read_all(doomed)
        assert "a program cannot go on in mid-stream" in doomed_tunnel.stderr.readline()
        with socket.create_connection(second, 60) as again:
            assert read_all(again) == FILE
    client.inject(Fault(action="start", satellite="b"))
    wait_for(lambda: all_ready(client))


def test_a_client_that_aborts_while_both_ways_are_full_ends_the_targets_connection(client, dvnfp_cluster):
    def echo(connection, _):
        with suppress(ConnectionError):
            while piece := connection.recv(1 << 16):
                connection.sendall(piece)
        ended.set()

    ended = threading.Event()
    with (
        serving(socketserver.ThreadingTCPServer, echo) as port,
        tunnel(dvnfp_cluster, port, "--bandwidth-mbps=400") as (address, _),
    ):
        with socket.create_connection(address, 2) as connection, suppress(TimeoutError):
            while True:
                connection.sendall(FILE[:100_000])
        assert ended.wait(60)


def test_a_new_port_for_each_datagram_does_not_fill_the_tunnel(client, dvnfp_cluster):
    with (
        serving(
            socketserver.UDPServer, lambda request, sender: request[1].sendto(request[0], sender)
        ) as port,
        tunnel(dvnfp_cluster, port, "--udp") as (address, _),
        ExitStack() as sockets,
    ):
        for _ in range(MAX_STREAMS + 2):
            (asker := sockets.enter_context(socket.socket(type=socket.SOCK_DGRAM))).settimeout(0.5)
            for _ in range(60):  # as any client of UDP must
                asker.sendto(b"query", address)
                with suppress(TimeoutError):
                    assert asker.recv(9) == b"query"
                    break
            else:
                pytest.fail("it had no answer")


def test_datagrams_keep_their_bounds_and_go_back_to_whoever_sent_them(client, dvnfp_cluster):
    with (
        serving(
            socketserver.UDPServer, lambda request, sender: request[1].sendto(request[0][::-1], sender)
        ) as port,
        tunnel(dvnfp_cluster, port, "--udp") as (address, _),
        socket.socket(type=socket.SOCK_DGRAM) as first,
        socket.socket(type=socket.SOCK_DGRAM) as second,
    ):
        sent = {first: [b"ab", b"", FILE[:5000]], second: [b"cd", b"ef"]}
        for each, datagrams in sent.items():
            each.settimeout(60)
            for datagram in datagrams:
                each.sendto(datagram, address)
        assert {each: [each.recv(9000)[::-1] for _ in sent[each]] for each in sent} == sent


def test_it_says_when_the_target_refuses_and_ends_when_a_chain_does(client, dvnfp_cluster):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with tunnel(dvnfp_cluster, deaf.getsockname()[1], "--id=brief") as (address, process):
            with pytest.raises(ConnectionResetError), socket.create_connection(address, 60) as connection:
                connection.recv(1)
            assert process.stderr.readline().endswith("Connection refused\n")
            client.release("brief-out")
            assert (process.wait(), reported_use(client)) == (1, {})
            assert process.stderr.read() == "dvnfp: cannot go on with 'brief-out': it has been released\n"


def test_what_cannot_be_set_up_leaves_nothing_placed(client, dvnfp_cluster):
    flags = "tunnel", *ENDS, "--cluster", dvnfp_cluster, "--to=9"
    said = dvnfp(*flags, "--listen=0", "--return-vnf=9,1,5", status=1).stderr
    assert said.startswith("dvnfp: the chain back could not be placed: it went local (no_room)")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert refusal(*flags, "--listen", taken.getsockname()[1]).endswith("Address already in use")
    assert refusal(*flags, "--listen=0", "--to=a..b:80").endswith("'a..b' is not the name of a host")
    assert reported_use(client) == {}

"""Numbered and timed messages, with a receiver in a process of its own: through a chain, or directly."""

import itertools
import multiprocessing
import struct
import time
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from typing import NamedTuple

import grpc

import dvnfp
from benchmarks.streams import vnfs
from dvnfp_client import Client
from dvnfp_proto.transport import CHANNEL_OPTIONS

FUNCTIONS = {name: f"{vnfs.__file__}:{name}" for name in ("same", "busy", "Busy")}
_STAMP = struct.Struct("!Qq")  # a message's number, and when it was sent
SMALL_BYTES = _STAMP.size

_PROCESSES = multiprocessing.get_context("spawn")  # a fork after gRPC has started can deadlock
_RECEIVER_START_S = 2


class Arrivals(NamedTuple):
    messages: int
    misplaced: int  # that did not have the next number
    rate: float  # a second, from the first to the last
    busiest_second: int
    median_delay_ms: float
    longest_gap_s: float


def chain(
    request_id: str, ends: tuple[object, object], mbps: float, function: str, cpu: float = 1
) -> dvnfp.Request:
    vnf = {"cpu": cpu, "memory_gb": 1, "compute_ms": 5, "function": function}
    fields = {"source": ends[0], "destination": ends[1], "vnfs": [vnf], "bandwidth_mbps": [mbps] * 2}
    return dvnfp.build_request(id=request_id, **fields)


def stamped(count: int, size_bytes: int, rate: float | None = None) -> Iterator[bytes]:
    padding, began_s = bytes(size_bytes - SMALL_BYTES), time.monotonic()
    for number in range(count):
        if rate and (wait_s := began_s + number / rate - time.monotonic()) > 0:
            time.sleep(wait_s)
        yield _STAMP.pack(number, time.time_ns()) + padding


def through_chain(cluster_file: Path, request_id: str, messages: Iterable[bytes]) -> Arrivals:
    with ProcessPoolExecutor(1, _PROCESSES) as pool, Client(cluster_file) as client:
        pool.submit(time.sleep, 0).result()
        receiving = pool.submit(_receive, cluster_file, request_id)
        time.sleep(_RECEIVER_START_S)
        client.send_stream(request_id, messages)
        return receiving.result()


def directly(messages: Iterator[bytes]) -> Arrivals:
    """Over one gRPC stream, with a write for each message."""
    ours, theirs = _PROCESSES.Pipe()
    (server := _PROCESSES.Process(target=_serve, args=(theirs,))).start()
    with grpc.insecure_channel(f"127.0.0.1:{ours.recv()}", CHANNEL_OPTIONS) as channel:
        channel.stream_unary("/bench/Take", bytes, bytes)(messages)
    arrivals: Arrivals = ours.recv()
    ours.send(None)
    server.join()
    return arrivals


def _receive(cluster_file: Path, request_id: str) -> Arrivals:
    with Client(cluster_file) as client:
        return _noted(client.receive(request_id))


def _serve(parent: Connection) -> None:
    def take(messages: Iterator[bytes], _: object) -> bytes:
        parent.send(_noted(messages))
        return b""

    handler = grpc.method_handlers_generic_handler(
        "bench", {"Take": grpc.stream_unary_rpc_method_handler(take)}
    )
    server = grpc.server(ThreadPoolExecutor(1), [handler])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    parent.send(port)
    parent.recv()


def _noted(messages: Iterable[bytes]) -> Arrivals:
    times_ns, delays_ns, misplaced = array("q"), array("q"), 0
    for expected, message in enumerate(messages):
        number, sent_ns = _STAMP.unpack_from(message)
        times_ns.append(now_ns := time.time_ns())
        delays_ns.append(now_ns - sent_ns)
        misplaced += number != expected
    return Arrivals(
        messages=len(times_ns),
        misplaced=misplaced,
        rate=(len(times_ns) - 1) / (times_ns[-1] - times_ns[0]) * 1e9,
        busiest_second=max(Counter((at_ns - times_ns[0]) // 10**9 for at_ns in times_ns).values()),
        median_delay_ms=median(delays_ns) / 1e6,
        longest_gap_s=max(later - at_ns for at_ns, later in itertools.pairwise(times_ns)) / 1e9,
    )

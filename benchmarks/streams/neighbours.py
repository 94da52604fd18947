"""What busy VNFs do to a neighbour on their satellite, and what CPU each gets."""

import itertools
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from benchmarks.streams.ends import FUNCTIONS, SMALL_BYTES, chain, stamped, through_chain
from benchmarks.streams.rates import ENDS, LINE
from dvnfp_client import Client, ClusterError, launch
from dvnfp_client.remote.usage import read_usage

_START_S = 3
_WATCH_S = 8


def show() -> None:
    def delay_ms() -> float:
        return through_chain(
            cluster_file, "r1", stamped(100 * _WATCH_S, SMALL_BYTES, rate=100)
        ).median_delay_ms

    with launch(LINE, functions=FUNCTIONS) as cluster_file, Client(cluster_file) as client:
        host = client.status().satellites["s2"]
        client.submit(chain("r1", ENDS, 10, "same", cpu=8))
        print(
            f"by {host.enforcement}, at {host.cpu_scale:.4f} cores a CPU; alone: {delay_ms():.1f} ms",
            flush=True,
        )
        for function in "busy:sleep", "busy:spin", "Busy:sleep", "Busy:spin":
            with _kept_busy(client, function, [0.1] * 8):
                print(f"beside eight of {function}: {delay_ms():.1f} ms", flush=True)
        with _kept_busy(client, "Busy:spin", [2, 4, 8]) as ids:
            before = [read_usage(client._connections, client.look_up(name)[0]) for name in ids]
            time.sleep(_WATCH_S)
            for reading in before:
                (vnf,) = read_usage(client._connections, reading.report).since(reading).vnfs
                print(
                    f"spinning with {vnf.reserved_cores:.4f} cores reserved: {vnf.cores:.4f} used", flush=True
                )


@contextmanager
def _kept_busy(client: Client, function: str, cpus: Sequence[float]) -> Iterator[list[str]]:
    def send(request_id: str) -> None:
        with suppress(ClusterError):
            client.send_stream(request_id, itertools.repeat(b"", 1000))

    def receive(request_id: str) -> None:
        with suppress(ClusterError):
            list(client.receive(request_id))

    ids = [f"{function} {cpu} {number}" for number, cpu in enumerate(cpus)]
    for request_id, cpu in zip(ids, cpus, strict=True):
        client.submit(chain(request_id, ENDS, 1, function, cpu))
    threads = [threading.Thread(target=end, args=(name,)) for name in ids for end in (send, receive)]
    for thread in threads:
        thread.start()
    time.sleep(_START_S)
    yield ids
    for request_id in ids:
        client.release(request_id)
    for thread in threads:
        thread.join()

"""How much a chain of three links and a Python function carries, how late, and in how much memory."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import psutil

import dvnfp
from benchmarks.streams.ends import FUNCTIONS, SMALL_BYTES, chain, directly, stamped, through_chain
from dvnfp_client import Client, launch

IDS = "s1", "s2", "s3", "s4"
LINE = dvnfp.build_scenario(
    satellites=[{"id": s, "cpu": 96 * (s == "s2"), "memory_gb": 112} for s in IDS],
    links=[{"ends": ends, "bandwidth_mbps": 10_000, "delay_ms": 10} for ends in map(list, pairwise(IDS))],
)
ENDS = ["s1"], ["s4"]
_PACKET_BYTES, _PIECE_BYTES = 1400, 50_000


def show_rates() -> None:
    with launch(LINE, functions=FUNCTIONS) as cluster_file, Client(cluster_file) as client:
        model_ms = (client.submit(chain("r1", ENDS, 100, "same")).delay_us or 0) / 1000
        small = through_chain(cluster_file, "r1", stamped(1_000_000, SMALL_BYTES))
        direct = directly(stamped(50_000, SMALL_BYTES))
        print(f"{SMALL_BYTES} bytes: {small.rate:,.0f} a second; directly, {direct.rate:,.0f}", flush=True)

        full = through_chain(cluster_file, "r1", stamped(130_000, _PACKET_BYTES))
        direct = directly(stamped(50_000, _PACKET_BYTES))
        mbps = [8e-6 * _PACKET_BYTES * rate for rate in (full.rate, full.busiest_second, direct.rate)]
        print(
            "1,400 bytes in 100 Mbps: {:.1f} Mbps, and {:.1f} in the busiest second; directly, {:.1f}".format(
                *mbps
            )
        )

        light = through_chain(cluster_file, "r1", stamped(1500, _PACKET_BYTES, rate=100))
        direct = directly(stamped(500, _PACKET_BYTES, rate=100))
        print(
            f"100 a second: a median of {light.median_delay_ms:.1f} ms, where the model has {model_ms:.1f}; "
            f"directly, {direct.median_delay_ms:.1f}",
            flush=True,
        )


def show_gigabyte() -> None:
    def pieces() -> Iterator[bytes]:
        for number, piece in enumerate(stamped(10**9 // _PIECE_BYTES, _PIECE_BYTES), 1):
            yield piece
            if number * _PIECE_BYTES % 10**8 == 0:
                sizes_mb.append(f"{_resident_bytes() / 1e6:.0f}")

    with launch(LINE, functions=FUNCTIONS) as cluster_file, Client(cluster_file) as client:
        client.submit(chain("r1", ENDS, 1000, "same"))
        sizes_mb: list[str] = []
        arrivals = through_chain(cluster_file, "r1", pieces())
    print(
        f"a gigabyte in 1,000 Mbps: {8e-6 * _PIECE_BYTES * arrivals.rate:.0f} Mbps; "
        f"{arrivals.misplaced} misplaced; MB in all processes after each tenth: {', '.join(sizes_mb)}",
        flush=True,
    )


def _resident_bytes() -> int:
    total = 0
    for process in psutil.Process(), *psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total

"""The gRPC settings that every channel and server shares, and the limit on a message's size."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from google.protobuf.message import Message

M = TypeVar("M", bound=Message)

_BATCH_BYTES = 1 << 20  # gRPC refuses a message over 4 MiB

# Without pings, a stream to a host that has vanished looks healthy for ever.
_KEEPALIVE = (
    ("grpc.keepalive_time_ms", 5000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.bdp_probe", 0),
)

CHANNEL_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.enable_retries", 0),  # we retry ourselves, and it would buffer every stream for a replay
    ("grpc.enable_http_proxy", 0),  # http_proxy would capture even loopback
    # The defaults, up to 120 s and 30 s, would leave a restarted container unreachable.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),  # or a new channel inherits another's backoff
)

SERVER_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.so_reuseport", 0),  # or two daemons share a port in silence: a satellite with two owners
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),  # or the pings above end their stream
    ("grpc.keepalive_permit_without_calls", 1),
)


def batches(items: Iterable[M]) -> Iterator[list[M]]:
    """As few lists as will each go in one message. A write costs far more than an item in it."""
    batch: list[M] = []
    size_bytes = 0
    for item in items:
        batch.append(item)
        size_bytes += item.ByteSize()
        if size_bytes >= _BATCH_BYTES:
            yield batch
            batch, size_bytes = [], 0
    if batch:
        yield batch

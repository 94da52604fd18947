"""The gRPC settings that every channel and server shares, and the limit on a message's size."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from google.protobuf.message import Message

from dvnfp.limits import MAX_CALLS, MAX_MESSAGE_BYTES

M = TypeVar("M", bound=Message)
T = TypeVar("T")

_BATCH_BYTES = 1 << 20  # well within the 4 MiB that release 0.1.0 takes
_A_DAY_S = 86_400

_SHARED = (
    ("grpc.keepalive_time_ms", 5000),  # or a stream to a host that has vanished stays open for ever
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.bdp_probe", 0),
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
)

CHANNEL_OPTIONS = (
    *_SHARED,
    ("grpc.enable_retries", 0),  # we retry ourselves, and it would buffer every stream for a replay
    ("grpc.enable_http_proxy", 0),  # http_proxy would capture even loopback
    # The defaults, up to 120 s and 30 s, would leave a restarted container unreachable.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),  # or a new channel inherits another's backoff
)

SERVER_OPTIONS = (
    *_SHARED,
    ("grpc.so_reuseport", 0),  # or two daemons share a port in silence: a satellite with two owners
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),  # or the pings above end their stream
    ("grpc.keepalive_permit_without_calls", 1),
    # By default gRPC cancels calls at random once 1,000 wait for us, and nobody counts those.
    ("grpc.server.max_pending_requests", MAX_CALLS),
    ("grpc.server.max_pending_requests_hard_limit", MAX_CALLS),
    # Likewise any that has waited for 30 s. How long to wait is for its caller to say.
    ("grpc.server_max_unrequested_time_in_server", _A_DAY_S),
)


def in_parts(whole: M, field: str) -> list[M]:
    """Split a large message into several that each have a batch of `field`, and no other field.

    A small message is returned whole, in a list of one.
    """
    if whole.ByteSize() <= _BATCH_BYTES:
        return [whole]
    return [type(whole)(**{field: batch}) for batch in batches(getattr(whole, field))]


def batches(items: Iterable[M]) -> Iterator[list[M]]:
    return batches_by(lambda item: item.ByteSize(), items)


def batches_by(size_of: Callable[[T], int], items: Iterable[T]) -> Iterator[list[T]]:
    """Group items into as few lists as will each go in one message.

    A write costs far more than an item in it.
    """
    batch: list[T] = []
    size_bytes = 0
    for item in items:
        item_bytes = size_of(item)
        if batch and size_bytes + item_bytes > _BATCH_BYTES:
            yield batch
            batch, size_bytes = [], 0
        batch.append(item)
        size_bytes += item_bytes
    if batch:
        yield batch

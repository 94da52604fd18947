"""Batches of messages, and streams' headers, to and from data.proto."""

from dvnfp.errors import InputError
from dvnfp.limits import MAX_PAYLOAD_BYTES
from dvnfp.model.units import check_id
from dvnfp.protocol.entry import RequestKey
from dvnfp.streams import Batch, Messages
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import data_pb2 as pb

_MOST_MESSAGES = 1 << 62  # in a stream, so that no number outgrows its 64 bits


def encode_batch(batch: Batch) -> pb.Batch:
    dropped = [n for n, message in enumerate(batch.messages) if message is None]
    messages = [message or b"" for message in batch.messages]
    return pb.Batch(
        origin=batch.origin, first=batch.first, messages=messages, dropped=dropped, last=batch.is_last
    )


def decode_batch(wire: pb.Batch) -> Batch:
    sent = list(wire.messages)
    checked_payload(max(sent, key=len, default=b""))
    messages: Messages = [*sent]
    for place in wire.dropped:
        if place >= len(messages):
            raise InputError(f"dropped: a batch of {len(messages)} has no place {place}")
        messages[place] = None
    return Batch(wire.origin, codec.amount("first", wire.first, _MOST_MESSAGES), messages, wire.last)


def checked_payload(payload: bytes) -> bytes:
    codec.amount("the payload's size in bytes", len(payload), MAX_PAYLOAD_BYTES)
    return payload


def stream_header(key: RequestKey, name: str, *, lines: bool) -> pb.StreamHeader:
    check_id("id", key.id)
    if name:
        check_id("name", name)
    return pb.StreamHeader(run=codec.decode_run(key.run), id=key.id, name=name, lines=lines)


def decode_key(wire: pb.StreamHeader | pb.SendRequest | pb.GetUsageRequest) -> RequestKey:
    check_id("id", wire.id)
    if isinstance(wire, pb.StreamHeader):
        for field, text in ("name", wire.name), ("token", wire.token):
            if text:
                check_id(field, text)
    return RequestKey(codec.decode_run(wire.run), wire.id)

"""What is too large for one message goes in several, and nothing is lost or reordered."""

from dvnfp_proto.transport import in_parts
from dvnfp_proto.v1 import peer_pb2 as pb

RELEASED_LIMIT_BYTES = 4 << 20  # gRPC's default, which is all that a daemon of 0.1.0 takes


def frame(count, each_bytes):
    return pb.Frame(envelopes=[pb.Envelope(sender=str(n).ljust(each_bytes)) for n in range(count)])


def test_a_small_message_stays_whole():
    whole = frame(1000, 100)
    assert in_parts(whole, "envelopes") == [whole]


def test_a_large_message_goes_in_parts_that_a_released_daemon_takes():
    whole = frame(100, 100_000)
    parts = in_parts(whole, "envelopes")
    assert max(part.ByteSize() for part in parts) < RELEASED_LIMIT_BYTES < whole.ByteSize()
    assert [envelope for part in parts for envelope in part.envelopes] == list(whole.envelopes)

"""A satellite's end of its links: envelopes to the bytes of frames, and back."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dvnfp.errors import InputError
from dvnfp.model.topology import Topology
from dvnfp.protocol.messages import Envelope
from dvnfp_proto.peer_decoder import Decoder, parse
from dvnfp_proto.peer_encoder import Encoder, RecordCache
from dvnfp_proto.transport import batches_by
from dvnfp_proto.v1 import peer_pb2 as pb


class Frame(NamedTuple):
    envelopes: list[Envelope]
    sent_us: int
    dropped: list[str]  # for each message that cannot be accepted, why


class LinkCodec:
    def __init__(self, topology: Topology, satellite: str) -> None:
        records = RecordCache()
        self._encoder = Encoder(records)
        self._decoder = Decoder(topology, satellite, records)

    def encode(self, envelopes: Iterable[Envelope], sent_us: int) -> Iterator[bytes]:
        """Encode envelopes in as few frames as will carry them."""
        for batch in batches_by(len, map(self._encoder.envelope, envelopes)):
            yield pb.RawFrame(envelopes=batch, sent_us=sent_us).SerializeToString()

    def decode(self, raw: bytes, neighbour: str) -> Frame:
        """Decode a neighbour's frame. A message that cannot be accepted is dropped, and costs only itself."""
        try:
            wire = parse(pb.RawFrame, raw)
        except InputError as error:
            return Frame([], 0, [str(error)])
        frame = Frame([], wire.sent_us, [])
        for envelope in wire.envelopes[:]:
            try:
                frame.envelopes.append(self._decoder.envelope(envelope, neighbour))
            except InputError as error:
                frame.dropped.append(str(error))
        return frame

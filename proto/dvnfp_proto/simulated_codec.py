"""The daemons' own codec, for a simulation: all that is sent or stored becomes bytes, and is read again."""

from dvnfp.errors import InputError
from dvnfp.model.topology import Topology
from dvnfp.protocol.memory import Writes
from dvnfp.protocol.messages import Envelope
from dvnfp.simulator.codec import Codec, Unreadable
from dvnfp_proto.link_codec import LinkCodec
from dvnfp_proto.peer_decoder import Decoder
from dvnfp_proto.store_codec import decode_rows, encode_rows


class WireCodec(Codec):
    def __init__(self, topology: Topology) -> None:
        self._links = {satellite: LinkCodec(topology, satellite) for satellite in topology.ids}
        self._stores = {satellite: Decoder(topology, satellite, {}) for satellite in topology.ids}

    def carried(self, sender: str, receiver: str, envelopes: list[Envelope]) -> list[Envelope]:
        arrived: list[Envelope] = []
        for raw in self._links[sender].encode(envelopes, 0):
            frame = self._links[receiver].decode(raw, sender)
            if frame.dropped:
                raise Unreadable(f"{receiver} drops a message from {sender}: {frame.dropped[0]}")
            arrived += frame.envelopes
        return arrived

    def stored(self, satellite: str, writes: Writes) -> Writes:
        values = {table: filter(None, rows.values()) for table, rows in encode_rows(writes).items()}
        try:
            read = decode_rows(values, self._stores[satellite])
        except InputError as error:
            raise Unreadable(f"{satellite} could not read its own store: {error}") from None
        return Writes(
            {claim: read.reservations.get(claim) for claim in writes.reservations},
            {key: read.entries.get(key) for key in writes.entries},
            writes.standing and read.standing,
            {group: read.leases_us.get(group) for group in writes.leases_us},
        )

"""A satellite's pulse, to and from client.proto."""

from dvnfp.protocol.events import Pulse
from dvnfp_proto.model_codec import decode_terms, encode_terms
from dvnfp_proto.v1 import client_pb2 as pb


def encode_pulse(pulse: Pulse) -> pb.Pulse:
    return pb.Pulse(
        as_of_us=pulse.as_of_us,
        neighbours=pulse.neighbours,
        terms=map(encode_terms, pulse.terms),
        lost_neighbours=pulse.lost_neighbours,
        lost_sites=pulse.lost_sites,
        suspect_after_us=pulse.suspect_us,
    )


def decode_pulse(satellite: str, wire: pb.Pulse, epoch_us: int = 0) -> Pulse:
    """Decode a satellite's pulse, with its times counted from `epoch_us`."""
    terms = [decode_terms(satellite, each) for each in wire.terms]
    return Pulse(
        wire.as_of_us - epoch_us,
        tuple(wire.neighbours),
        tuple(
            t._replace(since_us=t.since_us - epoch_us, settled_us=t.settled_us and t.settled_us - epoch_us)
            for t in terms
        ),
        {neighbour: at_us - epoch_us for neighbour, at_us in wire.lost_neighbours.items()},
        {site: at_us - epoch_us for site, at_us in wire.lost_sites.items()},
        wire.suspect_after_us,
    )

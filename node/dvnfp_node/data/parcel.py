"""What tells a daemon its part in carrying a stream: the placement, and how far the stream has come."""

import time
from dataclasses import dataclass
from functools import cached_property

from dvnfp.errors import InputError
from dvnfp.formats.names import CLOUD, spoken
from dvnfp.model.itinerary import Action, Step, itinerary
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.topology import Topology
from dvnfp.protocol.entry import Claim
from dvnfp_proto import model_codec as codec
from dvnfp_proto.peer_decoder import decode_claim
from dvnfp_proto.peer_encoder import encode_claim
from dvnfp_proto.v1 import data_pb2 as pb


def common_us() -> int:
    return time.time_ns() // 1000


@dataclass(frozen=True, kw_only=True)
class Parcel:
    claim: Claim
    request: Request
    placement: Placement
    entered_us: int
    probe: bool = False
    follows_data: bool = False
    done: int = 0  # how many of its steps are done

    @cached_property
    def steps(self) -> list[Step]:
        """The steps of this daemon: from the crossing that leads here to the one that leads away."""
        ahead = itinerary(self.request, self.placement)[self.done :]
        leaving = (number for number, step in enumerate(ahead) if number and step.changes_hands)
        return ahead[: next(leaving, len(ahead)) + 1]

    @property
    def caller(self) -> str:
        """The daemon that the parcel must have come from."""
        return CLOUD if self.steps[0].action is Action.FROM_CLOUD else self.steps[0].start

    def encoded_for_next(self) -> pb.Parcel:
        return pb.Parcel(
            claim=encode_claim(self.claim),
            request=codec.encode_request(self.request),
            placement=codec.encode_placement(self.placement),
            probe=self.probe,
            entered_us=self.entered_us,
            sent_us=common_us(),
            done=self.done + len(self.steps) - 1,
            follows_data=self.follows_data,
        )


def decode_parcel(wire: pb.Parcel, frame: Topology, daemon: str) -> Parcel:
    parcel = Parcel(
        claim=decode_claim(wire.claim, frame),
        request=codec.decode_request(wire.request),
        placement=codec.decode_placement(wire.placement),
        entered_us=codec.time_us("entered_us", wire.entered_us),
        probe=wire.probe,
        follows_data=wire.follows_data,
        done=wire.done,
    )
    parcel.request.check_coverage(frame)
    footprint(frame, parcel.request, parcel.placement, timed=False)
    if not (parcel.steps and parcel.steps[0].changes_hands and daemon_after(parcel.steps[0]) == daemon):
        raise InputError(f"the parcel's next step does not lead to {spoken(daemon)}")
    return parcel


def daemon_after(step: Step) -> str:
    return CLOUD if step.in_cloud else step.end

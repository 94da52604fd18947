"""The form in which a simulation's messages and stored rows travel."""

from dvnfp.protocol.memory import Writes
from dvnfp.protocol.messages import Envelope


class Unreadable(Exception):
    """A satellite has sent or stored what a daemon would refuse."""


class Codec:
    """Hands messages and stored rows over as they are.

    `dvnfp_proto` has a codec that takes them through their bytes.
    """

    def carried(self, sender: str, receiver: str, envelopes: list[Envelope]) -> list[Envelope]:
        return envelopes

    def stored(self, satellite: str, writes: Writes) -> Writes:
        return writes

"""What a daemon can do, as one number that its greeting and its record state.

Each version has all that the earlier ones have. Something new on the wire gets the next number, and is sent
only where `Router.understands` says that it will arrive.
"""

from enum import IntEnum


class WireVersion(IntEnum):
    FIRST = 0  # release 0.1.0
    SHELLS = 1  # it flies several shells, and links of limited range
    # It relays what it cannot read, drops what it cannot accept, and takes an entry that it does not cover.
    TOLERANT = 2
    SUMMARIES = 3  # it renews in groups or by a walk, registers at the likely ingress, and tells few
    PARTICIPANTS = 4  # it has named resources, batteries and classes, and passes on what planners publish
    FORWARDING = 5  # it carries out a client's call that another satellite passes on


WIRE_VERSION = max(WireVersion)

"""What all of an agent's roles work with."""

from typing import NamedTuple

from dvnfp.protocol.agenda import Agenda
from dvnfp.protocol.events import Effects
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.timing import Timing


class Parts(NamedTuple):
    view: View
    post: Post
    agenda: Agenda
    effects: Effects  # of the present step: writes, and news for clients
    timing: Timing

"""What all of an agent's roles work with."""

from typing import NamedTuple

from dvnfp.protocol.events import Effects
from dvnfp.protocol.linking.router import Router
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.scheduler import Scheduler
from dvnfp.protocol.timing import Timing


class Parts(NamedTuple):
    view: View
    router: Router
    scheduler: Scheduler
    effects: Effects  # of the present step: writes, and news for clients
    timing: Timing

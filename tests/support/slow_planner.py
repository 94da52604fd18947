"""A user's planner that does not return."""

import time
from contextlib import suppress

from dvnfp import Viterbi


class Slow:
    """It takes for ever over some ids, each in a way of its own."""

    def plan(self, request, context):
        if request.id.startswith("sleeps"):
            time.sleep(3)
        while request.id == "loops":
            pass
        while request.id == "searches":
            context.least_delay_us(request)
        while request.id == "catches":
            with suppress(Exception):
                time.sleep(1)
        return Viterbi().plan(request, context)

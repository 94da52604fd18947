"""Where a request from the ground will most likely enter, from the request and the scenario alone.

Clients and satellites all come to the same satellite, so they agree on a registrar without a word. It takes
no account of faults, of load or of the request's arrival, which a retry may change.
"""

from functools import lru_cache

from dvnfp.model.request import Request
from dvnfp.model.timeline import Timeline
from dvnfp.routing.distances import with_delays
from dvnfp.routing.paths import shared_finder


def likeliest_ingress(request: Request, at_us: int, timeline: Timeline, path_count: int) -> str | None:
    """The satellite at which a request from a point will most likely enter.

    Of those that cover the source for the whole period of `at_us`, it has the least delay to the destination.
    None if no satellite does, or if the source is a list. Different requests under one id and from one list
    then meet at the first by name, whatever their destinations, and the later is refused before it is placed.
    """
    if not request.source_point:
        return None
    return _in_period(request, *timeline.periods(at_us, at_us)[0], timeline, path_count)


@lru_cache(maxsize=16384)
def _in_period(
    request: Request, from_us: int, until_us: int, timeline: Timeline, path_count: int
) -> str | None:
    located = timeline.located(request, from_us, until_us)
    if len(located.source) < 2:
        return next(iter(located.source), None)
    tree = shared_finder(timeline.topology(from_us, until_us), path_count).tree
    downlinks_us = with_delays(located.destination, located.downlinks_us).items()

    def delay_us(source: str, uplink_us: int) -> tuple[int, str]:
        to_us = tree(source).delay_us
        return uplink_us + min([to_us(egress) + us for egress, us in downlinks_us], default=0), source

    return min(map(delay_us, located.source, located.uplinks_us))[1]

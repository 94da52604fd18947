"""Where a request will most likely enter, from the request and the scenario alone.

Clients and satellites all come to the same order, so they agree on a registrar without a word. It takes no
account of faults or of load.
"""

from dvnfp.model.request import Request
from dvnfp.model.timeline import Timeline
from dvnfp.routing.distances import with_delays
from dvnfp.routing.paths import shared_finder

_NO_WAY_US = 1 << 62


def likeliest_first(
    covering: tuple[str, ...], request: Request, timeline: Timeline, path_count: int
) -> list[str]:
    """By the least delay to its destination, over what lasts as long as a plan should; and then by name.

    A source that is a list of satellites goes by name alone. Different requests under one id then meet at one
    registrar, whatever their destinations, and the later is refused before it is placed.
    """
    if len(covering) < 2 or not request.source_point:
        return sorted(covering)
    from_us, until_us = request.arrival_us, request.arrival_us + timeline.stay_us
    until_us = min(until_us, (request.end_us or _NO_WAY_US) - 1)
    located = timeline.located(request, from_us, until_us)
    tree = shared_finder(timeline.topology(from_us, until_us), path_count).tree
    downlinks_us = with_delays(located.destination, located.downlinks_us)
    delays_us = {}
    for source, up_us in with_delays(located.source, located.uplinks_us).items():
        delay_us = tree(source).delay_us
        delays_us[source] = up_us + min([delay_us(s) + us for s, us in downlinks_us.items()], default=0)
    return sorted(
        covering, key=lambda satellite: (min(_NO_WAY_US, delays_us.get(satellite, _NO_WAY_US)), satellite)
    )

"""Why each link is down, for the log. What passes at once is left out."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping

log = logging.getLogger(__name__)

_LOOK_S = 2  # a cause that two looks in a row find has stayed
_START_S = 60  # containers that are started together can come up this far apart


async def log_down_links(troubles: Callable[[], Mapping[str, str]]) -> None:
    """Log why links are down, until cancelled: each cause once while its link stays down.

    At the start, a link that has not been up yet is logged as information, and not as a warning.
    """
    before: Mapping[str, str] = {}
    told: set[tuple[str, str, int]] = set()
    never_up: set[str] | None = None
    started_s = time.monotonic()
    while True:
        await asyncio.sleep(_LOOK_S)
        found, is_starting = troubles(), time.monotonic() < started_s + _START_S
        never_up = set(found) if never_up is None else never_up.intersection(found)
        told = {each for each in told if each[0] in found}
        for peer, cause in sorted(found.items() & before.items()):
            level = logging.INFO if is_starting and peer in never_up else logging.WARNING
            if (peer, cause, level) not in told:
                log.log(level, "no link to %s: %s", peer, cause)
                told.add((peer, cause, level))
        before = found

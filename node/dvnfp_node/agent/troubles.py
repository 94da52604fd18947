"""Why each link is down, for the log. What passes at once, as when daemons start together, is left out."""

import asyncio
import logging
from collections.abc import Callable, Mapping

log = logging.getLogger(__name__)

_LOOK_S = 2  # a cause that two looks in a row find has stayed


async def report_troubles(troubles: Callable[[], Mapping[str, str]]) -> None:
    """Each cause once, for as long as its link stays down."""
    before: Mapping[str, str] = {}
    told: set[tuple[str, str]] = set()
    while True:
        await asyncio.sleep(_LOOK_S)
        found = troubles()
        told = {(peer, cause) for peer, cause in told if peer in found}
        for peer, cause in sorted((found.items() & before.items()) - told):
            log.warning("no link to %s: %s", peer, cause)
            told.add((peer, cause))
        before = found

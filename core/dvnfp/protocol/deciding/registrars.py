"""Whom an agent asks for a request's id before it decides, so that no other agent decides it too.

It asks itself and the registrar, which is the likeliest ingress in reach. Clients ask that one first, so as a
rule no message is needed. If a covering satellite has lately come, gone or restarted, another agent may have
had the id from a registrar that is no more. So it then asks all of them, and finds that agent among them.
All ask in order of name, so no two wait for each other.
"""

from collections.abc import Iterable

from dvnfp.model.request import Request
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.parts import Parts
from dvnfp.protocol.versions import WireVersion
from dvnfp.routing.ingress import likeliest_first


class Registrars:
    def __init__(self, parts: Parts, path_count: int) -> None:
        self._view, self._post, self._timing = parts.view, parts.post, parts.timing
        self._path_count = path_count
        self._in_doubt_until_us: dict[str, int] = {}

    def note_change(self, satellites: Iterable[str], now: Instant) -> None:
        """These have come in reach, gone out of it, restarted or stalled."""
        self._in_doubt_until_us |= dict.fromkeys(satellites, now.steady_us + self._timing.linger_us)

    def next_after(self, last: str, request: Request, now: Instant) -> str | None:
        """The next to ask, once `last` has assigned the id. None if that was all."""
        post = self._post
        covering = post.audience.covering(request)
        asked = in_reach = tuple(filter(post.reaches, covering))
        if not any(now.steady_us < self._in_doubt_until_us.get(satellite, 0) for satellite in covering):
            asked = tuple(likeliest_first(in_reach, request, self._view.timeline, self._path_count)[:1])
            if any(self._view.wire_version(satellite) < WireVersion.SUMMARIES for satellite in in_reach):
                asked += (min(in_reach),)  # whom a released daemon asks
        return min((satellite for satellite in (*asked, post.satellite) if satellite > last), default=None)

"""Whom an agent asks for a request's id before it decides, so that no other agent decides it too.

It asks the registrar, and then itself. If a covering satellite has lately come, gone or restarted, another
agent may have had the id from a registrar that is no more. So it then asks all of them, and finds that agent
among them. All ask in order of name, so no two wait for each other.
"""

from collections.abc import Iterable

from dvnfp.model.request import Request
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.timing import Timing


class Registrars:
    def __init__(self, post: Post, timing: Timing) -> None:
        self._post = post
        self._timing = timing
        self._in_doubt_until_us: dict[str, int] = {}

    def note_change(self, satellites: Iterable[str], now: Instant) -> None:
        """These have come in reach, gone out of it, restarted or stalled."""
        self._in_doubt_until_us |= dict.fromkeys(satellites, now.steady_us + self._timing.linger_us)

    def next_after(self, last: str, request: Request, now: Instant) -> str | None:
        """The next to ask, once `last` has assigned the id. None if that was all."""
        post = self._post
        covering = post.audience.covering(request)
        if any(now.steady_us < self._in_doubt_until_us.get(satellite, 0) for satellite in covering):
            asked = list(filter(post.reaches, covering))
        else:
            asked = [post.registrar(request)]
        return min((satellite for satellite in (*asked, post.satellite) if satellite > last), default=None)

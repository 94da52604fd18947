"""Whom an agent asks for a request's id before it decides, so that no other agent decides it too.

It asks itself and the registrar: the likeliest ingress, or where there is none the first by name in reach.
Clients ask that one first, so as a rule no message is needed. If a covering satellite has lately come, gone
or restarted, another agent may have had the id from a registrar that is no more. So it then asks all of them,
and finds that agent among them. All ask in order of name, so no two wait for each other.
"""

from collections.abc import Iterable

from dvnfp.model.request import Request
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.parts import Parts


class Registrars:
    def __init__(self, parts: Parts) -> None:
        self._view, self._router, self._timing = parts.view, parts.router, parts.timing
        self._in_doubt_until_us: dict[str, int] = {}

    def note_change(self, satellites: Iterable[str], now: Instant) -> None:
        """Note that these satellites have come in reach, gone out of it, restarted or stalled."""
        self._in_doubt_until_us |= dict.fromkeys(satellites, now.steady_us + self._timing.linger_us)

    def next_after(self, last: str, request: Request, now: Instant) -> str | None:
        """The next satellite to ask for the id, once `last` has assigned it. None if all have been asked."""
        asked = {self._router.satellite, *self._asked(request, now)}
        return min((satellite for satellite in asked if satellite > last), default=None)

    def _asked(self, request: Request, now: Instant) -> list[str]:
        recipients, reaches = self._router.recipients, self._router.reaches
        covering = recipients.covering(request)
        in_reach = sorted(filter(reaches, covering))
        if any(now.steady_us < self._in_doubt_until_us.get(satellite, 0) for satellite in covering):
            return in_reach
        # An earlier try may have been registered in the period before, and a later one may be in the next.
        times_us = request.arrival_us, now.common_us, now.common_us + self._timing.settle_us
        registrars = [recipients.registrar(request, at_us) for at_us in times_us]
        asked = [registrar for registrar in registrars if registrar in covering]
        if not all(map(reaches, asked)):
            return in_reach  # nobody else is sure to have been told
        # A released daemon asks the first by name.
        return asked + in_reach[:1] if None in registrars or not self._view.all_are_new else asked

"""How a role sends: to itself through a queue, to others over the quickest working links."""

from collections import deque

from dvnfp.protocol.messages import Announce, Entry, Envelope, Message
from dvnfp.protocol.view import View


class Post:
    def __init__(self, satellite: str, view: View) -> None:
        self.satellite = satellite
        self.inbox: deque[Envelope] = deque()
        self.outbox: dict[str, list[Envelope]] = {}
        self._view = view

    def reaches(self, target: str) -> bool:
        return target in self._view.reachable

    def send(self, target: str, message: Message) -> None:
        """A message for an unreachable satellite is lost, as it could be on the way."""
        if target == self.satellite:
            self.inbox.append(Envelope(target, (), message))
        elif path := self._view.reachable.get(target):
            self.relay(Envelope(self.satellite, path.satellites[1:], message))

    def relay(self, envelope: Envelope) -> None:
        neighbour, onward = envelope.onward[0], envelope.onward[1:]
        self.outbox.setdefault(neighbour, []).append(Envelope(envelope.sender, onward, envelope.message))

    def announce(self, entry: Entry) -> None:
        """Tell this satellite and every other that covers the request's source (section V-A)."""
        for agent in dict.fromkeys((self.satellite, *entry.submission.request.source)):
            self.send(agent, Announce(entry))

    def collect(self) -> dict[str, list[Envelope]]:
        outbox, self.outbox = self.outbox, {}
        return outbox

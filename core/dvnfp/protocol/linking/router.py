"""How a role sends: to itself through a queue, to others over the quickest working links."""

from collections import deque
from collections.abc import Iterable, Iterator

from dvnfp.protocol.entry import Entry
from dvnfp.protocol.linking.recipients import Recipients
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.messages import Announce, Envelope, Heartbeat, Message, Sealed, StateSync
from dvnfp.protocol.versions import WireVersion


def relay(envelope: Envelope, outbox: dict[str, list[Envelope]]) -> None:
    """Put an envelope in the outbox for the next link of its way."""
    sender, onward, message, from_incarnation, to_incarnation = envelope
    outbox.setdefault(onward[0], []).append(
        Envelope(sender, onward[1:], message, from_incarnation, to_incarnation)
    )


class Router:
    def __init__(self, satellite: str, incarnation: int, view: View, recipients: Recipients) -> None:
        self.recipients = recipients
        self.satellite = satellite
        self.incarnation = incarnation
        self.inbox: deque[Envelope] = deque()
        self.outbox: dict[str, list[Envelope]] = {}
        self._view = view

    def reaches(self, target: str) -> bool:
        return target in self._view.reachable

    def understands(self, target: str, version: WireVersion) -> bool:
        """Whether a message of that version would get to the target, and be taken there."""
        if not self.reaches(target):
            return False
        relays, version_of = self._view.route_to(target)[1:-1], self._view.wire_version
        return version_of(target) >= version and all(version_of(s) >= WireVersion.TOLERANT for s in relays)

    def incarnation_of(self, satellite: str) -> int:
        return self._view.incarnation(satellite)

    def receive(self, envelopes: Iterable[Envelope]) -> None:
        self.inbox.extend(envelopes)

    def arrivals(self) -> Iterator[tuple[str, Message]]:
        """Empty the inbox: yield each message for this satellite with its sender, and pass on the rest."""
        while self.inbox:
            envelope = self.inbox.popleft()
            if envelope.onward:
                relay(envelope, self.outbox)
            elif not self._is_fenced(envelope):
                assert not isinstance(envelope.message, Sealed)
                yield envelope.sender, envelope.message

    def send(self, target: str, message: Message) -> None:
        """Send a message to any satellite, this one included.

        One for an unreachable satellite is lost, as it could be on the way.
        """
        if target == self.satellite:
            self.inbox.append(Envelope(target, (), message, self.incarnation, self.incarnation))
        elif self.reaches(target):
            onward, addressee = self._view.route_to(target)[1:], self._view.incarnation(target)
            relay(Envelope(self.satellite, onward, message, self.incarnation, addressee), self.outbox)

    def send_across(self, neighbour: str, message: Heartbeat | StateSync) -> None:
        """Send a message over the one link to a neighbour, suspected or not."""
        relay(Envelope(self.satellite, (neighbour,), message, self.incarnation, 0), self.outbox)

    def announce(self, entry: Entry, *, also: str = "") -> None:
        """Tell this satellite and the others that must know of the request (section V-A)."""
        for agent in dict.fromkeys((self.satellite, also or self.satellite, *self.recipients.told(entry))):
            self.send(agent, Announce(entry))

    def collect(self) -> dict[str, list[Envelope]]:
        outbox, self.outbox = self.outbox, {}
        return outbox

    def _is_fenced(self, envelope: Envelope) -> bool:
        """Whether to drop an envelope because of a restart.

        It is dropped if it is from an earlier life of its sender, or for one of ours, whose clock it may
        echo.
        """
        if envelope.addressee_incarnation == 0:
            return False
        return (
            envelope.addressee_incarnation != self.incarnation
            or envelope.sender_incarnation < self._view.incarnation(envelope.sender)
        )

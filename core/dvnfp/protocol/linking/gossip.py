"""What neighbours tell each other unasked: heartbeats, and the records that make up their views."""

from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.linking.sync import Sync
from dvnfp.protocol.messages import Heartbeat, Record, StateSync
from dvnfp.protocol.owning.quarantine import Quarantine
from dvnfp.protocol.parts import Parts


class Gossip:
    def __init__(self, parts: Parts, detector: Detector, quarantine: Quarantine, sync_hops: int) -> None:
        self._view, self._router, self._timing = parts.view, parts.router, parts.timing
        self._detector = detector
        self._quarantine = quarantine
        topology = parts.view.timeline.frame
        near = {n: topology.hop_counts(n, sync_hops) for n in topology.hops[parts.router.satellite]}
        self.sync = Sync(parts.timing, near)

    def link_up(self, neighbour: str, now: Instant) -> None:
        self._detector.link_up(neighbour, now)
        self._send_heartbeat(neighbour)
        self.sync.link_up(neighbour, self._view.records_for(neighbour))

    def link_down(self, neighbour: str, now: Instant) -> None:
        self._detector.link_down(neighbour, now)
        self.sync.link_down(neighbour)

    def on_heartbeat(self, neighbour: str, heartbeat: Heartbeat, now: Instant) -> None:
        self._detector.on_heartbeat(neighbour, heartbeat.suspect_us, now)
        self._quarantine.on_heartbeat(neighbour, heartbeat.grants_seen, now)

    def on_state_sync(self, neighbour: str, state_sync: StateSync, now: Instant) -> None:
        for record in state_sync.records:
            self.hear(record, now)
            self.sync.heard(neighbour, record, self._view.record_of(record.owner) or record)

    def hear(self, record: Record, now: Instant) -> None:
        """Take in another satellite's record, whichever message it came in."""
        if record.owner != self._router.satellite:
            self._quarantine.witness(record.owner, record.grants)
            self._learn(self._view.restored(record), now)

    def publish(self, own: Record, now: Instant) -> bool:
        """Put this satellite's own record in its view, to be passed on.

        Returns whether its links have changed.
        """
        return self._view.record_of(own.owner) is not own and self._learn(own, now)

    def send_due(self, now: Instant) -> bool:
        """Send the records and heartbeats that are due.

        Returns whether it was time for a beat. Call it last in a step, so that records go with whatever else
        is leaving.
        """
        for neighbour, records in self.sync.due(now, busy=self._router.outbox).items():
            self._router.send_across(neighbour, StateSync(records))
        for neighbour in (neighbours := self._detector.beat(now)) or ():
            self._send_heartbeat(neighbour)
        return neighbours is not None

    def wait_us(self, now: Instant) -> int:
        return min(self._detector.wait_us(now), self.sync.wait_us(now))

    def _learn(self, record: Record, now: Instant) -> bool:
        known = self._view.record_of(record.owner)
        if not self._view.accept(record, now):
            return False
        self.sync.changed(record, links_changed=(is_rerouted := record.reroutes(known)))
        return is_rerouted

    def _send_heartbeat(self, neighbour: str) -> None:
        heartbeat = Heartbeat(self._quarantine.neighbours_grants[neighbour], self._timing.suspect_us)
        self._router.send_across(neighbour, heartbeat)

"""When a satellite's planner is asked for the numbers that go in its record."""

from dvnfp.model.frozen import EMPTY
from dvnfp.model.resources import OnDemand, Resource
from dvnfp.planners.interface import Context
from dvnfp.planners.participant import Participant
from dvnfp.planners.situation import Numbers
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.parts import Parts


class Publisher:
    def __init__(self, participant: Participant, ledger: Ledger, parts: Parts, now: Instant) -> None:
        self._participant, self._ledger = participant, ledger
        self._view, self._scheduler, self._satellite = parts.view, parts.scheduler, parts.router.satellite
        self._numbers: Numbers = EMPTY
        self._is_due = self._has_failed = False
        self._ledger_changes = ledger.changes
        if participant.publish_in_us(self._satellite) is not None:
            self._scheduler.task(now.steady_us, self._on_time)

    def note_request(self) -> None:
        """Note that the planner has observed a request, and so may have new numbers."""
        self._is_due |= not self._has_failed

    def numbers(self) -> Numbers:
        """The numbers to publish, for which the planner is asked again if they are due.

        After a failure they stay as they were until the next interval, since a failure may be slow.
        """
        if self._is_due or (self._ledger_changes != self._ledger.changes and not self._has_failed):
            self._is_due, self._ledger_changes = False, self._ledger.changes
            numbers = self._participant.publish(self._context())
            self._has_failed = numbers is None
            if numbers is not None and numbers != self._numbers:
                self._numbers = numbers
            if (wait_us := self._participant.publish_in_us(self._satellite)) is None:
                self._scheduler.cancel(self._on_time)
            else:
                self._scheduler.common_deadline(self._view.common_us + wait_us, self._on_time)
        return self._numbers

    def _on_time(self, now: Instant) -> None:
        self._is_due = True

    def _context(self) -> Context:
        """The context in which the planner publishes.

        This satellite's own state comes from the ledger, since the record that the view would have is being
        made.
        """
        view, own = self._view, self._ledger.free

        def free(resource: Resource) -> int:
            return own[resource] if resource in own else view.free()(resource)

        return Context(view.finder, OnDemand(view.topology.capacity, free), None, self._participant.situation)

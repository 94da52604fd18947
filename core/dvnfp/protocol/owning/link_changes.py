"""A change of a link's bandwidth or delay, by its owner.

New holds must meet the new terms at once. The keepers of the others get notice: the newest placements
must leave until the rest fit, and after a rise in delay each must check its deadline. None of them is
renewed meanwhile, so the change settles within a lease even if a keeper never answers.
"""

from collections.abc import Callable, Iterable, Set

from dvnfp.model.topology import Terms
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Claim
from dvnfp.protocol.events import ChangeAsked
from dvnfp.protocol.messages import Notice, Record, Stay, revision
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.parts import Parts


class LinkChanges:
    def __init__(
        self, ledger: Ledger, terms: Iterable[Terms], record: Callable[[], Record], parts: Parts
    ) -> None:
        self.terms = tuple(terms)
        self._ledger = ledger
        self._record = record
        self._router, self._scheduler, self._timing = parts.router, parts.scheduler, parts.timing
        self._hops = parts.view.timeline.frame.hops[parts.router.satellite]
        self._is_settling = False
        self._leaving: set[Claim] = set()
        self._checking: set[Claim] = set()
        for term in self.terms:
            ledger.resize(self._hops[term.peer].resource, term.bandwidth_kbps)
            if term.settled_us is None:
                self._checking, self._is_settling = set(ledger.reservations), True
                self._scheduler.task(0, self._give_notice)

    @property
    def revision(self) -> int:
        return revision(self.terms)

    @property
    def barred(self) -> Set[Claim]:
        """The claims that may not be renewed, because they must leave a link or check their deadlines."""
        return self._leaving | self._checking if self._leaving else self._checking

    def change(self, asked: ChangeAsked, now: Instant) -> None:
        resource, scenario_delay_us = self._hops[asked.neighbour]
        others = {term.peer: term for term in self.terms}
        old = others.pop(asked.neighbour, None)
        old_delay_us = old.delay_us if old else scenario_delay_us
        new = Terms(
            self._router.satellite,
            asked.neighbour,
            self._ledger.capacity[resource] if asked.bandwidth_kbps is None else asked.bandwidth_kbps,
            old_delay_us if asked.delay_us is None else asked.delay_us,
            since_us=max(now.common_us, self.revision + 1),
            settled_us=None,
        )
        self.terms = (*others.values(), new)
        self._ledger.resize(resource, new.bandwidth_kbps)
        if new.delay_us > old_delay_us:
            self._checking = set(self._ledger.reservations)
        self._is_settling = True
        self._scheduler.task(now.steady_us, self._give_notice)

    def on_stay(self, stay: Stay) -> None:
        if stay.revision == self.revision:
            self._checking.difference_update(stay.claims)

    def settle(self, now: Instant) -> None:
        if not self._is_settling:
            return
        self._leaving.intersection_update(self._ledger.reservations)
        self._checking.intersection_update(self._ledger.reservations)
        if not self._checking and min(self._ledger.free.values()) >= 0:
            self._leaving.clear()
            self._is_settling = False
            self._scheduler.cancel(self._give_notice)
            self.terms = tuple(
                term._replace(settled_us=max(now.common_us, term.since_us))
                if term.settled_us is None
                else term
                for term in self.terms
            )

    def _give_notice(self, now: Instant) -> None:
        self._scheduler.task(now.steady_us + self._timing.resend_us, self._give_notice)
        self._choose_who_leaves()
        by_keeper: dict[str, tuple[list[Claim], list[Claim]]] = {}
        for claim in filter(self.barred.__contains__, self._ledger.reservations):
            leave, check = by_keeper.setdefault(claim.keeper, ([], []))
            (leave if claim in self._leaving else check).append(claim)
        for keeper, (leave, check) in by_keeper.items():
            self._router.send(keeper, Notice(self._record(), tuple(leave), tuple(check)))

    def _choose_who_leaves(self) -> None:
        reservations = self._ledger.reservations
        for resource, free in self._ledger.free.items():
            excess = -free - sum(reservations[claim].usage[resource] for claim in self._leaving)
            for claim in reversed(reservations):
                if excess <= 0:
                    break
                if claim not in self._leaving and (amount := reservations[claim].usage[resource]):
                    self._leaving.add(claim)
                    excess -= amount

"""A change of a link's bandwidth or delay, by its owner.

New holds must meet the new terms at once. The keepers of the others get notice: the newest placements
must leave until the rest fit, and after a rise in delay each must check its deadline. None of them is
renewed meanwhile, so the change settles within a lease even if a keeper never answers.
"""

from collections.abc import Iterable

from dvnfp.model.topology import Terms, Topology
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Claim
from dvnfp.protocol.events import ChangeAsked
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.messages import Notice, Record, Stay, revision
from dvnfp.protocol.owning.ledger import Ledger
from dvnfp.protocol.timing import Timing


class Alterations:
    def __init__(
        self, topology: Topology, ledger: Ledger, post: Post, timing: Timing, terms: Iterable[Terms]
    ) -> None:
        self.terms = tuple(terms)
        self._hops = topology.hops[post.satellite]
        self._ledger = ledger
        self._post = post
        self._timing = timing
        self._next_notice_us: int | None = None
        self._leaving: set[Claim] = set()
        self._checking: set[Claim] = set()
        for term in self.terms:
            ledger.resize(self._hops[term.peer].resource, term.bandwidth_kbps)
            if term.settled_us is None:
                self._checking, self._next_notice_us = set(ledger.reservations), 0

    @property
    def revision(self) -> int:
        return revision(self.terms)

    def forbids_renewal(self, claim: Claim) -> bool:
        return claim in self._leaving or claim in self._checking

    def change(self, asked: ChangeAsked, now: Instant) -> None:
        resource, scenario_delay_us = self._hops[asked.neighbour]
        others = {term.peer: term for term in self.terms}
        old = others.pop(asked.neighbour, None)
        old_delay_us = old.delay_us if old else scenario_delay_us
        new = Terms(
            self._post.satellite,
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
        self._next_notice_us = now.steady_us

    def on_stay(self, stay: Stay) -> None:
        if stay.revision == self.revision:
            self._checking.difference_update(stay.claims)

    def settle(self, now: Instant) -> None:
        if self._next_notice_us is None:
            return
        self._leaving.intersection_update(self._ledger.reservations)
        self._checking.intersection_update(self._ledger.reservations)
        if not self._checking and min(self._ledger.free.values()) >= 0:
            self._leaving.clear()
            self._next_notice_us = None
            self.terms = tuple(
                term._replace(settled_us=max(now.common_us, term.since_us))
                if term.settled_us is None
                else term
                for term in self.terms
            )

    def give_notice(self, record: Record, now: Instant) -> None:
        if self._next_notice_us is None or now.steady_us < self._next_notice_us:
            return
        self._next_notice_us = now.steady_us + self._timing.resend_us
        self._choose_who_leaves()
        by_keeper: dict[str, tuple[list[Claim], list[Claim]]] = {}
        for claim in filter(self.forbids_renewal, self._ledger.reservations):
            leave, check = by_keeper.setdefault(claim.keeper, ([], []))
            (leave if claim in self._leaving else check).append(claim)
        for keeper, (leave, check) in by_keeper.items():
            self._post.send(keeper, Notice(record, tuple(leave), tuple(check)))

    def wait_us(self, now: Instant) -> int | None:
        return None if self._next_notice_us is None else self._next_notice_us - now.steady_us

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

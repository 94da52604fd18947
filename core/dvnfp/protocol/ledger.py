"""One satellite's account of its own resources: the only state on which safety rests.

    (nothing) --hold--> held, on a short lease --commit--> committed, on a long one --commit--> ...

A claim is gone when it is released, when its lease runs out, or when its request's lifetime ends.
A hold is refused unless it fits beside all the others, and nothing else adds to what is used.
"""

import heapq
from typing import NamedTuple

from dvnfp.model.resources import Amounts, Resource, add, shortfall, subtract
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.messages import Claim, Expiry


class _Reservation(NamedTuple):
    usage: Amounts
    end_us: int | None


class Ledger:
    def __init__(self, capacity: Amounts) -> None:
        self.capacity = capacity
        self.free = dict(capacity)
        self.changes = 0
        self._reservations: dict[Claim, _Reservation] = {}
        self._leases: Timers[Claim] = Timers()
        self._lifetimes: Timers[Claim] = Timers()
        self._freed_at: dict[int, dict[Resource, int]] = {}

    def __len__(self) -> int:
        return len(self._reservations)

    @property
    def used(self) -> Amounts:
        return {resource: size - self.free[resource] for resource, size in self.capacity.items()}

    def hold(self, claim: Claim, usage: Amounts, end_us: int | None, lease_until_us: int) -> bool:
        """Set resources aside, first come, first served."""
        if claim in self._reservations:
            return self._reservations[claim].usage == usage
        # Test the fit, not the version that the planner saw: most changes leave room.
        if shortfall(usage, self.free):
            return False
        subtract(self.free, usage)
        self._reservations[claim] = _Reservation(usage, end_us)
        self._leases.set(claim, lease_until_us)
        if end_us is not None:
            self._lifetimes.set(claim, end_us)
            add(self._ending_at(end_us), usage)
        self.changes += any(usage.values())
        return True

    def commit(self, claim: Claim, lease_until_us: int) -> bool:
        """Turn a hold into a commitment, or renew one. What has expired is not brought back."""
        if claim in self._reservations:
            self._leases.set(claim, lease_until_us)
        return claim in self._reservations

    def release(self, claim: Claim) -> None:
        if claim not in self._reservations:
            return
        usage, end_us = self._reservations.pop(claim)
        self._leases.cancel(claim)
        add(self.free, usage)
        if end_us is not None:
            self._lifetimes.cancel(claim)
            subtract(ending := self._ending_at(end_us), usage)
            if not any(ending.values()):
                del self._freed_at[end_us]
        self.changes += any(usage.values())

    def expire(self, now: Instant) -> None:
        for claim in (*self._lifetimes.pop_due(now.common_us), *self._leases.pop_due(now.steady_us)):
            self.release(claim)

    def wait_us(self, now: Instant) -> int | None:
        return soonest(self._lifetimes.wait_us(now.common_us), self._leases.wait_us(now.steady_us))

    def expiries(self, count: int) -> tuple[Expiry, ...]:
        """The next times at which lifetimes end, and how much each frees."""
        times_us = heapq.nsmallest(count, self._freed_at)
        return tuple([Expiry(at_us, tuple(self._freed_at[at_us].values())) for at_us in times_us])

    def _ending_at(self, end_us: int) -> dict[Resource, int]:
        if end_us not in self._freed_at:
            self._freed_at[end_us] = dict.fromkeys(self.capacity, 0)
        return self._freed_at[end_us]

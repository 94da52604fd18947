"""One satellite's account of its own resources: the only state on which safety rests.

    (nothing) --hold--> held, on a short lease --commit--> committed, on a long one --commit--> ...

A claim is gone when it is released, when its lease runs out, or when its request's lifetime ends.
A hold is refused unless it fits beside all the others, and nothing else adds to what is used.
Its CPU must also be powered until its lifetime ends, beside all the others', if there is a battery.
A placement and its move are one family, which is charged the greater of their uses of each resource.
"""

from bisect import bisect_left, insort
from collections.abc import Mapping, Set

from dvnfp.model.battery import Battery
from dvnfp.model.resources import Amounts, Kind, Resource, add, shortfall, subtract
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.entry import Claim, GroupId
from dvnfp.protocol.groups import Groups, digest_of
from dvnfp.protocol.memory import Reservation, Writes
from dvnfp.protocol.messages import Expiry, Summary
from dvnfp.protocol.scheduler import Scheduler


class Ledger:
    def __init__(
        self, capacity: Amounts, writes: Writes, scheduler: Scheduler, battery: Battery | None
    ) -> None:
        self.battery = battery
        self.now_us = 0  # on the common clock; the owner sets it at each step
        self._cpu = next(resource for resource in capacity if resource.kind is Kind.CPU)
        self.capacity = dict(capacity)
        self.free = dict(capacity)  # below zero only while a link that has shrunk is being cleared
        self.reservations: dict[Claim, Reservation] = {}  # oldest first
        self.changes = 0
        self._writes = writes
        self._families: dict[Claim, dict[Claim, Amounts]] = {}
        self._scheduler = scheduler
        self._groups = Groups()  # a claim that is in one has no lease of its own
        self._freed_at: dict[int, dict[Resource, int]] = {}
        self._ends_us: list[int] = []  # its keys, in order

    def __len__(self) -> int:
        return len(self.reservations)

    @property
    def used(self) -> Amounts:
        return {resource: size - self.free[resource] for resource, size in self.capacity.items()}

    def restore(self, reservations: Mapping[Claim, Reservation], lease_until_us: int) -> None:
        for claim, reservation in reservations.items():
            self._add(claim, reservation, lease_until_us)  # so each has drawn since the charge was stored

    def present_battery(self) -> Battery | None:
        if self.battery:
            self.battery.advance(self.now_us)
        return self.battery

    def hold(
        self, claim: Claim, usage: Amounts, end_us: int | None, lease_until_us: int, replaces: Claim | None
    ) -> bool:
        """Set resources aside, first come, first served. Returns whether they are held."""
        if claim in self.reservations:
            return self.reservations[claim].usage == usage
        old = self.reservations.get(replaces) if replaces else None
        family = old.family if old and old.end_us == end_us else claim
        growth = self._beyond_family(usage, family)
        # Test the fit, not the version that the planner saw: most changes leave room.
        if shortfall({resource: growth[resource] for resource in usage if usage[resource]}, self.free):
            return False
        if (
            (battery := self.present_battery())
            and (cpu := growth[self._cpu])
            and not battery.can_power(cpu, end_us)
        ):
            return False
        self._writes.put_reservation(claim, reservation := Reservation(usage, end_us, family), urgent=True)
        self._add(claim, reservation, lease_until_us)
        return True

    def commit(self, claim: Claim, lease_until_us: int) -> bool:
        """Turn a hold into a commitment, or renew one. What has expired is not brought back."""
        if claim in self.reservations:
            self._leave_group(claim)
            self._scheduler.deadline(lease_until_us, self._on_lease_over, claim)
        return claim in self.reservations

    def renew(self, group_id: GroupId, summary: Summary, lease_until_us: int, barred: Set[Claim]) -> bool:
        """Renew a whole group, if it has just the claims that its keeper thinks, and none is `barred`."""
        group = self._groups.by_id.get(group_id)
        claims, digest = (group.claims, group.digest) if group else ({}, 0)
        joining = [c for c in dict.fromkeys(summary.joined) if c in self.reservations and c not in claims]
        for claim in joining:
            digest ^= digest_of(claim)
        if digest != summary.digest or not (group or joining):
            return False
        if barred and not (barred.isdisjoint(claims) and barred.isdisjoint(joining)):
            return False
        for claim in joining:
            self._leave_group(claim)
            self._groups.join(claim, group_id)
            self._scheduler.cancel(self._on_lease_over, claim)
        self._scheduler.deadline(lease_until_us, self._on_groups_lease_over, group_id)
        return True

    def release(self, claim: Claim, *, durably: bool = True) -> None:
        if claim not in self.reservations:
            return
        usage, end_us, family = self.reservations.pop(claim)
        self._writes.put_reservation(claim, None, urgent=durably)
        self._leave_group(claim)
        self._scheduler.cancel(self._on_lease_over, claim)
        del self._families[family][claim]
        if not self._families[family]:
            del self._families[family]
        freed = self._beyond_family(usage, family)
        add(self.free, freed)
        if battery := self.present_battery():
            battery.draw(-freed[self._cpu], end_us)
        if end_us is not None:
            self._scheduler.cancel(self._on_lifetime_over, claim)
            subtract(ending := self._ending_at(end_us), freed)
            if not any(ending.values()):
                del self._freed_at[end_us], self._ends_us[bisect_left(self._ends_us, end_us)]
        self.changes += any(freed.values())

    def resize(self, resource: Resource, size: int) -> None:
        self.free[resource] += size - self.capacity[resource]
        self.capacity[resource] = size

    def expiries(self, count: int) -> tuple[Expiry, ...]:
        """The next times at which lifetimes end, and how much each frees."""
        times_us = self._ends_us[:count]
        return tuple([Expiry(at_us, tuple(self._freed_at[at_us].values())) for at_us in times_us])

    def _on_lifetime_over(self, claim: Claim, now: Instant) -> None:
        self.release(claim, durably=False)

    def _on_lease_over(self, claim: Claim, now: Instant) -> None:
        self.release(claim)

    def _on_groups_lease_over(self, group_id: GroupId, now: Instant) -> None:
        for claim in list(self._groups.by_id[group_id].claims):
            self.release(claim)

    def _leave_group(self, claim: Claim) -> None:
        if (group := self._groups.leave(claim)) and not group.claims:
            self._scheduler.cancel(self._on_groups_lease_over, group.id)

    def _add(self, claim: Claim, reservation: Reservation, lease_until_us: int) -> None:
        usage, end_us, family = self.reservations[claim] = reservation
        growth = self._beyond_family(usage, family)
        self._families.setdefault(family, {})[claim] = usage
        subtract(self.free, growth)
        if self.battery:
            self.battery.draw(growth[self._cpu], end_us)
        self._scheduler.deadline(lease_until_us, self._on_lease_over, claim)
        if end_us is not None:
            self._scheduler.common_deadline(end_us, self._on_lifetime_over, claim)
            add(self._ending_at(end_us), growth)
        self.changes += any(growth.values())

    def _beyond_family(self, usage: Amounts, family: Claim) -> Amounts:
        if family not in self._families:
            return usage
        others = self._families[family].values()
        return {r: max(0, amount - max(other[r] for other in others)) for r, amount in usage.items()}

    def _ending_at(self, end_us: int) -> dict[Resource, int]:
        if end_us not in self._freed_at:
            self._freed_at[end_us] = dict.fromkeys(self.capacity, 0)
            insort(self._ends_us, end_us)
        return self._freed_at[end_us]

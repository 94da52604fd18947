"""What a view takes to be free. An amount is worked out when a planner reads it: most never are."""

from collections.abc import Callable, Set
from operator import sub

from dvnfp.model.battery import Battery, Charge
from dvnfp.model.resources import Free, Resource
from dvnfp.model.timeline import Timeline
from dvnfp.protocol.clock import NEVER_US, Timers
from dvnfp.protocol.messages import Record


class Room:
    """What no owner has set aside, counting the expiries that each has announced.

    Nobody will say when a distant owner's use ends, so after `belief_us` it is taken to have none.
    """

    def __init__(self, timeline: Timeline, record_of: Callable[[str], Record | None], belief_us: int) -> None:
        self._timeline, self._topology = timeline, timeline.frame
        self._batteries: dict[str, tuple[Charge | None, Battery]] = {}  # each with what it was made from
        self._record_of = record_of
        self._belief_us = belief_us
        self._free: dict[Resource, int] = {}
        self._counted: set[str] = set()
        self._recount: Timers[str] = Timers()
        self._heard_us: dict[str, int] = {}  # when each was last known to have something in use
        self._near: Set[str] = frozenset()
        self._now_us = 0

    def heard(self, record: Record, now_us: int) -> None:
        """Note that a record has been heard which is its owner's latest, whether or not it is new."""
        if any(record.used):
            self._heard_us[record.owner] = now_us
        self._counted.discard(record.owner)

    def at(self, now_us: int, near: Set[str]) -> Free:
        if near is not self._near:
            self._counted.clear()
        self._now_us, self._near = now_us, near
        self._counted.difference_update(self._recount.pop_due(now_us))
        return self._amount

    def battery(self, owner: str) -> Battery | None:
        """An owner's battery, if it has one: as its record last described it, and as time has changed it."""
        if owner not in self._topology.powered:
            return None
        record = self._record_of(owner)
        charge = record.charge if record else None
        if charge and charge.loads and self._believed_until_us(owner) <= self._now_us:
            charge = charge._replace(loads=())
        if owner not in self._batteries or self._batteries[owner][0] != charge:
            battery = self._timeline.battery(owner, charge)
            assert battery
            self._batteries[owner] = charge, battery
        self._batteries[owner][1].advance(self._now_us)
        return self._batteries[owner][1]

    def _believed_until_us(self, owner: str) -> int:
        return NEVER_US if owner in self._near else self._heard_us.get(owner, -NEVER_US) + self._belief_us

    def _amount(self, resource: Resource) -> int:
        if resource.owner not in self._counted:
            self._count(resource.owner)
        return self._free[resource]

    def _count(self, owner: str) -> None:
        topology, record = self._topology, self._record_of(owner)
        self._counted.add(owner)
        if record is None:
            self._free.update(dict.fromkeys(topology.owned[owner], 0))
            return
        for resource, amount in zip(topology.owned[owner], self._used(record), strict=True):
            self._free[resource] = topology.capacity[resource] - amount
        for term in record.terms:
            resource = topology.hops[owner][term.peer].resource
            self._free[resource] += term.bandwidth_kbps - topology.capacity[resource]

    def _used(self, record: Record) -> tuple[int, ...]:
        used, changes_us = record.used, []
        if record.owner not in self._near and any(used):
            if (until_us := self._believed_until_us(record.owner)) <= self._now_us:
                return (0,) * len(used)
            changes_us.append(until_us)
        for at_us, freed in record.expiries:
            if at_us > self._now_us:
                changes_us.append(at_us)
                break
            used = tuple(map(sub, used, freed))
        if changes_us:
            self._recount.set(record.owner, min(changes_us))
        return used

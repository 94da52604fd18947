"""The scenario's faults as a controller on the ground meets them, and how long its messages take meanwhile.

It is given every advantage that it could have. It plans on the true state, its placements need no lease
and so run on while it is away, and whatever is repaired works at once. It must only hear of a fault before
it heals, and can act only on satellites that it reaches through a gateway of its own site.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Set
from dataclasses import replace
from functools import lru_cache

from dvnfp.engines.conditions import Conditions
from dvnfp.errors import InputError
from dvnfp.faults import Fault, outages_from
from dvnfp.model.outage import Part
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Link, Terms, Topology, in_order
from dvnfp.planners.outlook import Cause
from dvnfp.protocol.timing import Timing
from dvnfp.routing.damage import Damage, part_with
from dvnfp.scenario import Scenario


class GroundConditions(Conditions):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        topology, timing = scenario.topology, Timing(scenario.protocol)
        if not topology.cloud_links:
            raise InputError("the ground engine's controller sits at a cloud site, and the scenario has none")
        self.link_changes: list[Terms] = []
        self._frame = topology
        self._site = topology.cloud_links[0].site
        self._has_delays = scenario.protocol.link_delays
        self._schedule = scenario.schedule
        # A satellite that is told to stop gives its placements as long to leave as it would on board.
        self._caused = outages_from(self._schedule, topology, stop_us=timing.reply_us)
        self.outages = [outage for outage, _ in self._caused]
        ends_us = [at_us for outage in self.outages for at_us in outage[1:3] if at_us is not None]
        self.turns_us = sorted(
            {*ends_us, *(fault.at_us for fault in self._schedule)}
        )  # when anything changes
        self._unapplied = [fault for fault in reversed(self._schedule) if fault.action == "change"]
        self._sizes = dict(topology.capacity)
        self._out = lru_cache(maxsize=None)(self._find_out)
        self._broken = lru_cache(maxsize=None)(self._find_broken)
        self._changed = lru_cache(maxsize=32)(self._find_changed)
        self._gateways = lru_cache(maxsize=32)(self._find_gateways)
        self._reached = lru_cache(maxsize=32)(self._find_reached)

        self._known = [
            o._replace(from_us=self._heard_us(o.part, o.from_us + timing.suspect_us * (f.action == "pause")))
            for o, f in self._caused
        ]
        others_us = [self._heard_us(fault.part(topology), fault.at_us) for fault in self._schedule]
        changes_us = [fault.at_us for fault in self._unapplied]  # which bind its next plan
        self._news_us = sorted({*others_us, *changes_us, *(outage.from_us for outage in self._known)})

    def next_news_us(self, at_us: int) -> int | None:
        later = bisect_right(self._news_us, at_us)
        return self._news_us[later] if later < len(self._news_us) else None

    def resizings(self, at_us: int) -> Iterator[tuple[Resource, int]]:
        while self._unapplied and self._unapplied[-1].at_us <= at_us:
            fault = self._unapplied.pop()
            link = fault.link_in(self._changed(self._frame, self._turn(fault.at_us)))
            for r in link.resources:
                yield r, link.bandwidth_kbps - self._sizes[r]
                self._sizes[r] = link.bandwidth_kbps
                self.link_changes.append(
                    Terms(r.owner, r.peer, link.bandwidth_kbps, link.delay_us, fault.at_us, None)
                )

    def trouble(
        self, request: Request, placement: Placement, usage: Amounts, free: Amounts, at_us: int
    ) -> Cause | None:
        if not (self._schedule and self.reachable(at_us)):
            return None
        if any(terms.settled_us is None for terms in self.link_changes):
            is_crowded = any(amount and free[resource] < 0 for resource, amount in usage.items())
            if is_crowded or self._is_late(request, placement, at_us):
                return Cause.ORDERED
        known = {outage.part for outage in self._known if outage.overlaps(at_us, at_us)}
        if known and not known.isdisjoint(placement.parts):
            return Cause.BROKEN
        is_draining = (
            self._drained(at_us) and self.outlook(at_us).trouble(request, placement) is Cause.DRAINING
        )
        return Cause.DRAINING if is_draining else None

    def settle(self, at_us: int) -> None:
        if self.reachable(at_us):
            self.link_changes = [
                t._replace(settled_us=at_us) if t.settled_us is None else t for t in self.link_changes
            ]

    def reachable(self, at_us: int) -> Set[str]:
        return self._reached(self._topology(at_us), self._turn(at_us))

    def is_dead(self, satellite: str, at_us: int) -> bool:
        """One that is only paused takes a request, and passes it on when it wakes."""
        part = Part("satellite", (satellite,))
        return any(
            o.part == part and f.action != "pause" and o.overlaps(at_us, at_us) for o, f in self._caused
        )

    def to_controller_us(self, satellite: str, at_us: int) -> int | None:
        """The same in both directions. None: there is no way."""
        ways_us = [
            way_us + delay_us * self._has_delays
            for gateway, delay_us in self._gateways(self._topology(at_us), self._turn(at_us)).items()
            if (way_us := self._between_us(gateway, satellite, at_us)) is not None
        ]
        return min(ways_us, default=None)

    def ready_in_us(self, owners: Iterable[str], ingress: str, at_us: int) -> int:
        """An owner confirms straight to the ingress or, across a partition, by way of the controller."""
        slowest_us, last_us = 0, self.to_controller_us(ingress, at_us) or 0
        for owner in {ingress, *owners}:
            up_us, on_us = self.to_controller_us(owner, at_us) or 0, self._between_us(ingress, owner, at_us)
            slowest_us = max(slowest_us, up_us + (up_us + last_us if on_us is None else on_us))
        return slowest_us

    def _heard_us(self, part: Part, at_us: int) -> int:
        """From the nearest satellite that can tell."""
        witnesses = part.names if part.kind == "link" else part.names[:1]
        if part.kind == "satellite":
            witnesses += tuple(self._frame.hops[part.names[0]])
        ways_us = [us for s in witnesses if (us := self.to_controller_us(s, at_us)) is not None]
        return at_us + min(ways_us, default=0)

    def _is_late(self, request: Request, placement: Placement, at_us: int) -> bool:
        if request.max_delay_us is None or self._frame.orbiting:
            return False
        return (
            footprint(self._topology(at_us), request, placement, timed=False).delay_us > request.max_delay_us
        )

    def _between_us(self, a: str, b: str, at_us: int) -> int | None:
        tree = self._finder(self._damage(at_us), at_us, at_us, frozenset()).tree(a)
        return tree.delay_us(b) * self._has_delays if b in tree else None

    def _damage(self, at_us: int) -> Damage:
        return self._broken(self._turn(at_us))

    def _drained(self, at_us: int) -> frozenset[str]:
        drained: dict[str, set[str]] = {"drain": set(), "stop": set()}
        for fault in self._schedule:
            if fault.at_us <= at_us and fault.satellite and fault.part(self._frame).kind == "satellite":
                drained.get(fault.action, set()).add(fault.satellite)
                drained.get(_UNDOES.get(fault.action, ""), set()).discard(fault.satellite)
        return frozenset(drained["drain"] | drained["stop"])

    def _topology(self, from_us: int, until_us: int | None = None) -> Topology:
        topology = self.timeline.topology(from_us, until_us)
        return self._changed(topology, self._turn(from_us)) if self._schedule else topology

    def _turn(self, at_us: int) -> int:
        """When anything last changed."""
        return self.turns_us[later - 1] if (later := bisect_right(self.turns_us, at_us)) else -1

    def _find_out(self, at_us: int) -> list[Part]:
        return [outage.part for outage in self.outages if outage.overlaps(at_us, at_us)]

    def _find_broken(self, at_us: int) -> Damage:
        def is_down(part: Part) -> bool:
            return any(out.takes_down(part) for out in self._out(at_us))

        links = [in_order(*link.ends) for link in self._frame.links]
        cloud_links = [(link.satellite, link.site) for link in self._frame.cloud_links]
        return Damage(
            frozenset(ends for ends in links if is_down(Part("link", ends))),
            frozenset(ends for ends in cloud_links if is_down(Part("cloud_link", ends))),
        )

    def _find_gateways(self, topology: Topology, at_us: int) -> dict[str, int]:
        """With their delays. The controller is not the cloud's daemon, and outlives it."""
        out = self._out(at_us)
        return {
            gateway: hop.delay_us
            for gateway, hop in topology.gateways.get(self._site, {}).items()
            if {
                Part("controller"),
                Part("satellite", (gateway,)),
                Part("cloud_link", (gateway, self._site)),
            }.isdisjoint(out)
        }

    def _find_reached(self, topology: Topology, at_us: int) -> Set[str]:
        broken = self._broken(at_us).links
        return frozenset[str]().union(
            *(part_with(g, topology, broken) for g in self._gateways(topology, at_us))
        )

    def _find_changed(self, topology: Topology, at_us: int) -> Topology:
        links = {link.ends: link for link in topology.links}
        changes = [fault for fault in self._schedule if fault.action == "change" and fault.at_us <= at_us]
        for fault in changes:
            if link := links.get(fault.link_in(self._frame).ends):
                links[link.ends] = _on_new_terms(link, fault)
        return replace(topology, links=tuple(links.values())) if changes else topology


_UNDOES = {"undrain": "drain", "start": "stop"}


def _on_new_terms(link: Link, fault: Fault) -> Link:
    return replace(
        link,
        bandwidth_kbps=link.bandwidth_kbps if fault.bandwidth_kbps is None else fault.bandwidth_kbps,
        delay_us=link.delay_us if fault.delay_us is None else fault.delay_us,
    )

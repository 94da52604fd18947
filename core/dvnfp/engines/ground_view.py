"""What a controller on the ground knows of the simulator's network, and how long its messages take there.

The satellites detect faults and tell each other, as they do on `sim`. A gateway passes down what it has
heard. The controller is given every other advantage: its messages take the quickest way that really works,
its placements need no lease and so run on while it is away, and controllers share their state at once.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from functools import partial

from dvnfp.engines.conditions import Conditions
from dvnfp.errors import InputError
from dvnfp.model.decision import Cause
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Terms, Topology, in_order
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.messages import Record
from dvnfp.protocol.timing import Timing
from dvnfp.routing.damage import Damage, part_with
from dvnfp.scenario import NEAREST_SITE
from dvnfp.simulator.fault_injection import VirtualNetwork


class GroundView(Conditions):
    def __init__(self, network: VirtualNetwork, on_news: Callable[[], object]) -> None:
        super().__init__(scenario := network.scenario)
        self._frame = frame = scenario.topology
        if not frame.cloud_links:
            raise InputError("the ground engine's controller sits at a cloud site, and the scenario has none")
        site = scenario.ground.site or frame.cloud_links[0].site
        self._sites = list(frame.gateways) if site == NEAREST_SITE and site not in frame.gateways else [site]
        self._network, self._on_news = network, on_news
        self._has_delays = scenario.protocol.link_delays
        self._struck = [satellite for satellite in frame.ids if satellite not in network.shortcuts.sure]
        self._view = View(frame.ids[0], scenario, Timing(scenario.protocol))  # only for the links' states
        for record in network.shortcuts.briefing.values():
            self._view.accept(record, Instant(0, 0))
        self._passed_down: dict[str, Damage] = {}  # by each gateway; a view makes a new one at any change
        self._terms: dict[Resource, Terms] = {}  # that it plans on
        self._unsettled: list[Terms] = []
        self.link_changes: list[Terms] = []  # those that it has heard of and carried out

    def listen(self, satellite: str) -> None:
        """If the satellite is a gateway and has heard of a change, send its records to the controller."""
        agent, now_us = self._network.hosts[satellite].agent, self._network.now_us
        if agent and agent.view.damage is not self._passed_down.get(satellite):
            delay_us = self._gateways(now_us).get(satellite)
            if delay_us is not None:
                self._passed_down[satellite] = agent.view.damage
                self._network.at(now_us + delay_us, partial(self._hear, list(agent.view.records.values())))

    def listen_to_all(self) -> None:
        for gateway in self._gateways(self._network.now_us):
            self.listen(gateway)

    def resizings(self, at_us: int) -> Iterator[tuple[Resource, int]]:
        for terms in (terms for owner in self._view.revisions for terms in self._view.records[owner].terms):
            resource = self._frame.hops[terms.owner][terms.peer].resource
            if not (old := self._terms.get(resource)) or old.since_us != terms.since_us:
                self._terms[resource] = terms
                self._unsettled.append(terms)
                yield (
                    resource,
                    terms.bandwidth_kbps - (old.bandwidth_kbps if old else self._frame.capacity[resource]),
                )

    def trouble(
        self, request: Request, placement: Placement, usage: Amounts, free: Amounts, at_us: int
    ) -> Cause | None:
        if not (self._network.scenario.faults and self.reachable(at_us)):
            return None
        if self._unsettled:
            is_crowded = any(amount and free[resource] < 0 for resource, amount in usage.items())
            if is_crowded or self._is_late(request, placement, at_us):
                return Cause.ORDERED
        if (cause := self.snapshot(at_us).trouble(request, placement)) is not Cause.OUT_OF_REACH:
            return cause
        # One that has a working link is only cut off from the controller, and runs on.
        has_link = any(
            self._view.joins(placement.ingress, each) for each in self._frame.hops[placement.ingress]
        )
        return None if has_link else Cause.BROKEN

    def settle(self, at_us: int) -> None:
        if self.reachable(at_us):
            self.link_changes += [terms._replace(settled_us=at_us) for terms in self._unsettled]
            self._unsettled = []

    def reachable(self, at_us: int) -> Set[str]:
        topology, broken = self._topology(at_us), self._view.damage.links
        parts = {part_with(gateway, topology, broken) for gateway in self._gateways(at_us)}
        return parts.pop() if len(parts) == 1 else frozenset[str]().union(*parts)

    def ways_down_us(self, satellites: Iterable[str], at_us: int) -> dict[str, int]:
        """The delay to the controller from each of these satellites that has a way to it.

        It is the same in both directions.
        """
        finder = self._finder(self._true_damage(), at_us, at_us, frozenset())
        trees = [(finder.tree(gateway), delay_us) for gateway, delay_us in self._gateways(at_us).items()]
        ways_us = {
            s: [tree.delay_us(s) * self._has_delays + delay_us for tree, delay_us in trees if s in tree]
            for s in satellites
        }
        return {satellite: min(each) for satellite, each in ways_us.items() if each}

    def ready_in_us(self, owners: Iterable[str], ingress: str, at_us: int) -> int | None:
        """The time from a plan until the ingress has every owner's confirmation. None if an order is lost.

        An owner confirms straight to the ingress or, across a partition, by way of the controller.
        """
        asked = {ingress, *owners}
        if len(ups_us := self.ways_down_us(asked, at_us)) < len(asked):
            return None
        tree = self._finder(self._true_damage(), at_us, at_us, frozenset()).tree(ingress)
        return max(
            up_us + (tree.delay_us(owner) * self._has_delays if owner in tree else up_us + ups_us[ingress])
            for owner, up_us in ups_us.items()
        )

    def _hear(self, records: Sequence[Record]) -> None:
        for record in records:
            self._view.accept(record, Instant(0, self._network.now_us))
        self._on_news()

    def _gateways(self, at_us: int) -> dict[str, int]:
        """The gateways that can talk to a controller, each with its delay to the nearest."""
        delays_us, network = dict[str, int](), self._network
        for site in self._sites:
            for gateway, hop in self._topology(at_us).gateways.get(site, {}).items():
                if network.carries_to_controller(gateway, site):
                    delay_us = hop.delay_us * self._has_delays
                    delays_us[gateway] = min(delay_us, delays_us.get(gateway, delay_us))
        return delays_us

    def _true_damage(self) -> Damage:
        links = ((a, b) for a in self._struck for b in self._frame.hops[a])
        return Damage(frozenset(in_order(a, b) for a, b in links if not self._network.carries(a, b)))

    def _is_late(self, request: Request, placement: Placement, at_us: int) -> bool:
        if request.max_delay_us is None or self._frame.orbiting:
            return False
        return (
            footprint(self._topology(at_us), request, placement, timed=False).delay_us > request.max_delay_us
        )

    def _damage(self, at_us: int) -> Damage:
        return self._view.damage

    def _drained(self, at_us: int) -> frozenset[str]:
        return self._view.drained

    def _topology(self, from_us: int, until_us: int | None = None) -> Topology:
        return self.timeline.topology(from_us, until_us) if self._frame.orbiting else self._view.topology

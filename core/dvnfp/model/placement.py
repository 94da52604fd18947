"""A placement, and the one function that says what it uses and how long it takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

from dvnfp.errors import InvalidPlacement
from dvnfp.model.outage import Part, link_part
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Topology

Walk = tuple[str, ...]

# A Mbps across one link counts as 10 ms. On the paper's scenario, the two costs then weigh about alike.
_US_A_KBPS = 10


@dataclass(frozen=True, slots=True)
class Placement:
    """Where a request's VNFs run, and the routes that its data takes.

    Making one whose routes do not form one chain through its hosts raises `InvalidPlacement`.

    Attributes:
        hosts: The satellite of each VNF, in the chain's order. Empty in the cloud.
        routes: On the edge, a walk of satellites for each edge of the chain, so one more than there are
            hosts. A walk of one satellite crosses no link. In the cloud, two walks: from ingress to gateway,
            and from gateway to egress.
        site: The cloud site that runs all the VNFs. None on the edge.
    """

    hosts: tuple[str, ...]
    routes: tuple[Walk, ...]
    site: str | None = None

    def __post_init__(self) -> None:
        """Raises `InvalidPlacement` unless the routes make one chain through the hosts."""
        hosts, routes = tuple(self.hosts), tuple(map(tuple, self.routes))
        object.__setattr__(self, "hosts", hosts)
        object.__setattr__(self, "routes", routes)
        if self.site is not None:
            if hosts or len(routes) != 2 or not all(routes):
                raise InvalidPlacement("(15): a placement in the cloud has no hosts and two routes")
        elif len(routes) != len(hosts) + 1 or not all(routes):
            raise InvalidPlacement(
                f"(7): {len(hosts)} hosts need {len(hosts) + 1} routes, none of them empty"
            )
        for index, host in enumerate(hosts):
            if not routes[index][-1] == host == routes[index + 1][0]:
                raise InvalidPlacement(
                    f"(7): the routes do not meet at {host!r}, the host of VNF {index + 1}"
                )

    @property
    def ingress(self) -> str:
        """The satellite at which data comes up from the source."""
        return self.routes[0][0]

    @property
    def egress(self) -> str:
        """The satellite from which data goes down to the destination."""
        return self.routes[-1][-1]

    @property
    def crossings(self) -> Iterator[tuple[str, str]]:
        """Each crossing of a link between satellites, as (from, to), in the order that data takes them."""
        return chain.from_iterable(map(pairwise, self.routes))

    @property
    def cloud_crossings(self) -> tuple[tuple[str, str], ...]:
        """The (gateway, site) of the way to the cloud, and of the way back. Empty on the edge."""
        return () if self.site is None else ((self.routes[0][-1], self.site), (self.routes[1][0], self.site))

    @property
    def parts(self) -> set[Part]:
        """Every satellite, link and cloud link that its data passes through, and the cloud if it is used."""
        return {
            *(Part("satellite", (satellite,)) for satellite in chain(*self.routes)),
            *(link_part(a, b) for a, b in self.crossings),
            *(Part("cloud_link", ends) for ends in self.cloud_crossings),
            *([] if self.site is None else [Part("cloud")]),
        }


def link_load_kbps(request: Request, placement: Placement) -> int:
    """The bandwidth of every crossing of a link between satellites, summed."""
    edges_kbps = request.bandwidth_kbps
    if placement.site is not None:
        edges_kbps = edges_kbps[0], edges_kbps[-1]
    return sum([kbps * (len(route) - 1) for kbps, route in zip(edges_kbps, placement.routes, strict=True)])


def blended_cost_us(request: Request, placement: Placement, delay_us: int) -> int:
    """The paper's two costs as one number, for whoever needs to weigh one placement against another."""
    return delay_us - request.total.compute_us + _US_A_KBPS * link_load_kbps(request, placement)


class Footprint(NamedTuple):
    usage: Amounts
    delay_us: int


def footprint(topology: Topology, request: Request, placement: Placement, *, timed: bool = True) -> Footprint:
    """What a placement uses, (8) to (12) and (17), and its end-to-end delay, (18) to (24).

    Raises `InvalidPlacement` if it breaks a constraint that does not depend on other requests. Without
    `timed` the deadline is not among them, for a placement that was planned on other link delays. Nor is
    coverage, for an end that is still a point.
    """
    usage: dict[Resource, int] = {}
    routes, bandwidths = placement.routes, request.bandwidth_kbps
    if routes[0][0] not in request.source and not request.source_point:
        raise InvalidPlacement(f"(5): the ingress {placement.ingress!r} does not cover the source")
    if routes[-1][-1] not in request.destination and not request.destination_point:
        raise InvalidPlacement(f"(5): the egress {placement.egress!r} does not cover the destination")
    up_us = down_us = topology.access_delay_us
    if request.uplinks_us:
        up_us = request.uplinks_us[request.source.index(placement.ingress)]
    if request.downlinks_us:
        down_us = request.downlinks_us[request.destination.index(placement.egress)]
    delay_us = request.total.compute_us + up_us + down_us

    if placement.site is None:
        if len(routes) != len(bandwidths):
            raise InvalidPlacement(f"(6): {len(placement.hosts)} hosts for {len(request.vnfs)} VNFs")
    else:
        # The edges between VNFs stay inside the data centre.
        bandwidths = (bandwidths[0], bandwidths[-1])
        gateways = topology.gateways.get(placement.site, {})
        for gateway, bandwidth in zip((routes[0][-1], routes[1][0]), bandwidths, strict=True):
            if gateway not in gateways:
                raise InvalidPlacement(f"(14): {gateway!r} is no gateway to site {placement.site!r}")
            resource, hop_us = gateways[gateway]
            usage[resource] = usage.get(resource, 0) + bandwidth
            delay_us += hop_us

    hops = topology.hops
    for edge, route in enumerate(routes):
        if len(route) == 1:
            continue
        here, bandwidth = route[0], bandwidths[edge]
        for there in route[1:]:
            try:
                resource, hop_us = hops[here][there]
            except KeyError:
                raise InvalidPlacement(f"(7): no link joins {here!r} and {there!r}") from None
            usage[resource] = usage.get(resource, 0) + bandwidth
            delay_us += hop_us
            here = there

    cpus, memories, vnfs = topology.cpu, topology.memory, request.vnfs
    for index, host in enumerate(placement.hosts):
        cpu, memory, vnf = cpus[host], memories[host], vnfs[index]
        usage[cpu] = usage.get(cpu, 0) + vnf.cpu_millicores
        usage[memory] = usage.get(memory, 0) + vnf.memory_mb
        for name in vnf.resources:
            if (further := topology.hosting[host].get(name)) is None:
                raise InvalidPlacement(f"(8): VNF {index + 1} needs {name!r}, and no satellite has any")
            usage[further] = usage.get(further, 0) + vnf.resources[name]

    if timed and request.max_delay_us is not None and delay_us > request.max_delay_us:
        raise InvalidPlacement(
            f"(24): {delay_us / 1000} ms misses the deadline of {request.max_delay_us / 1000} ms"
        )
    return Footprint(usage, delay_us)

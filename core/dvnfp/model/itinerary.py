"""The steps that a payload takes through a placement: each term of equation (24), in order."""

from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.request import Request


class Action(StrEnum):
    """What happens to a payload in one step of its way: it crosses some kind of link, or a VNF runs on it."""

    UPLINK = "uplink"  # from the source to the ingress
    LINK = "link"
    TO_CLOUD = "to_cloud"
    FUNCTION = "function"
    FROM_CLOUD = "from_cloud"
    DOWNLINK = "downlink"  # from the egress to the destination


class Step(NamedTuple):
    """One step of a payload's way, which starts and ends at a satellite or a cloud site.

    `start` and `end` differ only where it crosses a link.
    """

    action: Action
    start: str
    end: str
    in_cloud: bool = False  # whether it ends at a cloud site
    vnf: int | None = None  # the index of the VNF that it runs
    edge: int | None = None  # the edge of the chain of which it is the first crossing, and so sets the pace

    @property
    def changes_hands(self) -> bool:
        return self.action in (Action.LINK, Action.TO_CLOUD, Action.FROM_CLOUD)


def itinerary(request: Request, placement: Placement) -> list[Step]:
    ingress, egress, site, routes = placement.ingress, placement.egress, placement.site, placement.routes
    hosts = placement.hosts if site is None else (site,) * len(request.vnfs)
    if site is None:
        edges = [_links(route) for route in routes]
    else:
        edges = [[] for _ in request.bandwidth_kbps]  # those between VNFs stay inside the data centre
        edges[0] += [*_links(routes[0]), Step(Action.TO_CLOUD, routes[0][-1], site, in_cloud=True)]
        edges[-1] += [Step(Action.FROM_CLOUD, site, routes[1][0]), *_links(routes[1])]
    edges[0].insert(0, Step(Action.UPLINK, ingress, ingress))
    edges[-1].append(Step(Action.DOWNLINK, egress, egress))

    steps = []
    for number, crossings in enumerate(edges):
        steps += [first._replace(edge=number) for first in crossings[:1]] + crossings[1:]
        if number < len(hosts):
            steps.append(Step(Action.FUNCTION, hosts[number], hosts[number], site is not None, vnf=number))
    return steps


def _links(route: Walk) -> list[Step]:
    return [Step(Action.LINK, here, there) for here, there in pairwise(route)]

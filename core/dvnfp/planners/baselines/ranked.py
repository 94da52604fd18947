"""`ranked`: the two stages of virtual network embedding, with nodes ranked by NRM.

NRM is from Zhang, Yao and Liu, "Virtual Network Embedding Based on Computing, Network, and Storage Resource
Constraints" (IEEE Internet of Things Journal, 2018). We follow Virne's code for it, and not the paper's text:
a node's rank is the sum of its free resources, times the free bandwidth of its links.

In our reading, only the satellites on the request's candidate paths are ranked, because its ends are fixed.
VNFs may share a satellite, so ranks are worked out again after each. The cloud is the fallback.
"""

from collections import Counter
from itertools import pairwise

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.request import Request
from dvnfp.model.resources import Resource
from dvnfp.planners.interface import Context


class Ranked:
    def plan(self, request: Request, context: Context) -> Placement | None:
        hosts = _hosts(request, context)
        routes = None if hosts is None else _routes(request, hosts, context)
        if hosts is not None and routes and context.fits(request, placement := Placement(hosts, routes)):
            return placement
        return context.cloud_placement(request)


def _hosts(request: Request, context: Context) -> tuple[str, ...] | None:
    """A host for each VNF, or None if one finds no room.

    The VNF of the highest rank goes first, to the satellite of the highest rank that has room.
    """
    near = dict.fromkeys(satellite for path in context.paths(request) for satellite in path.satellites)
    free = {s: {name: context.free_of(s, name) for name in request.total.needs} for s in near}
    bandwidth = {s: sum(context.free_bandwidth_kbps(s, n) for n in context.topology.hops[s]) for s in near}

    def rank(index: int) -> int:
        return sum(request.vnfs[index].needs.values()) * sum(request.bandwidth_kbps[index : index + 2])

    hosts = [""] * len(request.vnfs)
    for index in sorted(range(len(hosts)), key=rank, reverse=True):
        needs = request.vnfs[index].needs.items()
        if not (roomy := [s for s in near if all(free[s][name] >= need for name, need in needs)]):
            return None
        hosts[index] = host = max(roomy, key=lambda s: sum(free[s].values()) * bandwidth[s])
        for name, need in needs:
            free[host][name] -= need
    return tuple(hosts)


def _routes(request: Request, hosts: tuple[str, ...], context: Context) -> tuple[Walk, ...] | None:
    """For each edge of the chain in turn, the quickest walk that still has its bandwidth."""
    stops = [request.source, *((host,) for host in hosts), request.destination]
    taken, routes = Counter[Resource](), []

    def route(origins: tuple[str, ...], targets: tuple[str, ...], kbps: int) -> Walk | None:
        ends = dict.fromkeys(origins, 0), dict.fromkeys(targets, 0)
        return context.route(*ends, lambda link: context.free[link] - taken[link] >= kbps)

    for (origins, targets), kbps in zip(pairwise(stops), request.bandwidth_kbps, strict=True):
        if (walk := route(origins, targets, kbps)) is None:
            return None
        for here, there in pairwise(walk):
            taken[context.topology.hops[here][there].resource] += kbps
        routes.append(walk)
    return tuple(routes)

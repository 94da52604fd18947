"""The cheapest way through the layered graph, which has a node for each satellite and each edge of the chain.

Within a layer, an arc crosses a link. From one layer to the next, it hosts a VNF. The way through the cloud
has two layers of its own, before the first and after the last, and its arcs join gateways. The search is A*.
"""

import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from heapq import heappop, heappush
from itertools import repeat
from typing import Any, NamedTuple

from dvnfp.model.placement import Placement, Walk
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.routing.distances import Distances

_TO_CLOUD = -1  # the layer's index, which is also its place in each list by layer
_NEW = -1
_LANDED = -2
_NONE = Counter[str]()

# How a node was reached: its satellite, the step before, and the two resources and amounts that the arc
# takes. A link's crossing has no second.
_Step = tuple[str, Any, Resource | None, int, Resource | None, int]
# The least that the whole can cost, minus the layer and a serial number, for the heap. Then the cost and the
# delay so far, the step, and the first exit that has not been tried.
_Label = tuple[float, int, int, float, int, _Step, int]


class Tariff(NamedTuple):
    """What things cost, all in one unit. None of it is negative."""

    per_us: float  # of delay on links and cloud links
    per_kbps: float  # for each crossing of a link
    prices: Mapping[Resource, float]  # for each unit of a resource
    least_cpu_price: float = 0
    least_memory_price: float = 0


def cheapest(
    request: Request, distances: Distances, tariff: Tariff, free: Amounts | None, slack_us: float = math.inf
) -> tuple[float, Placement] | None:
    """The request's cheapest placement at this tariff, as (cost, placement). None if none is found.

    With no `free` and no `slack_us`, it is exact. With them the placement fits, but a cheaper one can be
    missed.
    """
    vnfs, total, destination, last = request.vnfs, request.total, request.destination, len(request.vnfs)
    per_us, per_kbps, prices, _, _ = tariff
    cpus, memories = distances.topology.cpu, distances.topology.memory
    direct, via_cloud = distances.to(destination, downlinks_us := request.downlinks_us)
    layers, ample_kbps = _layers(request, tariff), sum(request.bandwidth_kbps) + request.bandwidth_kbps[0]

    heap: list[_Label] = []
    serial = 0
    for layer, table in (0, direct), (_TO_CLOUD, via_cloud):
        for here, up_us in zip(request.source, request.uplinks_us or repeat(0), strict=False):
            if here in table and (whole_us := up_us + table[here][0]) <= slack_us:
                least = per_us * whole_us + layers[layer][1] * table[here][1] + layers[layer][2]
                first: _Step = here, None, None, 0, None, 0
                heappush(heap, (least, -layer, serial := serial + 1, per_us * up_us, up_us, first, _NEW))
    settled: set[tuple[int, str, int]] = set()
    while heap:
        _, rank, _, cost, delay_us, step, untried = heappop(heap)
        if untried == _LANDED:
            return cost, _placement(step)
        layer, here = -rank, step[0]
        rest_us, rest_hops, exits = (via_cloud if layer < 0 else direct)[here]
        kbps, hop_floor, host_floor = layers[layer]

        if untried == _NEW:
            if layer >= last and here in destination:
                if not downlinks_us:
                    return cost, _placement(step)
                # Another satellite may be so much nearer to the ground that it pays to go on.
                if delay_us + (down_us := downlinks_us[destination.index(here)]) <= slack_us:
                    after = cost + per_us * down_us
                    heappush(heap, (after, rank, serial := serial + 1, after, delay_us, step, _LANDED))
            cpu, memory, own_cpu, own_memory = cpus[here], memories[here], 0, 0
            if (
                free
                and 0 < layer < last
                and (free[memory] < total.memory_mb or free[cpu] < total.cpu_millicores)
            ):
                own_cpu, own_memory = _taken_of(step, cpu), _taken_of(step, memory)
            own_further = _further_taken(request, step, layer) if free and total.resources else _NONE
            # Where the chain does not fit whole, it matters how much of it is here already.
            if (
                node := (
                    layer,
                    here,
                    own_cpu + own_memory + (own_further is not _NONE and own_further.total()),
                )
            ) in settled:
                continue
            settled.add(node)
            untried = 0

            if 0 <= layer < last:
                need_cpu, need_mb = vnfs[layer].cpu_millicores, vnfs[layer].memory_mb
                after = cost + prices[cpu] * need_cpu + prices[memory] * need_mb
                fits = not free or (free[memory] >= need_mb + own_memory and free[cpu] >= need_cpu + own_cpu)
                for name, need in vnfs[layer].resources.items() if total.resources else ():
                    further = distances.topology.hosting[here].get(name)
                    fits = (
                        fits
                        and further is not None
                        and (not free or free[further] >= need + own_further[name])
                    )
                    after += prices[further] * need if further else 0
                if fits:
                    least = after + per_us * rest_us + layers[layer + 1][1] * rest_hops + layers[layer + 1][2]
                    then = here, step, cpu, need_cpu, memory, need_mb
                    heappush(heap, (least, rank - 1, serial := serial + 1, after, delay_us, then, _NEW))
            for up, down, there, through_us in distances.cloud_arcs.get(here, ()) if layer < 0 else ():
                down_kbps, then_us = layers[last][0], delay_us + through_us
                if there not in direct or then_us + direct[there][0] > slack_us:
                    continue
                if not free or (free[up] >= kbps + down_kbps * (up is down) and free[down] >= down_kbps):
                    after = cost + per_us * through_us + prices[up] * kbps + prices[down] * down_kbps
                    least = after + per_us * direct[there][0] + layers[last][1] * direct[there][1]
                    then = there, step, up, kbps, down, down_kbps
                    heappush(heap, (least, -last - 1, serial := serial + 1, after, then_us, then, _NEW))

        # Most exits lead away. They wait in the heap as one label, until they could be the cheapest.
        any_exit = cost + per_kbps * kbps + host_floor + (hop_floor * (rest_hops - 1) if rest_hops else 0)
        for via_us, there, link, hop_us, rest_us, rest_hops in exits[untried:]:
            if delay_us + via_us > slack_us:
                break
            if heap and (least := any_exit + per_us * via_us) > heap[0][0]:
                heappush(heap, (least, rank, serial := serial + 1, cost, delay_us, step, untried))
                break
            untried += 1
            if (
                free
                and (room := free[link]) < ample_kbps
                and (room < kbps or room < kbps + _taken_of(step, link))
            ):
                continue
            if (layer, there, 0) not in settled:
                after = cost + per_us * hop_us + (per_kbps + prices[link]) * kbps
                least = after + per_us * rest_us + hop_floor * rest_hops + host_floor
                crossed = there, step, link, kbps, None, 0
                heappush(heap, (least, rank, serial := serial + 1, after, delay_us + hop_us, crossed, _NEW))
    return None


def _layers(request: Request, tariff: Tariff) -> list[tuple[int, float, float]]:
    """Each layer's bandwidth, and the least that any further crossing and the VNFs to come can cost."""
    _, per_kbps, _, cpu_price, memory_price = tariff
    bandwidths, vnfs = request.bandwidth_kbps, request.vnfs
    thinnest, host_floor = bandwidths[-1], 0.0
    layers = [(thinnest, per_kbps * thinnest, host_floor)] * (len(vnfs) + 3)
    layers[_TO_CLOUD] = bandwidths[0], per_kbps * min(thinnest, bandwidths[0]), 0
    for layer in range(len(vnfs) - 1, -1, -1):
        if (kbps := bandwidths[layer]) < thinnest:
            thinnest = kbps
        host_floor += cpu_price * vnfs[layer].cpu_millicores + memory_price * vnfs[layer].memory_mb
        layers[layer] = kbps, per_kbps * thinnest, host_floor
    return layers


def _taken_of(step: _Step | None, resource: Resource) -> int:
    """How much of the resource the steps so far take. A chain can use one host or link several times."""
    amount = 0
    while step:
        _, step, first, first_amount, second, second_amount = step
        if first is resource:
            amount += first_amount
        elif second is resource:
            amount += second_amount
    return amount


def _further_taken(request: Request, step: _Step, layer: int) -> Counter[str]:
    """What the chain's earlier VNFs take of the further resources, at the satellite of that step."""
    here, taken, earlier = step[0], Counter[str](), step
    while 0 < layer <= len(request.vnfs) and earlier:
        host, earlier, first, _, _, _ = earlier
        if first and first.name:
            layer -= 1
            taken.update(request.vnfs[layer].resources if host == here else ())
    return taken


def _placement(step: _Step | None) -> Placement:
    routes: list[Walk] = []
    route: Walk = ()
    site = ""
    while step:
        satellite, step, _, _, second, _ = step
        route = (satellite, *route)
        if second or not step:
            routes.append(route)
            route, site = (), second.peer if second else site
    return _from_routes(tuple(routes[::-1]), site)


@lru_cache(maxsize=8192)
def _from_routes(routes: tuple[Walk, ...], site: str) -> Placement:
    return (
        Placement((), routes, site) if site else Placement(tuple([route[0] for route in routes[1:]]), routes)
    )

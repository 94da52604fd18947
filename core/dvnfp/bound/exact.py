"""The optimum of (27) and (28): a whole unit of flow for each request, through its layered graph."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from dvnfp.bound.program import Program
from dvnfp.model.request import Request
from dvnfp.model.resources import Resource
from dvnfp.model.topology import Topology
from dvnfp.routing.paths import shared_finder

_Node = tuple[int, str] | None  # a layer and a satellite; None is the ground


class _Arc(NamedTuple):
    tail: _Node
    head: _Node
    takes: tuple[tuple[Resource, int], ...] = ()
    delay_us: int = 0
    link_kbps: int = 0


class Optimum(NamedTuple):
    """The least delay, the least bandwidth at that delay, and the least bandwidth at any.

    Each is a sum over the requests: on links and cloud links for delay, and on links alone for bandwidth.
    """

    least_us: int
    kbps_at_least_us: int
    least_kbps: int


def size(topology: Topology, requests: Sequence[Request]) -> int:
    """About how many variables the program for these requests has."""
    return sum(len(r.vnfs) + 2 for r in requests) * (2 * len(topology.links) + len(topology.ids))


def optimum(topology: Topology, requests: Sequence[Request], time_limit_s: float) -> Optimum | None:
    """Solve the three programs that give an `Optimum`, with `time_limit_s` for each.

    None if the requests do not all fit, or if one of the three is not proved within the time.
    """
    program, arcs = Program(), list[_Arc]()
    for resource, capacity in topology.capacity.items():
        program.add_row(resource, -math.inf, capacity)
    for number, request in enumerate(requests):
        fixed_us = request.total.compute_us + 2 * topology.access_delay_us
        slack_us = math.inf if request.max_delay_us is None else request.max_delay_us - fixed_us
        program.add_row((number, "deadline"), -math.inf, slack_us)
        program.add_row((number, "enters"), 1, 1)
        for arc in _arcs(topology, request):
            terms = Counter[Hashable](
                {(number, "deadline"): arc.delay_us, (number, "enters"): arc.tail is None}
            )
            for resource, amount in arc.takes:
                terms[resource] += amount
            for node, sign in (arc.tail, -1), (arc.head, 1):
                if node is not None:
                    terms[number, node] += sign
                    if (number, node) not in program:
                        program.add_row((number, node), 0, 0)
            program.add_column(0, {row: amount for row, amount in terms.items() if amount}, binary=True)
            arcs.append(arc)

    def least(costs: list[int]) -> int | None:
        program.set_costs(costs)
        if program.solve(time_limit_s) is None:
            return None
        return sum(cost for cost, value in zip(costs, program.values(), strict=True) if value > 0.5)

    delays_us, bandwidths_kbps = [arc.delay_us for arc in arcs], [arc.link_kbps for arc in arcs]
    if (least_kbps := least(bandwidths_kbps)) is None or (least_us := least(delays_us)) is None:
        return None
    program.add_row("the least delay", -math.inf, least_us + 0.5, delays_us)
    kbps_at_least_us = least(bandwidths_kbps)
    return None if kbps_at_least_us is None else Optimum(least_us, kbps_at_least_us, least_kbps)


def _arcs(topology: Topology, request: Request) -> Iterator[_Arc]:
    """The arcs of the request's layered graph. The best walk takes none twice, so each flow is 0 or 1."""
    bandwidths, last = request.bandwidth_kbps, len(request.vnfs)
    cloud_arcs = shared_finder(topology, 1).distances.cloud_arcs
    # After the cloud a chain goes on in its last layer, unless that is also its first.
    after_cloud = last or (1 if cloud_arcs else 0)
    for satellite in request.source:
        yield _Arc(None, (0, satellite))
    for layer in range(after_cloud + 1):
        kbps = bandwidths[min(layer, last)]
        for here, hops in topology.hops.items():
            for there, (link, delay_us) in hops.items():
                yield _Arc((layer, here), (layer, there), ((link, kbps),), delay_us, kbps)
            if layer < last:
                needs, hosting = request.vnfs[layer].needs, topology.hosting[here]
                if needs.keys() <= hosting.keys():
                    taken = tuple([(hosting[name], need) for name, need in needs.items()])
                    yield _Arc((layer, here), (layer + 1, here), taken)
            elif here in request.destination:
                yield _Arc((layer, here), None)
    for gateway, arcs in cloud_arcs.items():
        for up, down, exit_gateway, delay_us in arcs:
            takes = (up, bandwidths[0]), (down, bandwidths[last])
            yield _Arc((0, gateway), (after_cloud, exit_gateway), takes, delay_us)

"""A lower bound by column generation. The planner's own search finds each column, at the dual prices.

For any prices, what every request's cheapest placement costs, less the price of all capacity, is below the
optimum. That sum is what is returned, so the bound is valid however the solver rounds or stops. It lets a
request be split among placements, and leaves deadlines out.
"""

import math
from collections.abc import Hashable, Sequence

from dvnfp.bound.program import Program
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.topology import Topology
from dvnfp.planners.prices.layered import Tariff, cheapest
from dvnfp.routing.paths import shared_finder

_CLOSE_ENOUGH = 1e-5
_MOST_ROUNDS = 200
_PENALTY = 100  # for leaving a request out, so that there is always a solution; in dearest columns


def lower_bound(
    topology: Topology, placed: Sequence[tuple[Request, Placement]], *, per_us: float, per_kbps: float
) -> float:
    """A lower bound on the sum of the requests' delay and bandwidth on links, at these weights.

    `placed` gives each request with a placement, from which the search starts.
    """
    distances, program = shared_finder(topology, 1).distances, Program()
    for resource, size in topology.capacity.items():
        program.add_row(resource, -math.inf, size)

    def add(number: int, placement: Placement) -> float:
        request = placed[number][0]
        usage, delay_us = footprint(topology, request, placement, timed=False)
        link_us = delay_us - request.total.compute_us - 2 * topology.access_delay_us
        cost = per_us * link_us + per_kbps * sum(usage[r] for r in usage if r in links)
        terms: dict[Hashable, float] = {resource: amount for resource, amount in usage.items() if amount}
        program.add_column(cost, terms | {number: 1})
        return cost

    links = {resource for link in topology.links for resource in link.resources}
    for number in range(len(placed)):
        program.add_row(number, 1, 1)
    dearest = max(add(number, placement) for number, (_, placement) in enumerate(placed))
    for number in range(len(placed)):
        program.add_column(_PENALTY * (dearest + 1), {number: 1})

    best = 0.0
    for _ in range(_MOST_ROUNDS):
        if (upper := program.solve()) is None:
            break
        duals = program.duals()
        prices = {resource: max(0.0, -duals[resource]) for resource in topology.capacity}
        least = [min(prices[r] for r in kind.values()) for kind in (topology.cpu, topology.memory)]
        tariff = Tariff(per_us, per_kbps, prices, *least)
        bound = -sum(prices[resource] * size for resource, size in topology.capacity.items())
        for number, (request, _) in enumerate(placed):
            found = cheapest(request, distances, tariff, None)
            assert found, "it has been placed once"
            bound += found[0]
            if found[0] < duals[number] - 1e-6:
                add(number, found[1])
        best = max(best, bound)
        if upper - best <= _CLOSE_ENOUGH * upper + 1e-6:
            break
    return best

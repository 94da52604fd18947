"""The optimum against brute force, and the bound against both."""

from dataclasses import replace
from itertools import product

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from dvnfp import InputError, InvalidPlacement, Placement, bound_run, evaluate, generate_trace
from dvnfp.bound.exact import optimum
from dvnfp.model.placement import footprint
from dvnfp.model.resources import Kind
from dvnfp.planners.prices.layered import Tariff, cheapest
from dvnfp.routing.paths import PathFinder
from tests.support import strategies
from tests.support.build import request, scenario

PLANNERS = ("viterbi", "greedy", "priced")


def every_placement(topology, chain):
    """With every choice of hosts or gateways, and every simple path between them."""
    graph = nx.Graph([link.ends for link in topology.links])
    graph.add_nodes_from(topology.ids)

    def walks(a, b):
        return [(a,)] if a == b else list(nx.all_simple_paths(graph, a, b))

    for ingress, egress in product(chain.source, chain.destination):
        for hosts in product(topology.ids, repeat=len(chain.vnfs)):
            stops = (ingress, *hosts, egress)
            yield from (Placement(hosts, routes) for routes in product(*map(walks, stops, stops[1:])))
        for site, gateways in topology.gateways.items():
            for up, down in product(gateways, repeat=2):
                yield from (
                    Placement((), legs, site) for legs in product(walks(ingress, up), walks(down, egress))
                )


def options(topology, chain, *, timed=True):
    """Each one's usage, delay on links and bandwidth on links."""
    found = []
    for placement in every_placement(topology, chain):
        try:
            usage, delay_us = footprint(topology, chain, placement, timed=timed)
        except InvalidPlacement:
            continue
        link_us = delay_us - chain.total.compute_us - 2 * topology.access_delay_us
        found.append((usage, link_us, sum(usage[r] for r in usage if r.kind is Kind.LINK)))
    return found


@st.composite
def tiny_batches(draw):
    constellation = draw(strategies.scenarios(most_satellites=3))
    count = draw(st.integers(1, 3))
    chains = [
        draw(strategies.requests(constellation.topology.ids, f"r{n}", most_vnfs=2)) for n in range(count)
    ]
    return constellation, [replace(chain, arrival_us=0) for chain in chains]


@pytest.mark.slow
@settings(max_examples=150)
@given(tiny_batches())
def test_the_exact_solver_equals_brute_force(batch):
    constellation, chains = batch
    topology = constellation.topology
    # Every way to place the first few that fits: what is left, and the two sums.
    states = {(tuple(topology.capacity.values()), 0, 0)}
    for chain in chains:
        choices = {
            (tuple(usage.get(r, 0) for r in topology.capacity), *costs)
            for usage, *costs in options(topology, chain)
        }
        assume(len(states) * len(choices) < 100_000)
        states = {
            (left, us + more_us, kbps + more_kbps)
            for free, us, kbps in states
            for taken, more_us, more_kbps in choices
            if min(left := tuple(a - b for a, b in zip(free, taken, strict=True))) >= 0
        }

    best = (*min(state[1:] for state in states), min(state[2] for state in states)) if states else None
    assert optimum(topology, chains, 60) == best


@given(tiny_batches(), st.randoms(use_true_random=False), st.sampled_from([(1, 0), (0, 1), (1, 2)]))
def test_the_search_finds_the_cheapest_at_any_prices(batch, rng, weights):
    (constellation, (chain, *_)), (per_us, per_kbps) = batch, weights
    topology = constellation.topology
    prices = {resource: rng.choice((0, rng.randint(1, 9))) for resource in topology.capacity}
    floors = [min(prices[r] for r in kind.values()) for kind in (topology.cpu, topology.memory)]
    costs = [
        per_us * us + per_kbps * kbps + sum(prices[r] * amount for r, amount in usage.items())
        for usage, us, kbps in options(topology, chain, timed=False)
    ]

    found = cheapest(
        chain, PathFinder(topology, 1).distances, Tariff(per_us, per_kbps, prices, *floors), None
    )
    assert (found and found[0]) == min(costs, default=None)


def costs(of):
    return of.network_delay_ms, of.bandwidth_cost_mbps


def is_below(lower, upper):
    return all(low <= high + 1e-9 for low, high in zip(costs(lower), costs(upper), strict=True))


@pytest.mark.slow
@given(strategies.workloads(), st.sampled_from(PLANNERS))
def test_the_bound_is_below_the_optimum_and_that_is_below_every_planner(workload, planner):
    constellation, chains = workload
    run = evaluate(constellation.with_planner(name=planner), [replace(c, arrival_us=0) for c in chains])
    exact, relaxed = bound_run(run), bound_run(run, time_limit_s=0)

    if run.summary.local == len(chains):
        assert exact is relaxed is None
    else:
        assert (exact.exact, relaxed.exact, exact.requests) == (True, False, len(chains) - run.summary.local)
        assert is_below(relaxed, exact)
        assert is_below(exact, run.summary)


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_large_batch_gets_a_bound_that_counts_the_contention(paper, planner):
    crowded = paper.with_traffic(arrivals="batch", batch=290).with_planner(name=planner)
    run = evaluate(crowded, generate_trace(crowded))
    bound = bound_run(run)

    assert (bound.exact, is_below(bound, run.summary)) == (False, True)
    assert bound.network_delay_ms > 49  # with room for all it would be about 43


def test_the_bandwidth_at_the_least_delay_is_no_bound_on_bandwidth():
    detour = scenario({"a": 1, "b": 0, "c": 0}, "a-c:1 c-b:1 a-b:9")
    bound = bound_run(evaluate(detour, [request(destination="b", mbps=[3, 3])]))
    assert (bound.network_delay_ms, bound.bandwidth_at_least_delay_mbps, bound.bandwidth_cost_mbps) == (
        28.2,
        2,
        1,
    )


def test_only_a_batch_has_a_bound():
    run = evaluate(scenario({"a": 2}), [request("r1"), request("r2", arrival_s=1)])
    with pytest.raises(InputError, match="a bound is for one batch"):
        bound_run(run)

"""On random small networks: every planner is sound, and Viterbi is the search that it claims to be."""

from itertools import combinations_with_replacement
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvnfp import Viterbi, evaluate, verify_run, write_run
from dvnfp.model.placement import footprint
from dvnfp.model.request import Vnf
from dvnfp.model.resources import Kind
from dvnfp.planners.viterbi import _search, _search_with_room_to_spare
from tests.support import ROOT
from tests.support.build import context
from tests.support.strategies import workloads

EXAMPLE = f"{ROOT}/examples/roomiest.py:Roomiest"


@pytest.mark.slow
@given(workloads())
@settings(max_examples=60)
def test_every_planners_output_passes_verify(workload):
    network, requests = workload
    for planner in ("viterbi", "greedy", EXAMPLE):
        for engine in ("sim", "rounds", "central"):
            run = evaluate(network.with_planner(name=planner), requests, engine=engine)
            with TemporaryDirectory() as folder:
                write_run(folder, run)
                assert verify_run(folder).violations == ()
            assert "planner_failed" not in run.summary.reasons


@given(workloads())
def test_with_an_unbounded_beam_viterbi_equals_brute_force(workload):
    network, requests = workload
    view = context(network)

    def cost(request, placement):
        usage, delay_us = footprint(network.topology, request, placement)
        return delay_us, sum(kbps for resource, kbps in usage.items() if resource.kind is Kind.LINK)

    for request in requests:
        found = Viterbi(beam_width=10**9).plan(request, view)
        for path in view.paths(request):
            every = map(
                path.place, combinations_with_replacement(range(len(path.satellites)), len(request.vnfs))
            )
            if fitting := [placement for placement in every if view.fits(request, placement)]:
                assert found in fitting
                assert cost(request, found) == min(cost(request, placement) for placement in fitting)
                break
        else:
            assert found == view.cloud_placement(request)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=9), st.integers(0, 5), st.integers(1, 6))
def test_the_search_with_room_to_spare_is_the_same_search(bandwidths, hops, beam_width):
    vnfs, anywhere = [Vnf(0, 0, 0)] * (len(bandwidths) - 1), [0] * (hops + 1)
    in_full = _search(vnfs, bandwidths, anywhere, anywhere, {}, anywhere[1:], [10**9], beam_width)
    assert _search_with_room_to_spare(tuple(bandwidths), hops, beam_width) == in_full

"""The generated traffic has the distributions of section VI-A."""

import hashlib
import math
from collections import Counter
from itertools import pairwise
from statistics import fmean, variance

import pytest

from dvnfp import InputError, generate_trace, load_scenario, write_trace


@pytest.fixture(scope="module")
def trace(paper):
    return generate_trace(paper.with_traffic(rate=40, slots=500))


def test_a_seed_gives_one_trace(paper):
    small = paper.with_traffic(slots=2)
    assert generate_trace(small) == generate_trace(small) != generate_trace(small.with_traffic(seed=2))


def test_a_slots_batch_is_poisson(trace):
    sizes = Counter(request.arrival_us for request in trace)
    assert set(sizes) == {slot * 1_000_000 for slot in range(500)}
    assert fmean(sizes.values()) == pytest.approx(40, rel=0.03)
    assert variance(sizes.values()) == pytest.approx(40, rel=0.2)


def test_continuous_arrivals_have_exponential_gaps(paper):
    arrivals_us = [
        r.arrival_us for r in generate_trace(paper.with_traffic(arrivals="continuous", rate=100, slots=100))
    ]
    gaps_us = [later - earlier for earlier, later in pairwise(arrivals_us)]
    assert min(gaps_us) >= 0
    assert fmean(gap > 10_000 for gap in gaps_us) == pytest.approx(1 / math.e, abs=0.02)


def test_a_batch_has_exactly_m_requests_at_once(paper):
    assert [r.arrival_us for r in generate_trace(paper.with_traffic(arrivals="batch", batch=7))] == [0] * 7


def test_lifetimes_are_exponential_and_rounded_up_to_slots(trace):
    assert all(request.duration_us % 1_000_000 == 0 for request in trace)
    assert fmean(r.duration_us for r in trace) / 1e6 == pytest.approx(1 / (1 - math.exp(-1 / 3)), rel=0.02)


def test_chain_lengths_follow_the_power_law(trace):
    lengths, total = Counter(len(request.vnfs) for request in trace), sum(k**-2 for k in range(2, 8))
    assert {k: n / len(trace) for k, n in lengths.items()} == pytest.approx(
        {k: k**-2 / total for k in range(2, 8)}, abs=0.01
    )


def test_demands_are_whole_numbers_in_their_ranges(trace):
    assert {vnf.cpu_millicores for r in trace for vnf in r.vnfs} == {1000, 2000}
    assert {vnf.memory_mb for r in trace for vnf in r.vnfs} == {2000, 3000, 4000}
    assert {kbps for r in trace for kbps in r.bandwidth_kbps} == {1000, 2000, 3000, 4000, 5000}


def test_a_quarter_of_points_lie_under_two_linked_satellites(trace, paper):
    pairs = [request.source for request in trace if len(request.source) == 2]
    assert len(pairs) / len(trace) == pytest.approx(0.25, abs=0.01)
    assert all(second in paper.topology.hops[first] for first, second in pairs)


def test_traffic_that_would_not_fit_in_memory_is_refused(paper):
    with pytest.raises(InputError, match="more than the 10,000,000"):
        generate_trace(paper.with_traffic(rate=1e6, slots=1000))


@pytest.mark.parametrize(
    ("preset", "settings", "digest"),
    [("paper", {"arrivals": "continuous"}, "87d5fdbaddb7a01f"), ("iridium", {}, "9321d81fbfb78703")],
)
def test_a_seed_gives_the_trace_that_the_first_release_drew_all_at_once(preset, settings, digest, tmp_path):
    scenario = load_scenario(preset).with_traffic(rate=50, slots=100, seed=3, **settings)
    write_trace(tmp_path / "trace", generate_trace(scenario))
    assert hashlib.sha256((tmp_path / "trace").read_bytes()).hexdigest().startswith(digest)

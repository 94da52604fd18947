"""Candidate paths, Algorithms 2 and 3, Greedy, and what becomes of a planner's mistakes."""

import random
import re
from itertools import pairwise

import networkx as nx
import pytest

from dvnfp import Placement, Reason, build_scenario, load_scenario
from dvnfp.model.resources import Kind, Resource
from dvnfp.planners.attempt import attempt
from dvnfp.planners.viterbi import Viterbi, greedy
from dvnfp.routing.trees import Graph, Tree
from tests.support.build import context, request, scenario


def walks(network, chain):
    return [" ".join(path.satellites) for path in context(network).paths(chain)]


def test_candidate_paths_are_the_d_quickest_over_all_covering_pairs(paper):
    topology = paper.topology
    graph = nx.Graph([link.ends for link in topology.links])
    delays_us = sorted(
        sum(topology.hops[a][b].delay_us for a, b in pairwise(walk))
        for ingress in ("s1", "s2")
        for walk in nx.all_simple_paths(graph, ingress, "s7")
    )
    paths = context(paper).paths(request(source="s1 s2", destination="s7"))
    assert [path.delay_us for path in paths] == delays_us[:8]


def test_from_a_satellite_to_itself_paths_stay_put_and_then_go_out_and_back():
    line = scenario({"a": 1, "b": 1, "c": 1}, "a-b b-c")
    assert walks(line, request()) == ["a", "a b a", "a b c b a"]
    assert walks(line, request(max_delay_ms=80)) == ["a", "a b a"]


def test_viterbi_crosses_links_on_the_thinnest_edge_where_greedy_does_not():
    line, chain = scenario({"a": 9, "b": 9}, "a-b"), request(destination="b", vnfs=2, mbps=[5, 1, 4])
    assert Viterbi().plan(chain, context(line)).hosts == ("a", "b")
    assert greedy().plan(chain, context(line)).hosts == ("a", "a")


def test_delay_comes_before_bandwidth():
    triangle = scenario({"a": 0, "b": 1, "c": 1}, "a-b:5 b-c:5 a-c:11")
    assert Viterbi().plan(request(destination="c"), context(triangle)).routes == (("a", "b"), ("b", "c"))


def test_the_edge_is_taken_even_where_the_cloud_is_nearer():
    far = scenario({"a": 0, "b": 1}, "a-b:100", cloud="a")
    assert Viterbi().plan(request(), context(far)).hosts == ("b",)


def test_the_legs_of_a_cloud_placement_go_round_a_full_link():
    ring = scenario({"a": 0, "b": 0, "g": 0}, "a-g:5 a-b b-g", cloud="g", mbps=4)
    placement = context(ring).cloud_placement(request(mbps=[3, 3]))
    assert placement.routes == (("a", "g"), ("g", "b", "a"))


def test_both_legs_go_to_one_site():
    two_sites = build_scenario(
        satellites=[{"id": s, "cpu": 0, "memory_gb": 0} for s in "ab"],
        links=[{"ends": ["a", "b"], "bandwidth_mbps": 9, "delay_ms": 50}],
        cloud_links=[
            {"satellite": "a", "bandwidth_mbps": 9, "delay_ms": 2, "site": "east"},
            {"satellite": "b", "bandwidth_mbps": 9, "delay_ms": 1, "site": "west"},
        ],
    )
    placement = context(two_sites).cloud_placement(request(destination="b"))
    assert placement == Placement((), (("a", "b"), ("b",)), "west")


@pytest.mark.parametrize(
    ("chain", "reason"),
    [
        (request(source=""), Reason.UNCOVERED),
        (request(destination=""), Reason.UNCOVERED),
        (request(destination="c"), Reason.NO_ROUTE),
        (request(destination="b", max_delay_ms=60), Reason.DEADLINE),
        (request(vnfs=3), Reason.NO_ROOM),
    ],
)
def test_the_reason_says_why_nothing_was_found(chain, reason):
    assert attempt(Viterbi(), chain, context(scenario({"a": 1, "b": 1, "c": 1}, "a-b"))).reason is reason


@pytest.mark.parametrize(
    ("plan", "detail"),
    [
        (lambda: 1 / 0, "the planner raised ZeroDivisionError at test_planners.py:N: division by zero"),
        (lambda: ["a"], "the planner returned a list, not a Placement or None"),
        (
            lambda: Placement(["z"], [["a", "z"], ["z", "a"]]),
            "the planner broke constraint (7): no link joins 'a' and 'z'",
        ),
        (
            lambda: Placement(["a"], [["a"], ["a"]]),
            "the planner asked for more of the cpu of a than its view had free",
        ),
    ],
)
def test_a_planners_mistake_is_named(plan, detail):
    planner = type("Planner", (), {"plan": lambda *_: plan()})()
    view = context(scenario({"a": 1}), used={Resource(Kind.CPU, "a"): 1})
    failure = attempt(planner, request(), view)
    assert (failure.reason, re.sub(r"py:\d+", "py:N", failure.detail)) == (Reason.PLANNER_FAILED, detail)


@pytest.mark.parametrize("seed", range(20))
def test_a_tree_has_the_quickest_ways_and_knows_which_tie(seed):
    rng, graph = random.Random(seed), nx.gnm_random_graph(9, 12, seed=seed)
    graph = nx.relabel_nodes(graph, "s{}".format)
    nx.set_edge_attributes(graph, {edge: rng.randint(1, 3) for edge in graph.edges}, "weight")
    links = " ".join(f"{a}-{b}:{delay_ms}" for a, b, delay_ms in graph.edges(data="weight"))
    tree = Tree(Graph(scenario(dict.fromkeys(graph, 1), links).topology), "s0")

    delays_ms = nx.single_source_dijkstra_path_length(graph, "s0")
    assert {s: tree.delay_us(s) / 1000 for s in graph if s in tree} == delays_ms
    assert [delays_ms[s] for s in tree] == sorted(delays_ms.values())
    for satellite in tree:
        quickest = [tuple(path) for path in nx.all_shortest_paths(graph, "s0", satellite, "weight")]
        assert tree.walk(satellite) in quickest
        assert tree.is_unrivalled(satellite) == (len(quickest) == 1)


def test_the_search_for_large_graphs_agrees_with_ours():
    topology = load_scenario("kuiper-1").topology
    large, small = Graph(topology), Graph(topology)
    small.is_large = False
    ours, theirs = Tree(small, "s7"), Tree(large, "s7")

    assert [theirs.delay_us(s) for s in theirs] == [ours.delay_us(s) for s in ours]
    for satellite in topology.ids[::50]:
        walk = theirs.walk(satellite)
        assert sum(topology.hops[a][b].delay_us for a, b in pairwise(walk)) == ours.delay_us(satellite)

"""The user's own network, from networkx, GraphML and GML."""

import json
import math
from functools import partial
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvnfp import (
    InputError,
    build_scenario,
    generate_trace,
    load_scenario,
    scenario_from_graph,
    scenario_to_graph,
)
from dvnfp.formats.scenarios.reader import parse_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from tests.support.build import scenario

ZOO = """graph [
  label "Made up, in the Topology Zoo's manner"
  node [ id 0 label "Oslo" Longitude 10.75 Latitude 59.91 ]
  node [ id 1 label "Paris" Longitude 2.35 Latitude 48.86 ]
  node [ id 2 label "None" hyperedge 1 ]
  node [ id 3 label "None" hyperedge 1 ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000000.0 ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 3 ]
  edge [ source 3 target 3 ]
]"""


def lines(constellation):
    return {
        link.ends: (link.bandwidth_kbps / 1000, link.delay_us / 1000) for link in constellation.topology.links
    }


@pytest.mark.parametrize("kind", ["python", "graphml", "gml"])
def test_a_scenario_goes_out_and_comes_back(kind, paper, tmp_path):
    back = scenario_from_graph(graph := scenario_to_graph(paper))
    if kind != "python":
        getattr(nx, f"write_{kind}")(graph, tmp_path / f"paper.{kind}")
        back = load_scenario(tmp_path / f"paper.{kind}")

    for name in "satellites", "links", "cloud_links":
        assert set(getattr(back.topology, name)) == set(getattr(paper.topology, name))
    assert back.notes == ()


def test_the_zoo_has_coordinates_parallel_edges_and_repeated_labels(tmp_path):
    (tmp_path / "zoo.gml").write_text(ZOO)
    zoo = load_scenario(tmp_path / "zoo.gml")

    assert lines(zoo) == {
        ("Oslo", "Paris"): (12_500, pytest.approx(1342 / 200, abs=0.01)),
        ("Paris", "None 2"): (1000, 10),
        ("None 2", "None 3"): (1000, 10),
    }
    assert "Edges with no delay_ms, which get [graph]'s 10: 2." in zoo.notes
    assert "Edges from a node to itself, which are left out: 1." in zoo.notes


def test_a_scenario_names_the_file_its_defaults_and_its_gateways(tmp_path):
    nx.write_graphml(
        nx.DiGraph([(0, 1, {"rtt": 4.0}), (1, 0, {"rtt": 4.0}), (1, 2, {})]), tmp_path / "net.xml"
    )
    (tmp_path / "net.toml").write_text(
        'graph = { file = "net.xml", cpu = 8, delay_ms = 2, delay_attribute = "rtt" }\n'
        'cloud_links = [{ satellite = "2", bandwidth_mbps = 10, delay_ms = 1 }]'
    )
    topology = (net := load_scenario(tmp_path / "net.toml")).topology

    assert lines(net) == {("0", "1"): (1000, 4), ("1", "2"): (1000, 2)}
    assert [link.duplex for link in topology.links] == [True, False]
    assert (topology.satellites[0].cpu_millicores, list(topology.gateways["cloud"])) == (8000, ["2"])
    assert load_scenario(tmp_path / "net.xml").topology.ids == topology.ids


def test_any_node_of_networkx_gets_a_name():
    assert scenario_from_graph(nx.grid_2d_graph(1, 2)).topology.ids == ("(0, 0)", "(0, 1)")
    assert list(scenario_to_graph(scenario({"a": 1, "b": 1}, "a-b:7")).edges(data="delay_ms")) == [
        ("a", "b", 7)
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gml", ZOO[:200], "not valid GML"),
        ("a.gml", ZOO.replace("59.91", "159.91"), "node 'Oslo': the latitude should be from -90 to 90"),
        (
            "a.gml",
            ZOO.replace("target 2", 'target 2 delay "slow"'),
            "'None 2': delay should be a number, not 'slow'",
        ),
        (
            "a.gml",
            ZOO.replace("hyperedge 1", "cpu -1"),
            "node 'None 2': cpu: should be greater than or equal to 0",
        ),
        ("a.graphml", "<graphml><graph>", "not valid GraphML"),
        ("a.graphml", "", "it is empty"),
    ],
)
def test_a_bad_graph_gets_its_place_and_the_cause(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_scenario(tmp_path / name)


def loaded(tmp_path, text, **graph):
    """Under a name that says nothing."""
    (path := tmp_path / "network.dat").write_text(text, encoding="utf-8")
    return build_scenario(graph={"file": path} | graph) if graph else load_scenario(path)


def graphml(body, keys=""):
    known = '<key id="c" for="node" attr.name="cpu" attr.type="int"/><key id="b" attr.name="bandwidth_mbps"/>'
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{known}{keys}{body}</graphml>'


def cpus(constellation):
    return {satellite.id: satellite.cpu_millicores / 1000 for satellite in constellation.topology.satellites}


PAIR = '<graph><node id="p"/><node id="q"/>%s</graph>'


@pytest.mark.parametrize("written", ["2e+03", "2E3", "2.0e+03", "20000e-1", '"2e3"'])
def test_an_exponent_in_gml_counts(written, tmp_path):
    nodes = 'node [ id 0 label "1e5 #" ] node [ id 1 rank NaN ]'
    text = f"graph [ {nodes} edge [ source 0 target 1 delay {written} ] ]"
    assert lines(loaded(tmp_path, text)) == {("1e5 #", "1"): (1000, 2000)}


def test_nested_graphs_are_flattened_and_a_group_is_no_satellite(tmp_path):
    inner = (
        '<graph><node id="p"><data key="c">3</data></node><node id="q"/><edge source="p" target="q"/></graph>'
    )
    body = f'<graph><node id="east">{inner}</node><node id="r"/><edge source="q" target="r"/></graph>'
    nested = loaded(tmp_path, graphml(body + PAIR % ""))
    assert (cpus(nested), list(lines(nested))) == ({"p": 3, "q": 96, "r": 96}, [("p", "q"), ("q", "r")])
    assert nested.notes[:2] == (
        "Graphs after the first, which are left out: 1.",
        "Nodes that only group others, which are left out: 1.",
    )


def test_edges_that_share_an_id_both_count_and_a_default_for_all_holds(tmp_path):
    edges = "".join(f'<edge id="e" source="p" target="q"><data key="b">{n}</data></edge>' for n in (7, 30))
    pair = loaded(
        tmp_path, graphml(PAIR % edges, '<key id="k" for="all" attr.name="CPU"><default>5</default></key>')
    )
    assert (lines(pair), cpus(pair)) == ({("p", "q"): (37, 10)}, {"p": 5, "q": 5})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (graphml(PAIR % '<edge source="p" target="Q"/>'), "there is no node 'Q'; did you mean 'q'"),
        (graphml(PAIR % '<node id="p"/>'), "two nodes have the id 'p'"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "links #1: target is missing"),
        (
            "<network><nodes/></network>",
            "it seems to be XML that is none of GraphML, OMM and KML. A scenario is",
        ),
        ("digraph G { a -> b }", "it seems to be a graph in Graphviz's DOT"),
        ('{"type": "FeatureCollection", "features": []}', "it seems to be places in GeoJSON"),
        ("version https://git-lfs.github.com/spec/v1", "a pointer of Git LFS"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_cause(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, text)


def test_the_zoos_junctions_only_relay_and_other_operators_nodes_are_left_out(tmp_path):
    text = ZOO.replace('id 3 label "None" hyperedge 1', 'id 3 label "Rome"').replace(
        "edge [ source 3 target 3 ]", 'node [ id 4 label "Peer" Internal 0 ] edge [ source 0 target 4 ]'
    )
    zoo = loaded(tmp_path, text)
    assert cpus(zoo) == {"Oslo": 96, "Paris": 96, "None": 0, "Rome": 96}
    assert ("Paris", "None") in lines(zoo)
    for drawn in zoo, parse_scenario(format_scenario(zoo)).with_traffic(destination_within_hops=1):
        ends = {end for each in generate_trace(drawn) for end in (*each.source, *each.destination)}
        assert ends == {"Oslo", "Paris", "Rome"}
    assert sum("Internal 0" in note or "hyperedge 1" in note for note in zoo.notes) == 2
    assert set(cpus(loaded(tmp_path, text, every_node=True)).values()) == {96}


OWN_NAMES = """graph [
  node [ id 0 name "p" cores 6 ram 7 cards 1 lat 300 lon 0 pos 0 pos 0 ]
  node [ id 1 name "q" cores 8 ram NaN lat 600 lon 400 pos 6 pos 8 ]
  edge [ source 0 target 1 bw 55 dist 900 delay 1 ]
]"""


def test_every_attribute_can_be_named(tmp_path):
    names = {"label_attribute": "name", "cpu_attribute": "Cores", "memory_attribute": "ram"}
    names |= {
        "resource_attributes": {"gpu": "cards"},
        "bandwidth_attribute": "bw",
        "length_attribute": "dist",
    }
    named = loaded(tmp_path, OWN_NAMES, **names)
    assert [(s.id, *s.sizes.values()) for s in named.topology.satellites] == [
        ("p", 6000, 7000, 1000),
        ("q", 8000, 112_000, 0),
    ]
    assert lines(named) == {("p", "q"): (55, 4.5)}
    in_a_plane = loaded(tmp_path, OWN_NAMES, x_attribute="pos.0", y_attribute="pos.1", km_per_unit=40)
    assert lines(in_a_plane) == {("0", "1"): (1000, 2)}
    with pytest.raises(
        InputError, match="bandwidth_attribute: no edge has 'speed'; they have bw, dist, delay"
    ):
        loaded(tmp_path, OWN_NAMES, bandwidth_attribute="speed")


def test_coordinates_that_are_no_degrees_are_not_used_and_other_attributes_are_pointed_out(tmp_path):
    bare = loaded(tmp_path, OWN_NAMES.replace("delay 1", ""))
    assert lines(bare) == {("0", "1"): (1000, 10)}
    assert "Nodes whose lat and lon are no degrees, which are not used: 2." in bare.notes
    assert bare.notes[-1] == "The edges also have bw, dist. [graph] can name the attributes to read."
    assert lines(loaded(tmp_path, ZOO, coordinates=False))["Oslo", "Paris"][1] == 10


def as_json(data_of):
    return lambda graph: json.dumps(data_of(graph))


AMOUNTS = st.none() | st.just(math.nan) | st.sampled_from([0.001, 0.5, 3.0, 1e5])
LABELS = st.lists(
    st.text("ab\"'<>&[]#;é東 ", max_size=6).map(lambda text: " ".join(f"n{text}".split())),
    min_size=2,
    max_size=6,
    unique=True,
)


@pytest.mark.parametrize(
    "write",
    [
        lambda graph: "\n".join(nx.generate_graphml(graph)),
        lambda graph: "\n".join(nx.generate_gml(nx.relabel_nodes(graph, dict(graph.nodes(data="label"))))),
        as_json(partial(nx.node_link_data, edges="edges")),
        as_json(partial(nx.node_link_data, edges="links")),
        as_json(nx.adjacency_data),
    ],
    ids=["graphml", "gml", "edges", "links", "adjacency"],
)
@settings(max_examples=40)
@given(LABELS, st.data())
def test_what_is_written_with_gaps_and_odd_labels_is_read_back(write, tmp_path_factory, labels, data):
    def some(**defaults):
        """What to write, and what should be read."""
        drawn = {name: data.draw(AMOUNTS) for name in defaults}
        read = [
            default if (n := drawn[name]) is None or math.isnan(n) else n
            for name, default in defaults.items()
        ]
        return {name: n for name, n in drawn.items() if n is not None}, read

    graph, sizes, links = nx.MultiGraph(), {}, {}
    for node, label in enumerate(labels):
        attributes, (sizes[label],) = some(cpu=96)
        graph.add_node(node, label=label, **attributes)
    for a, b in data.draw(st.lists(st.sampled_from(list(combinations(graph, 2))), max_size=8)):
        attributes, (mbps, ms) = some(bandwidth_mbps=1000, delay_ms=10)
        graph.add_edge(a, b, **attributes)
        before = links.get((labels[a], labels[b]), (0, 0))
        links[labels[a], labels[b]] = round(before[0] + mbps, 3), max(before[1], ms)
    back = loaded(tmp_path_factory.getbasetemp(), write(graph))
    assert (cpus(back), lines(back)) == (sizes, links)

"""The user's own network, from networkx, GraphML and GML."""

import networkx as nx
import pytest

from dvnfp import InputError, load_scenario, scenario_from_graph, scenario_to_graph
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

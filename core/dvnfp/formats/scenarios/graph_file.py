"""Graph files: GraphML, GML and networkx's JSON, as networkx, igraph, yEd and the Topology Zoo write them.

networkx's own GraphML reader is not used. It drops nested graphs and edges that share an id, without a word.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import networkx as nx

from dvnfp.errors import InputError, located, suggestion
from dvnfp.files.kinds import Kind, kind_of, wrong_kind
from dvnfp.files.text import parse_json, parse_xml, read_text

_ACCEPTED = "A graph is read from GraphML, GML or networkx's JSON."
# What networkx's GML parser lets through when a file is damaged.
_DAMAGE = nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError, RecursionError
_GML_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+')
_UNPOINTED = re.compile(r"([-+]?\d+)([eE][-+]?\d+)")  # networkx reads 1e+05 as 1, and a key e with 5
_NOT_FINITE = re.compile(r"[-+]?(nan?|inf(inity)?)", re.IGNORECASE)

_Node = tuple[Hashable, dict[str, Any]]
_Edge = tuple[Hashable, Hashable, dict[str, Any]]


class GraphFile(NamedTuple):
    graph: "nx.Graph[Any]"
    passed_over: Counter[str]


def read_graph(path: Path) -> GraphFile:
    text = read_text(path, legacy=True).lstrip()
    with located(path):
        if not text:
            raise InputError("it is empty")
        match kind := kind_of(text):
            case Kind.GRAPHML:
                return _GraphMl(parse_xml(text, "GraphML")).read()
            case Kind.NODE_LINK:
                return GraphFile(_from_json(parse_json(text)), Counter())
            case Kind.GML | Kind.OTHER:
                return GraphFile(_from_gml(text), Counter())
        raise wrong_kind(kind, _ACCEPTED)


def _assembled(nodes: Iterable[_Node], edges: Iterable[_Edge], *, is_directed: bool) -> "nx.Graph[Any]":
    graph: nx.Graph[Any] = nx.MultiDiGraph() if is_directed else nx.MultiGraph()
    for node, attributes in nodes:
        if node in graph:
            raise InputError(f"two nodes have the id {node!r:.60}")
        graph.add_nodes_from([(node, attributes)])
    for a, b, attributes in edges:
        for end in (end for end in (a, b) if end not in graph):
            hint = suggestion(str(end), map(str, graph))
            raise InputError(f"the edge from {a!r:.60} to {b!r:.60}: there is no node {end!r:.60}{hint}")
        graph.add_edges_from([(a, b, attributes)])
    return graph


class _GraphMl:
    """Reads GraphML. Every value stays text, whatever its key's type, so that a gap in one costs no file."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self._keys = {key.get("id"): key for key in root.findall("key")}

    def read(self) -> GraphFile:
        if not (graphs := self._root.findall("graph")):
            raise InputError("there is no graph in it")
        top = graphs[0]
        if top.find(".//hyperedge") is not None:
            raise InputError("it has a hyperedge element; write that as a node, with an edge to each end")
        edges = [(edge.get("source"), edge.get("target"), self._data(edge)) for edge in top.iter("edge")]
        ways = {
            edge.get("directed", str(graph.get("edgedefault", top.get("edgedefault")) == "directed")).lower()
            for graph in top.iter("graph")
            for edge in graph.findall("edge")
        }
        if len(ways) > 1:
            raise InputError("some of its edges are directed, and some are not; make them alike")
        ends, nodes = {end for edge in edges for end in edge[:2]}, list(top.iter("node"))
        if any(node.get("id") is None for node in nodes):
            raise InputError("a node has no id")
        kept = [node for node in nodes if node.find("graph") is None or node.get("id") in ends]
        passed_over = {
            "graphs after the first, which are left out": len(graphs) - 1,
            "nodes that only group others, which are left out": len(nodes) - len(kept),
            "groups that have edges of their own, which are satellites too": sum(
                n.find("graph") is not None for n in kept
            ),
        }
        read = [(node.get("id"), self._data(node)) for node in kept]
        graph = _assembled(read, edges, is_directed="true" in ways)
        graph.graph.update(self._data(top))
        return GraphFile(graph, +Counter(passed_over))

    def _data(self, element: Element) -> dict[str, Any]:
        values = {
            _name_of(key): default
            for key in self._keys.values()
            if key.get("for", "all") in ("all", element.tag) and (default := key.findtext("default"))
        }
        for data in element.findall("data"):
            if (key := self._keys.get(data.get("key"))) is None:
                raise InputError(
                    f"{element.tag} data has the key {data.get('key')!r:.60}, which is not declared"
                )
            if not len(data):
                values[_name_of(key)] = data.text or ""
            elif (label := data.findtext(".//NodeLabel")) is not None:  # yEd's drawing of it
                values["label"] = label
            if (geometry := data.find(".//Geometry")) is not None:
                values |= {axis: geometry.get(axis, "") for axis in "xy"}
        return values


def _name_of(key: Element) -> str:
    return key.get("attr.name") or key.get("yfiles.type") or key.get("id") or ""


def _from_gml(text: str) -> "nx.Graph[Any]":
    """Parse GML with networkx, after rewriting the tokens that it would misread or refuse.

    The Topology Zoo has parallel edges and repeated labels, and declares neither.
    """
    key, depth = "", 0  # the key whose value comes next, if one does

    def mended(match: re.Match[str]) -> str:
        nonlocal key, depth
        if (token := match[0]).startswith("#"):
            return ""
        depth += (token == "[") - (token == "]")
        if not key and token != "]":
            key = token
            return f"{token}_" if token in ("multigraph", "key") else token
        opens_graph, key = (key, token, depth) == ("graph", "[", 1), ""
        if number := _UNPOINTED.fullmatch(token):
            return f"{number[1]}.0{number[2]}"
        return "[ multigraph 1 " if opens_graph else f'"{token}"' if _NOT_FINITE.fullmatch(token) else token

    try:
        graph: nx.Graph[Any] = nx.parse_gml(_GML_TOKEN.sub(mended, text), label="id")
    except _DAMAGE as error:
        raise InputError(f"not valid GML: {' '.join(str(error).split())[:200]}. {_ACCEPTED}") from None
    return graph


def _from_json(data: Any) -> "nx.Graph[Any]":
    """The graph in networkx's node-link data, with `edges` or the earlier `links`, or its adjacency data."""

    def tables(key: str, found: Any) -> list[dict[str, Any]]:
        if not (isinstance(found, list) and all(isinstance(each, dict) for each in found)):
            raise InputError(f"{key} should be a list of tables, as in networkx's node_link_data")
        return found

    def node_in(table: dict[str, Any], key: str, where: str) -> Hashable:
        if table.get(key) is None:
            raise InputError(f"{where}: {key} is missing")
        return str(tuple(table[key]) if isinstance(table[key], list) else table[key])

    data = data if isinstance(data, dict) else {}
    nodes: list[_Node] = [
        (node_in(node, "id", f"nodes #{number}"), {"label": node.get("name")} | node)
        for number, node in enumerate(tables("nodes", data.get("nodes")), 1)
    ]
    is_directed, key = data.get("directed") is True, "links" if "links" in data else "edges"
    if isinstance(rows := data.get("adjacency"), list) and len(rows) == len(nodes):
        places = {node: place for place, (node, _) in enumerate(nodes)}
        edges = [
            (a, node_in(edge, "id", f"adjacency #{place + 1}"), edge)
            for place, ((a, _), row) in enumerate(zip(nodes, rows, strict=True))
            for edge in tables("adjacency", row)
        ]
        # An undirected edge is listed at both of its ends.
        edges = [edge for edge in edges if is_directed or places[edge[0]] <= places.get(edge[1], len(nodes))]
    else:
        edges = [
            (node_in(edge, "source", f"{key} #{n}"), node_in(edge, "target", f"{key} #{n}"), edge)
            for n, edge in enumerate(tables(key, data.get(key)), 1)
        ]
    graph = _assembled(nodes, edges, is_directed=is_directed)
    graph.graph.update(data["graph"] if isinstance(data.get("graph"), dict) else {})
    return graph

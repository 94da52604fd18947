"""From a networkx graph to satellites and links, and back."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx

from dvnfp.errors import InputError, located, suggestion
from dvnfp.formats.scenarios.shorthands import (
    CloudLinkTable,
    Expansion,
    GraphTable,
    LinkTable,
    SatelliteTable,
)
from dvnfp.formats.sheets import number_in
from dvnfp.model.request import Point
from dvnfp.model.topology import check_satellite_count
from dvnfp.model.units import check_id, plain_id, written
from dvnfp.scenario import Scenario

Attributes = Mapping[Any, Any]

_EARTH_RADIUS_KM = 6371  # the mean
_DELAY_NAMES = ("delay_ms", "delay", "latency")
_ZOO_SPEED = "linkspeedraw"  # in bit/s


def scenario_to_graph(scenario: Scenario, at_s: float = 0) -> "nx.Graph[str]":
    """One moment of its topology. A cloud site is a node too, named `cloud:SITE`, of the `kind` cloud."""
    topology = scenario.topology_at(at_s)
    graph: nx.Graph[str] = nx.Graph(name=scenario.name, access_delay_ms=topology.access_delay_us / 1000)
    for s in topology.satellites:
        sizes = {name: size / 1000 for name, size in s.sizes.items()}
        graph.add_nodes_from([(s.id, {"kind": "satellite"} | sizes)])
    for link in topology.links:
        line = {"bandwidth_mbps": link.bandwidth_kbps / 1000, "delay_ms": link.delay_us / 1000}
        graph.add_edges_from([link.ends], **line, duplex=link.duplex, owner=link.ends[0])
    for up in topology.cloud_links:
        graph.add_node(node := f"cloud:{up.site}", kind="cloud")
        graph.add_edge(
            up.satellite, node, bandwidth_mbps=up.bandwidth_kbps / 1000, delay_ms=up.delay_us / 1000
        )
    return graph


def expand_graph(graph: "nx.Graph[Any]", table: GraphTable) -> Expansion:
    check_satellite_count("nodes", len(graph))
    return _Reading(graph, table).expansion()


class _Reading:
    def __init__(self, graph: "nx.Graph[Any]", table: GraphTable) -> None:
        self._graph = graph
        self._table = table
        self._nodes = {node: _lowered(attributes) for node, attributes in graph.nodes(data=True)}
        self._names = _names(self._nodes)
        self._assumed = Counter[str]()

    def expansion(self) -> Expansion:
        table, expansion = self._table, Expansion([], [])
        self._check_delay_attribute()
        sites = {node for node, attributes in self._nodes.items() if attributes.get("kind") == "cloud"}
        for node, attributes in self._nodes.items():
            with located(f"node {self._names[node]!r}"):
                check_id("its name", self._names[node])
                if node not in sites:
                    usual = table.satellite(self._names[node], len(expansion.satellites))
                    expansion.satellites.append(self._satellite(usual, attributes))
        for (a, b), edges in self._bundles().items():
            with located(f"the edge from {self._names[a]!r} to {self._names[b]!r}"):
                link = self._link(a, b, edges)
                if sites.isdisjoint((a, b)):
                    expansion.links.append(link)
                    continue
                gateway, site = (self._names[end] for end in ((b, a) if a in sites else (a, b)))
                line = {"bandwidth_mbps": link.bandwidth_mbps, "delay_ms": link.delay_ms}
                fields = {"satellite": gateway, "site": site.removeprefix("cloud:")}
                expansion.cloud_links.append(CloudLinkTable.parse(fields | line))
        expansion.notes.extend(
            f"{what[0].upper()}{what[1:]}: {count:,}." for what, count in self._assumed.items()
        )
        return expansion

    def _satellite(self, usual: SatelliteTable, attributes: Attributes) -> SatelliteTable:
        """A further resource is read from the attribute of its name, if `[graph]` lists it."""
        further = {
            name: self._size(attributes, name.lower(), n, "nodes") for name, n in usual.resources.items()
        }
        return usual.changed(
            cpu=self._size(attributes, "cpu", usual.cpu or 0, "nodes"),
            memory_gb=self._size(attributes, "memory_gb", usual.memory_gb or 0, "nodes"),
            resources=further,
        )

    def _check_delay_attribute(self) -> None:
        known = {key for *_, attributes in self._graph.edges(data=True) for key in _lowered(attributes)}
        if (name := self._table.delay_attribute) and name.lower() not in known:
            raise InputError(f"delay_attribute: no edge has {name!r}{suggestion(name.lower(), known)}")

    def _bundles(self) -> dict[tuple[Hashable, Hashable], list[tuple[Hashable, Attributes]]]:
        """The edges between each two nodes, each with the node that it leaves."""
        bundles: dict[tuple[Hashable, Hashable], list[tuple[Hashable, Attributes]]] = {}
        for a, b, attributes in self._graph.edges(data=True):
            if a == b:
                self._assumed["edges from a node to itself, which are left out"] += 1
            else:
                bundles.setdefault((b, a) if (b, a) in bundles else (a, b), []).append(
                    (a, _lowered(attributes))
                )
        return bundles

    def _link(self, a: Hashable, b: Hashable, edges: list[tuple[Hashable, Attributes]]) -> LinkTable:
        """Parallel edges are one link, with the sum of their bandwidths. Opposite arcs are a duplex one."""
        sums_mbps: dict[Hashable, float] = {}
        for start, attributes in edges:
            way = start if self._graph.is_directed() else a
            sums_mbps[way] = sums_mbps.get(way, 0) + self._bandwidth_mbps(attributes)
        if len(edges) > len(sums_mbps):
            self._assumed["parallel edges, which are merged with others"] += len(edges) - len(sums_mbps)
        first, ends = edges[0][1], (self._names[a], self._names[b])
        is_duplex = (
            str(first.get("duplex", self._table.duplex)).lower() in ("true", "1") or len(sums_mbps) == 2
        )
        return LinkTable.parse(
            {
                "ends": ends[::-1] if first.get("owner") == ends[1] else ends,
                "bandwidth_mbps": min(sums_mbps.values()),
                "delay_ms": max(self._delay_ms(a, b, attributes) for _, attributes in edges),
                "duplex": is_duplex,
            }
        )

    def _bandwidth_mbps(self, attributes: Attributes) -> float:
        if "bandwidth_mbps" not in attributes and _ZOO_SPEED in attributes:
            return _number(attributes, _ZOO_SPEED) / 1e6
        return self._size(attributes, "bandwidth_mbps", self._table.bandwidth_mbps, "edges")

    def _delay_ms(self, a: Hashable, b: Hashable, attributes: Attributes) -> float:
        table = self._table
        for name in [table.delay_attribute.lower()] if table.delay_attribute else _DELAY_NAMES:
            if name in attributes:
                self._assumed.update(
                    [f"edges whose {name} is taken to be in ms"] if name in _DELAY_NAMES[1:] else []
                )
                return _number(attributes, name)
        if (here := self._point(a)) and (there := self._point(b)):
            self._assumed[f"edges whose delay comes from coordinates, at {table.km_per_ms:g} km a ms"] += 1
            return great_circle_km(here, there) / table.km_per_ms
        return self._size({}, "delay_ms", table.delay_ms, "edges")

    def _point(self, node: Hashable) -> Point | None:
        attributes = self._nodes[node]
        lats, lons = (
            [key for key in keys if key in attributes]
            for keys in (("lat", "latitude"), ("lon", "lng", "longitude"))
        )
        if not (lats and lons):
            return None
        with located(f"node {self._names[node]!r}"):
            point = Point(_number(attributes, lats[0]), _number(attributes, lons[0]))
            point.check()
        return point

    def _size(self, attributes: Attributes, name: str, default: float, of: str) -> float:
        if name in attributes:
            return _number(attributes, name)
        self._assumed[f"{of} with no {name}, which get [graph]'s {written(round(default * 1000))}"] += 1
        return default


def great_circle_km(a: Point, b: Point) -> float:
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    half_chord = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, half_chord)))


def _lowered(attributes: Attributes) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in attributes.items() if value is not None and value != ""}


def _number(attributes: Attributes, name: str) -> float:
    return number_in(name, str(attributes[name]))


def _names(nodes: Mapping[Hashable, Attributes]) -> dict[Hashable, str]:
    """A node's label, with its id if that is shared; or else its id."""
    labels = {
        node: plain_id(" ".join(str(attributes.get("label", node)).split()))
        for node, attributes in nodes.items()
    }
    counts = Counter(labels.values())
    return {
        node: label if label and counts[label] == 1 else f"{label} {node}".strip()
        for node, label in labels.items()
    }

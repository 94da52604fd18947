"""From a networkx graph to satellites and links, and back."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx

from dvnfp.errors import InputError, located
from dvnfp.files.sheets import is_missing
from dvnfp.formats.scenarios.graph_attributes import Attributes, Catalogue, first_of, flattened
from dvnfp.formats.scenarios.shorthands import (
    CloudLinkTable,
    Expansion,
    GraphTable,
    LinkTable,
    SatelliteTable,
)
from dvnfp.model.request import Point
from dvnfp.model.topology import check_satellite_count
from dvnfp.model.units import check_id, plain_id, written
from dvnfp.scenario import Scenario

_EARTH_RADIUS_KM = 6371  # the mean
_DELAY_NAMES = ("delay_ms", "delay", "latency")
_ZOO_SPEED = "linkspeedraw"  # in bit/s


def scenario_to_graph(scenario: Scenario, at_s: float = 0) -> "nx.Graph[str]":
    """A scenario's topology at the time `at_s`, as an undirected networkx graph.

    A satellite is a node of the `kind` satellite, with `cpu`, `memory_gb` and any further resources. A cloud
    site is a node too, named `cloud:SITE`, of the `kind` cloud. Every edge has `bandwidth_mbps` and
    `delay_ms`, and one between satellites also has `duplex` and `owner`.
    """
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


def expand_graph(graph: "nx.Graph[Any]", table: GraphTable, passed_over: Mapping[str, int]) -> Expansion:
    """The satellites and links that a graph stands for, with notes of what was assumed.

    `passed_over` counts what the reader of its file has left out.
    """
    check_satellite_count("nodes", len(graph))
    return _Reading(graph, table, passed_over).expansion()


class _Reading:
    def __init__(self, graph: "nx.Graph[Any]", table: GraphTable, passed_over: Mapping[str, int]) -> None:
        self._is_directed, self._table = graph.is_directed(), table
        self._assumed = Counter(passed_over)
        self._lacking = set[Catalogue]()  # nodes or edges, if some of them have been given a default
        self._nodes = {node: flattened(attributes) for node, attributes in graph.nodes(data=True)}
        self._edges = [(a, b, flattened(attributes)) for a, b, attributes in graph.edges(data=True)]
        self._of_nodes = nodes = Catalogue("node", self._nodes.values())
        self._of_edges = edges = Catalogue("edge", (attributes for *_, attributes in self._edges))
        self._names = self._named(*nodes.names("label_attribute", table.label_attribute, "label"))
        self._cpu = nodes.names("cpu_attribute", table.cpu_attribute, "cpu")
        self._memory = nodes.names("memory_attribute", table.memory_attribute, "memory_gb")
        self._further = {
            name: nodes.names("resource_attributes", table.resource_attributes.get(name), name.lower())
            for name in (*table.resources, *table.resource_attributes)
        }
        self._bandwidth = edges.names(
            "bandwidth_attribute", table.bandwidth_attribute, "bandwidth_mbps", _ZOO_SPEED
        )
        self._delay = edges.names("delay_attribute", table.delay_attribute, *_DELAY_NAMES)
        self._length = edges.names("length_attribute", table.length_attribute)
        self._x = nodes.names("x_attribute", table.x_attribute)
        self._y = nodes.names("y_attribute", table.y_attribute)
        self._lat = nodes.names("lat_attribute", table.lat_attribute, "lat", "latitude")
        self._lon = nodes.names("lon_attribute", table.lon_attribute, "lon", "lng", "longitude")

    def expansion(self) -> Expansion:
        expansion, sites = Expansion([], []), set[Hashable]()
        for node, attributes in list(self._nodes.items()):
            with located(f"node {(name := self._names[node])!r}"):
                check_id("its name", name)
                if str(attributes.get("kind")) == "cloud":
                    sites.add(node)
                elif self._is_marked(attributes, "hyperedge", "1"):
                    self._assumed["junctions (hyperedge 1), which relay, and host and send nothing"] += 1
                    expansion.satellites.append(SatelliteTable(id=name, cpu=0, memory_gb=0))
                    expansion.junctions.append(name)
                elif self._is_marked(attributes, "internal", "0"):
                    self._assumed[
                        "other operators' nodes (Internal 0), which are left out with their edges"
                    ] += 1
                    del self._nodes[node]
                else:
                    turn = len(expansion.satellites) - len(expansion.junctions)
                    expansion.satellites.append(
                        self._satellite(self._table.satellite(name, turn), attributes)
                    )
        if self._names and len(expansion.satellites) == len(expansion.junctions) and not sites:
            raise InputError(
                "every node is a junction or another operator's; set every_node = true in [graph]"
            )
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
        expansion.notes.extend(self._notes())
        return expansion

    def _notes(self) -> Iterator[str]:
        yield from (
            f"{what[0].upper()}{what[1:]}: {count:,}." for what, count in self._assumed.items() if count
        )
        for catalogue in self._of_nodes, self._of_edges:
            if catalogue in self._lacking and (unused := catalogue.unused()):
                yield f"The {catalogue.of}s also have {unused}. [graph] can name the attributes to read."

    def _is_marked(self, attributes: Attributes, name: str, value: str) -> bool:
        """Whether a node has this mark of the Topology Zoo's. Never, if `every_node` is set."""
        return not self._table.every_node and str(attributes.get(name)).strip().removesuffix(".0") == value

    def _named(self, attribute: str) -> dict[Hashable, str]:
        """Each node's name: its label, followed by its id if the label is shared; or else its id."""
        labels = {}
        for node, attributes in self._nodes.items():
            label = attributes.get(attribute)
            is_absent = label is None or str(label) == "" or (isinstance(label, float) and math.isnan(label))
            labels[node] = plain_id(" ".join(str(node if is_absent else label).split()))
        counts = Counter(labels.values())
        self._assumed["nodes that share a label, which get their ids after it"] += sum(
            n for n in counts.values() if n > 1
        )
        return {
            node: label if label and counts[label] == 1 else f"{label} {node}".strip()
            for node, label in labels.items()
        }

    def _satellite(self, usual: SatelliteTable, attributes: Attributes) -> SatelliteTable:
        def size(names: Sequence[str], default: float | None) -> float:
            found = first_of(attributes, names)
            return found[1] if found else self._default(self._of_nodes, names[0], default or 0)

        return usual.changed(
            cpu=size(self._cpu, usual.cpu),
            memory_gb=size(self._memory, usual.memory_gb),
            resources={name: size(names, usual.resources.get(name)) for name, names in self._further.items()},
        )

    def _bundles(self) -> dict[tuple[Hashable, Hashable], list[tuple[Hashable, Attributes]]]:
        """The edges between each two nodes, each with the node that it leaves."""
        bundles: dict[tuple[Hashable, Hashable], list[tuple[Hashable, Attributes]]] = {}
        for a, b, attributes in self._edges:
            if a == b:
                self._assumed["edges from a node to itself, which are left out"] += 1
            elif a in self._nodes and b in self._nodes:
                bundles.setdefault((b, a) if (b, a) in bundles else (a, b), []).append((a, attributes))
        return bundles

    def _link(self, a: Hashable, b: Hashable, edges: list[tuple[Hashable, Attributes]]) -> LinkTable:
        """The one link for all the edges between two nodes.

        Parallel edges give the sum of their bandwidths. Opposite arcs make a duplex link.
        """
        sums_mbps: dict[Hashable, float] = {}
        for start, attributes in edges:
            way = start if self._is_directed else a
            sums_mbps[way] = sums_mbps.get(way, 0) + self._bandwidth_mbps(attributes)
        self._assumed["parallel edges, which are merged with others"] += len(edges) - len(sums_mbps)
        self._assumed["pairs of opposite arcs, which are one duplex link with the lesser bandwidth"] += (
            len(sums_mbps) - 1
        )
        self._assumed["lone arcs, which carry data both ways"] += self._is_directed and len(sums_mbps) == 1
        first, ends = edges[0][1], (self._names[a], self._names[b])
        duplex = self._table.duplex if is_missing(first.get("duplex")) else first["duplex"]
        return LinkTable.parse(
            {
                "ends": ends[::-1] if str(first.get("owner", "")) == ends[1] else ends,
                "bandwidth_mbps": min(sums_mbps.values()),
                "delay_ms": max(self._delay_ms(a, b, attributes) for _, attributes in edges),
                "duplex": str(duplex).strip().lower() in ("true", "1") or len(sums_mbps) == 2,
            }
        )

    def _bandwidth_mbps(self, attributes: Attributes) -> float:
        if found := first_of(attributes, self._bandwidth):
            return found[1] / 1e6 if found[0] == _ZOO_SPEED else found[1]
        return self._default(self._of_edges, self._bandwidth[0], self._table.bandwidth_mbps)

    def _delay_ms(self, a: Hashable, b: Hashable, attributes: Attributes) -> float:
        """An edge's delay: from its attribute, its length, its ends' coordinates, or else the default.

        A length or x and y that the user has named come before a delay that they have not.
        """
        table = self._table
        is_named = table.delay_attribute or not (self._length or self._x)
        if is_named and (found := first_of(attributes, self._delay)):
            is_guess = not table.delay_attribute and found[0] in _DELAY_NAMES[1:]
            self._assumed[f"edges whose {found[0]} is taken to be in ms"] += is_guess
            return found[1]
        if found := first_of(attributes, self._length):
            source, km = found[0], found[1] * table.km_per_unit
        elif (apart_km := self._apart_km(a, b)) is not None:
            source, km = "coordinates", apart_km
        else:
            return self._default(self._of_edges, (self._length or self._delay)[0], table.delay_ms)
        self._assumed[f"edges whose delay comes from {source}, at {table.km_per_ms:g} km a ms"] += 1
        return km / table.km_per_ms

    def _apart_km(self, a: Hashable, b: Hashable) -> float | None:
        if not self._table.coordinates or not (self._x or self._are_degrees):
            return None
        names = (self._x, self._y) if self._x else (self._lat, self._lon)
        if not ((here := self._pair(a, *names)) and (there := self._pair(b, *names))):
            return None
        if self._x:
            return math.dist(here, there) * self._table.km_per_unit
        for node, pair in (a, here), (b, there):
            with located(f"node {self._names[node]!r}"):
                Point(*pair).check()
        return great_circle_km(Point(*here), Point(*there))

    @cached_property
    def _are_degrees(self) -> bool:
        """Whether the nodes' lat and lon are degrees, which they are unless most are out of range.

        Generators write a plane's coordinates as lat and lon. A few out of range are mistakes instead.
        """
        pairs = [pair for node in self._nodes if (pair := self._pair(node, self._lat, self._lon))]
        if 2 * sum(abs(lat) > 90 or abs(lon) > 360 for lat, lon in pairs) <= len(pairs):
            return True
        self._assumed["nodes whose lat and lon are no degrees, which are not used"] += len(pairs)
        return False

    def _pair(self, node: Hashable, *names: Sequence[str]) -> tuple[float, float] | None:
        with located(f"node {self._names[node]!r}"):
            first, second = (first_of(self._nodes[node], each) for each in names)
        return (first[1], second[1]) if first and second else None

    def _default(self, catalogue: Catalogue, name: str, default: float) -> float:
        self._assumed[
            f"{catalogue.of}s with no {name}, which get [graph]'s {written(round(default * 1000))}"
        ] += 1
        self._lacking.add(catalogue)
        return default


def great_circle_km(a: Point, b: Point) -> float:
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    half_chord = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, half_chord)))

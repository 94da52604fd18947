"""GraphML and GML files, as networkx, yEd and the Topology Zoo write them."""

import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from dvnfp.errors import InputError
from dvnfp.formats.text import read_text

# What networkx's parsers let through when a file is damaged.
_DAMAGE = nx.NetworkXError, ParseError, ValueError, LookupError, TypeError, AttributeError, RecursionError


def read_graph(path: Path) -> "nx.Graph[Any]":
    text = read_text(path, legacy=True).lstrip()
    if not text:
        raise InputError(f"{path}: it is empty")
    is_xml = text.startswith("<")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _from_graphml(text) if is_xml else _from_gml(text)
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: not valid {'GraphML' if is_xml else 'GML'}: {cause}") from None


def _from_graphml(text: str) -> "nx.Graph[Any]":
    # It is decoded already, whatever its first line declares.
    graph: nx.Graph[Any] = nx.parse_graphml(re.sub(r"^<\?xml.*?\?>", "", text), force_multigraph=True)
    for _, attributes in graph.nodes(data=True):
        attributes |= graph.graph.get("node_default", {}) | attributes
    for *_, attributes in graph.edges(data=True):
        attributes |= graph.graph.get("edge_default", {}) | attributes
    return graph


def _from_gml(text: str) -> "nx.Graph[Any]":
    """The Topology Zoo has parallel edges and repeated labels, and declares neither."""
    text = re.sub(r"(?m)(?<=\s)multigraph\s+[01]\b", "", text)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    graph: nx.Graph[Any] = nx.parse_gml(text, label="id")
    return graph

"""What a text file is, judged by its content, whatever its name."""

import re
from enum import Enum

from dvnfp.errors import InputError


class Kind(Enum):
    """What a file can be. Each value is the phrase by which messages name it."""

    SCENARIO = "a scenario"
    GRAPHML = "a graph in GraphML"
    GML = "a graph in GML"
    NODE_LINK = "a graph in networkx's JSON"
    TLE = "orbits as TLE"
    OMM_XML = "orbits as OMM in XML"
    OMM_JSON = "orbits as OMM in JSON"
    OMM_KEYS = "orbits as OMM in keys and values"
    OMM_CSV = "orbits as OMM in CSV"
    GEOJSON = "places in GeoJSON"
    KML = "places in KML"
    TRACE = "a trace"
    HTML = "an HTML page, such as a server's error; download it again"
    LFS_POINTER = "a pointer of Git LFS; fetch the file itself"
    DOT = "a graph in Graphviz's DOT"
    XML = "XML that is none of GraphML, OMM and KML"
    JSON = "JSON that is none of a networkx graph, OMM and GeoJSON"
    OTHER = "text of some other kind"


GRAPHS = (Kind.GRAPHML, Kind.GML, Kind.NODE_LINK)
ORBITS = (Kind.TLE, Kind.OMM_XML, Kind.OMM_JSON, Kind.OMM_KEYS, Kind.OMM_CSV)

_OPENING = 20_000  # characters, in which all but JSON show what they are
_XML_ROOTS = {
    "graphml": Kind.GRAPHML,
    "kml": Kind.KML,
    "html": Kind.HTML,
    "head": Kind.HTML,
    "body": Kind.HTML,
}
_JSON_SIGNS = {
    Kind.NODE_LINK: r'"nodes"\s*:\s*\[',
    Kind.OMM_JSON: r'(?i)"\s*(MEAN_MOTION|NORAD_CAT_ID)\s*"\s*:',
    Kind.GEOJSON: r'"(geometry|geometries|features)"\s*:|"type"\s*:\s*"(Multi)?Point"',
    Kind.TRACE: r'"vnfs"\s*:',
}
_TEXT_SIGNS = {
    Kind.SCENARIO: r"^[ \t]*\[\[?\s*(satellites|grid|shell|orbits|graph)\s*\]",
    Kind.GML: r"(^|\s)graph\s*\[(?s:.*?)\bnode\s*\[",
    Kind.OMM_KEYS: r"^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION)\s*=",
    Kind.TLE: r"^[ \t]*1[ \xa0][\w ]{5}[UCS][ \xa0]",
    Kind.OMM_CSV: r"(?i:MEAN_MOTION)",
    Kind.LFS_POINTER: r"\Aversion https://git-lfs",
}
_DOT = re.compile(r"^\s*(strict\s+)?(di)?graph\b[^\n{\[=]*\{", re.MULTILINE)


def kind_of(text: str) -> Kind:
    opening = text.lstrip()[:_OPENING]
    if opening.startswith("<"):
        root = re.search(r"<(?:\w+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", opening))
        if kind := _XML_ROOTS.get(
            "html" if "<!doctype html" in opening.lower() else (root and root[1].lower()) or ""
        ):
            return kind
        return Kind.OMM_XML if re.search(r"<(\w+:)?(omm|ndm)\b", opening) else Kind.XML
    if re.match(r"\{|\[\s*[{\]]", opening):
        return next((kind for kind, sign in _JSON_SIGNS.items() if re.search(sign, text)), Kind.JSON)
    if _DOT.search(opening):
        return Kind.DOT
    uncommented = re.sub(r"(?m)^[ \t]*#.*", "", opening)
    return next(
        (k for k, sign in _TEXT_SIGNS.items() if re.search(sign, uncommented, re.MULTILINE)), Kind.OTHER
    )


def wrong_kind(kind: Kind, accepted: str) -> InputError:
    """The error for a file of a kind that is not read here. `accepted` is a sentence on what would be."""
    return InputError(f"it seems to be {kind.value}. {accepted}")

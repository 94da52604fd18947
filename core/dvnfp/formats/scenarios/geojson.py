"""The points of a GeoJSON text (RFC 7946), which gives the longitude first."""

from collections.abc import Iterator
from typing import Any

from dvnfp.errors import InputError, located
from dvnfp.formats.sheets import number_in
from dvnfp.formats.text import parse_json
from dvnfp.model.request import Point


def read_points(text: str) -> list[tuple[list[Point], dict[str, Any]]]:
    """Each feature's points, with its properties."""
    data = parse_json(text)
    features = data.get("features", [data]) if isinstance(data, dict) else data
    if not isinstance(features, list) or not features:
        raise InputError("there is no feature in it")
    found = []
    for number, feature in enumerate(features, 1):
        with located(f"feature {number}"):
            if not isinstance(feature, dict) or not (
                points := list(_points(feature.get("geometry", feature)))
            ):
                raise InputError("it has no point")
            properties = feature.get("properties")
            found.append((points, properties if isinstance(properties, dict) else {}))
    return found


def _points(geometry: object) -> Iterator[Point]:
    match geometry:
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            point = Point(number_in("the latitude", str(lat)), number_in("the longitude", str(lon)))
            with located("GeoJSON gives the longitude first, in degrees"):
                point.check()
            yield point
        case {"type": "MultiPoint", "coordinates": [*places]}:
            for place in places:
                yield from _points({"type": "Point", "coordinates": place})
        case {"type": "GeometryCollection", "geometries": [*parts]}:
            for part in parts:
                yield from _points(part)
        case {"type": "Point" | "MultiPoint"}:
            raise InputError("its coordinates should be a longitude and a latitude")
        case {"type": str(kind)}:
            raise InputError(f"it is a {kind!r:.40}, and a site must be a Point")

"""The places in GeoJSON (RFC 7946), KML or a JSON list, each with its points and its other properties."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dvnfp.errors import InputError, located
from dvnfp.files.sheets import is_missing, number_in
from dvnfp.files.site_columns import named_columns, point_in
from dvnfp.files.text import parse_json, parse_xml
from dvnfp.model.request import Point


class Place(NamedTuple):
    where: str  # in its file
    points: list[Point]  # none, if its position is missing
    properties: dict[str, Any]


def from_geojson(text: str) -> Iterator[Place]:
    data = parse_json(text)
    features = data.get("features", [data]) if isinstance(data, dict) else data
    if not isinstance(features, list) or not features:
        raise InputError("there is no feature in it")
    for number, feature in enumerate(features, 1):
        with located(where := f"feature {number}"):
            if not isinstance(feature, dict):
                raise InputError(f"it should be a table with a geometry, not {feature!r:.40}")
            points, properties = list(_points(feature.get("geometry", feature))), feature.get("properties")
        yield Place(where, points, properties if isinstance(properties, dict) else {})


def from_kml(text: str) -> Iterator[Place]:
    """A place for each placemark. One that is only a line or an area has no points."""
    for number, placemark in enumerate(parse_xml(text, "KML").iter("Placemark"), 1):
        written = [(point.findtext("coordinates") or "").strip() for point in placemark.iter("Point")]
        with located(where := f"placemark {number}"):
            points = [point for each in written if each for point in _point(each.split(","))]
        properties = {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
        properties |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
        yield Place(where, points, properties)


def from_json_list(text: str) -> Iterator[Place]:
    """The places in a JSON list of objects with keys such as `lat` and `lon`.

    The list may be the only list in an object, or the places may be an object's values.
    """
    data = parse_json(text)
    if isinstance(data, dict):
        lists = [value for value in data.values() if isinstance(value, list)]
        is_by_name = all(isinstance(value, dict) for value in data.values())
        data = list(data.values()) if is_by_name else lists[0] if len(lists) == 1 else [data]
    keys = list(dict.fromkeys(key for place in data if isinstance(place, dict) for key in place))
    if not (columns := named_columns(keys, with_weight=False)):
        raise InputError("it is JSON, but has no list of places with keys such as lat and lon")
    for number, place in enumerate(data, 1):
        with located(where := f"place {number}"):
            if not isinstance(place := {} if place is None else place, dict):
                raise InputError(f"it should be a table of keys and values, not {place!r:.40}")
            point = point_in(str(place.get(keys[columns.lat])), str(place.get(keys[columns.lon])))
        yield Place(where, [point] if point else [], place)


def _point(coordinates: list[Any]) -> Iterator[Point]:
    if len(coordinates) == 1:
        raise InputError("its coordinates should be a longitude and a latitude")
    if coordinates and not any(map(is_missing, coordinates[:2])):
        lon, lat = coordinates[:2]
        point = Point(number_in("the latitude", str(lat)), number_in("the longitude", str(lon)))
        with located("this format gives the longitude first, in degrees"):
            point.check()
        yield point


def _points(geometry: object) -> Iterator[Point]:
    match geometry:
        case {"type": "Point", "coordinates": [*coordinates]}:
            yield from _point(coordinates)
        case {"type": "Point" | "MultiPoint", "coordinates": None} | {"type": "Feature"}:
            pass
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

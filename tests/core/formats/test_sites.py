"""Lists of sites, as people save them."""

import json

import pytest

from dvnfp import InputError, load_scenario
from dvnfp.formats.scenarios.reader import presets
from dvnfp.formats.scenarios.sites_file import read_sites

PLAIN = ((59.91, 10.75, 1), (-23.55, -46.63, 1))
WEIGHTED = ((59.91, 10.75, 1500), (-23.55, -46.63, 2.5))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sites.csv").write_bytes(text.encode(encoding))
    return read_sites(tmp_path / "sites.csv").sites


@pytest.mark.parametrize(
    "text",
    [
        "59.91,10.75\n-23.55,-46.63",
        "0,Oslo,59.91,10.75,23\n1,São Paulo,-23.55,-46.63,760\n",
        "7,59.91,10.75\n8,-23.55,-46.63\n",
        "Oslo;59,91;10,75\r\nSão Paulo;-23,55;-46,63\r\n",
        "lon,name,lat\n10.75,Oslo,59.91\n-46.63,São Paulo,-23.55\n",
        'Name,Latitude (°),Longitude (°)\n"Oslo, NO","59,91","10,75"\nSão Paulo,"-23,55","-46,63"\n,,\n',
        "sep=;\nOur sites\n\nOrt;Breite;Länge\nOslo;59,91;10,75\nSão Paulo;-23,55;-46,63\n",
        "# lat\tlng\n59.91° N\t10.75° E\n23.55 S\t46.63 W\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_form_gives_the_same_sites(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding) == PLAIN


@pytest.mark.parametrize(
    "text",
    [
        'lat,lon,weight\n59.91,10.75,"1,500"\n-23.55,-46.63,2.500\n',
        "Latitude;Longitude;Population\n59,91;10,75;1.500\n-23,55;-46,63;2,500\n",
        "lat,lon,population,weight\n59.91,10.75,7,1.5e3\n-23.55,-46.63,7,2.5\n",
    ],
)
def test_weights_follow_the_files_decimal_mark(text, tmp_path):
    assert read(tmp_path, text) == WEIGHTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n1.5,2.5\n120,2.5\n", "line 3: the latitude should be from -90 to 90, not 120"),
        ("Oslo,120,10.75\n", "line 1: the latitude should be from -90 to 90, not 120"),
        ("name,lat,lon\nOslo,,10.75\nLima,-12.0,-77.0\n", "line 2: latitude should be a number, not ''"),
        ("Oslo,,10.75\nLima,-12.0,-77.0\n", "line 1: latitude should be a number, not ''"),
        ("0,Oslo,n/a,10.75,0\n1,Lima,-12.0,-77.0,0\n", "line 1: latitude should be a number, not 'n/a'"),
        ("name,lat,lon\nOslo,59.9,10.7\nLima,-12.0,-77.0\nTotal,47.9,-66.3\n", "line 4: it is a total"),
        ("name,lat,lon\nOslo,59,91,10,75\n", "line 2: it has 5 fields, not 3"),
        ("Paris,48,85,2,35\n", "line 1: it is not clear which columns"),
        ("name,x,y\nOslo,10.75,59.91\n", "line 2: the line above has no heading such as lat"),
        ("lat,lon,lat2\n1.5,2.5,3.5\n", "line 1: both 'lat' and 'lat2' could be meant"),
        ("lat,lon,weight\n1.5,2.5,-1\n", "line 2: the weight should not be below zero"),
        ("lat,lon,weight\n1.5,2.5,0\n", "every weight is zero"),
        ("lat,lon\n", "no line of it has a latitude and a longitude"),
    ],
)
def test_what_is_wrong_or_in_doubt_gets_its_line_and_the_cause(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_scenario_finds_its_sites_beside_itself(tmp_path):
    read(tmp_path, "59.91,10.75\n-23.55,-46.63")
    text = presets()["iridium"].read_text().replace("[traffic]", '[traffic]\nsites = "sites.csv"')
    (tmp_path / "mine.toml").write_text(text)
    assert load_scenario(tmp_path / "mine.toml").traffic.sites == PLAIN


def test_the_separator_is_the_one_that_gives_coordinates(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "0,City: Oslo; Norway,59.91,10.75,0.0\n1,City: Lima; Peru,-12.05,-77.04,0.0"
    )
    assert read_sites(path).sites == ((59.91, 10.75, 1), (-12.05, -77.04, 1))


def geojson(path, *geometries):
    features = [{"properties": {"pop_min": 1, "POP_MAX": 6}, "geometry": geometry} for geometry in geometries]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_geojson_gives_the_longitude_first_and_python_takes_its_name(tmp_path):
    oslo, both = (
        {"type": "Point", "coordinates": [10.7, 59.9, 23]},
        {"type": "MultiPoint", "coordinates": [[1, 2], [3, 4]]},
    )
    path = geojson(tmp_path / "a.geojson", oslo, both)
    for name in path, str(path):
        assert load_scenario("iridium").with_traffic(sites=name).traffic.sites == (
            (59.9, 10.7, 6),
            (2, 1, 3),
            (4, 3, 3),
        )


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (None, "it has no point"),
        ({"type": "Polygon", "coordinates": []}, "it is a 'Polygon', and a site must be a Point"),
        ({"type": "Point", "coordinates": [5]}, "its coordinates should be a longitude and a latitude"),
        ({"type": "Point", "coordinates": [35.7, 139.7]}, "GeoJSON gives the longitude first"),
    ],
)
def test_a_feature_that_is_no_site_is_named(geometry, message, tmp_path):
    with pytest.raises(InputError, match=f"a.geojson: feature 2: {message}"):
        read_sites(geojson(tmp_path / "a.geojson", {"type": "Point", "coordinates": [1, 2]}, geometry))

"""Lists of sites, as people save them."""

import csv
import io
import json
from functools import partial
from xml.sax.saxutils import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvnfp import InputError, load_scenario
from dvnfp.files.sites_file import read_sites
from dvnfp.formats.scenarios.reader import presets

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
        (
            "name,lat,lon\nOslo,north,10.75\nLima,-12.0,-77.0\n",
            "line 2: latitude should be a number, not 'north'",
        ),
        ("0,Oslo,5g.9,10.75,0\n1,Lima,-12.0,-77.0,0\n", "line 1: latitude should be a number, not '5g.9'"),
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
        ({"type": "Polygon", "coordinates": []}, "it is a 'Polygon', and a site must be a Point"),
        ({"type": "Point", "coordinates": [5]}, "its coordinates should be a longitude and a latitude"),
        ({"type": "Point", "coordinates": [35.7, 139.7]}, "this format gives the longitude first"),
    ],
)
def test_a_feature_that_is_no_site_is_named(geometry, message, tmp_path):
    with pytest.raises(InputError, match=f"a.geojson: feature 2: {message}"):
        read_sites(geojson(tmp_path / "a.geojson", {"type": "Point", "coordinates": [1, 2]}, geometry))


def noted(tmp_path, text):
    (path := tmp_path / "sites").write_text(text)
    sites, note = read_sites(path)
    return sites, note.removeprefix(f"{path}: ")


@pytest.mark.parametrize("first", ["name,lat,lon\nOslo,,10.75", "Oslo,,10.75", "Oslo,n/a,10.75"])
def test_a_row_without_a_position_is_counted_and_costs_no_other(first, tmp_path):
    sites, note = noted(tmp_path, f"{first}\nLima,-12.5,-77.5\n")
    assert sites == ((-12.5, -77.5, 1),)
    assert note.endswith("Places with no position, which are left out: 1.")


def test_a_site_without_a_weight_gets_the_least_and_a_scenario_says_so(tmp_path):
    sites, note = noted(tmp_path, "lat,lon,population\n1.5,1,\n2.5,2,700\n3.5,3,0\n4.5,4,9000\n")
    assert [weight for *_, weight in sites] == [700, 700, 0, 9000]
    assert note.endswith("Sites with no weight, which get the least of the others', 700: 1.")
    text = presets()["iridium"].read_text().replace("[traffic]", '[traffic]\nsites = "sites"')
    (tmp_path / "mine.toml").write_text(text)
    assert load_scenario(tmp_path / "mine.toml").notes == (f"{tmp_path / 'sites'}: {note}",)


@pytest.mark.parametrize("names", [('"open', "b", 'clo"se'), ('"open', "b", 'closed"'), ("a", "b", '"last')])
@pytest.mark.parametrize("delimiter", "\t,;")
def test_a_lone_quote_swallows_no_row(names, delimiter, tmp_path):
    lines = [delimiter.join([name, f"{n}.5", "7.5"]) for n, name in enumerate(names)]
    sites, note = noted(tmp_path, "\n".join(lines))
    assert [lat for lat, *_ in sites] == [0.5, 1.5, 2.5]
    assert note.endswith("Lines with a lone quote, which is taken as text: 1.")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<!DOCTYPE html><title>404</title>", "it seems to be an HTML page"),
        (
            "<gpx><wpt lat='1' lon='2'/></gpx>",
            "it seems to be XML that is none of .* Sites are read from CSV",
        ),
        ('{"nodes": [], "edges": []}', "it seems to be a graph in networkx's JSON. Sites are read"),
        ('[{"name": "Oslo"}]', "has no list of places with keys such as lat and lon"),
        ("PK\x03\x04", "it seems to be a ZIP archive"),
    ],
)
def test_a_file_of_another_kind_is_named(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        noted(tmp_path, text)


NAMES = st.text(st.sampled_from("ab ,;\"'|#<&\né東"), max_size=8).map(lambda text: f"x{text}")
DEGREES = st.tuples(st.integers(-89, 89), st.integers(-179, 179)).map(lambda p: (p[0] + 0.25, p[1] + 0.5))
PLACES = st.lists(st.tuples(NAMES, st.none() | DEGREES, st.none() | st.integers(1, 10**7)), max_size=8)


def as_sheet(places, delimiter):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter)
    writer.writerow(["name", "lat", "lon", "population"])
    writer.writerows([name, *(point or ("", "NaN")), weight] for name, point, weight in places)
    return text.getvalue()


def as_geojson(places):
    features = [
        {
            "geometry": point and {"type": "Point", "coordinates": point[::-1]},
            "properties": {"name": name} | ({"population": weight} if weight else {}),
        }
        for name, point, weight in places
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def as_list(places):
    return json.dumps(
        [{"name": n, "lat": p and p[0], "lng": p and p[1], "population": w} for n, p, w in places]
    )


def as_kml(places):
    marks = [
        f"<Placemark><name>{escape(name)}</name>"
        + (f"<Point><coordinates>\n {point[1]},{point[0]},0\n</coordinates></Point>" if point else "")
        + f'<ExtendedData><Data name="population"><value>{weight or ""}</value></Data></ExtendedData>'
        + "</Placemark>"
        for name, point, weight in places
    ]
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{"".join(marks)}</Folder></kml>'


@pytest.mark.parametrize(
    "write",
    [*(partial(as_sheet, delimiter=each) for each in ",;\t"), as_geojson, as_list, as_kml],
    ids=["commas", "semicolons", "tabs", "geojson", "list", "kml"],
)
@given(PLACES)
def test_what_is_written_with_gaps_and_odd_names_is_read_back(write, tmp_path_factory, places):
    places = [*places, ("sound", (1.5, 2.5), 40)]
    (path := tmp_path_factory.getbasetemp() / "written").write_text(write(places), encoding="utf-8")
    least = min(weight for _, point, weight in places if point and weight)
    assert read_sites(path).sites == tuple((*point, weight or least) for _, point, weight in places if point)

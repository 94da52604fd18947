"""Made-up constellations, as scenarios and as the files that a catalogue would have of them."""

import csv
import io
import json
import random
from datetime import UTC, datetime, timedelta

import numpy as np
from sgp4 import exporter, omm
from sgp4.api import Satrec

from dvnfp import build_request, build_scenario
from dvnfp.orbits.geometry import revs_per_day
from dvnfp.scenario import timeline_of
from tests.support.build import request_fields

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
SIZES = {"cpu": 8, "memory_gb": 16, "bandwidth_mbps": 100}
OSLO, LIMA, QUITO = {"lat": 59.9, "lon": 10.7}, {"lat": -12.0, "lon": -77.0}, {"lat": 0, "lon": -78.5}


def eight(*, cpu=8, sky=None, **settings):
    """Two high polar planes of four, so fast that one sets every few seconds and a link comes and goes."""
    shell = {"pattern": "star", "planes": 2, "per_plane": 4, "altitude_km": 9000, "inclination_deg": 88}
    timing = {"time_scale": 400, "step_s": 200, "stay_s": 1600, "patience_s": 4000}
    return build_scenario(
        shell=shell | SIZES | {"cpu": cpu},
        sky=timing | {"min_elevation_deg": 0, "cross_plane_max_lat_deg": 78} | (sky or {}),
        cloud_sites=[{"id": "west", "lat": 39, "lon": -77, "bandwidth_mbps": 1000}],
        **settings,
    )


def point_fields(id="r1", source=OSLO, destination=LIMA, **fields):
    return request_fields(id, **fields) | {"source": source, "destination": destination}


def between_points(*args, **fields):
    return build_request(**point_fields(*args, **fields))


def covering(scenario, chain, at_s):
    return timeline_of(scenario).located(chain, round(at_s * 1e6)).source


class Catalogue:
    """Each record has an epoch of its own, up to half a day old, as in a real file."""

    def __init__(self):
        self.records = []
        self._rng = random.Random(1)

    def add(self, name, km, inclination, node, phase, *, age_days=None, bstar=0.0):
        age_days = self._rng.uniform(0, 0.5) if age_days is None else age_days
        fields = {
            "OBJECT_NAME": name,
            "OBJECT_ID": "2020-001A",
            "EPOCH": f"{NOW - timedelta(days=age_days):%Y-%m-%dT%H:%M:%S.%f}",
            "MEAN_MOTION": round(revs_per_day(km), 8),
            "ECCENTRICITY": 0.0002,
            "INCLINATION": round(inclination, 4),
            "RA_OF_ASC_NODE": 0,
            "ARG_OF_PERICENTER": 90,
            "MEAN_ANOMALY": 0,
            "EPHEMERIS_TYPE": 0,
            "CLASSIFICATION_TYPE": "U",
            "NORAD_CAT_ID": 40000 + len(self.records),
            "ELEMENT_SET_NO": 999,
            "REV_AT_EPOCH": 1,
            "BSTAR": bstar,
            "MEAN_MOTION_DOT": 0,
            "MEAN_MOTION_DDOT": 0,
        }
        rates, degrees = satrec(fields), age_days * 1440 * 57.29577951308232
        fields["RA_OF_ASC_NODE"] = round((node - rates.nodedot * degrees) % 360, 4)
        fields["MEAN_ANOMALY"] = round((phase - 90 - (rates.mdot + rates.argpdot) * degrees) % 360, 4)
        self.records.append(fields)

    def add_plane(self, name, count, km, inclination, node, *, lead=0, missing=(), scatter=0.1):
        for slot in range(count):
            if slot not in missing:
                noise = [self._rng.uniform(-scatter, scatter) for _ in range(2)]
                self.add(
                    f"{name}-{slot}", km, inclination, node + noise[0], lead + 360 * slot / count + noise[1]
                )

    def text(self, kind):
        if kind == "json":
            return json.dumps(self.records)
        if kind == "xml":
            messages = ("".join(f"<{k}>{v}</{k}>" for k, v in r.items()) for r in self.records)
            return (
                '<?xml version="1.0"?><ndm>'
                + "".join(f"<omm><data>{m}</data></omm>" for m in messages)
                + "</ndm>"
            )
        if kind == "kvn":
            lines = (
                f"{k} = {v}{' [deg]' * (k == 'INCLINATION')}" for r in self.records for k, v in r.items()
            )
            return "\n".join(lines)
        if kind == "csv":
            writer = csv.DictWriter(text := io.StringIO(), self.records[0])
            writer.writeheader()
            writer.writerows(self.records)
            return text.getvalue()
        names = [[f"{r['OBJECT_NAME']:24}"] * (kind == "tle") for r in self.records]
        lines = [
            [*name, *exporter.export_tle(satrec(r))] for name, r in zip(names, self.records, strict=True)
        ]
        return "".join(f"{line}\r\n" for record in lines for line in record)

    def write(self, path):
        path.write_bytes(self.text(path.suffix[1:]).encode())
        return path


def check_links(scenario, times_s):
    """Each that exists stays 80 km up and within range, judged at points along it."""
    row = {satellite: number for number, satellite in enumerate(scenario.topology.ids)}
    for at_s in times_s:
        positions = timeline_of(scenario).positions(at_s * 10**6)
        firsts, seconds = positions[
            np.array([[row[s] for s in x.ends] for x in scenario.topology_at(at_s).links]).T
        ]
        assert np.linalg.norm(np.linspace(firsts, seconds, 41), axis=2).min() > 6378.137 + 80
        assert np.linalg.norm(seconds - firsts, axis=1).max() <= (
            scenario.sky.settings.max_range_km or np.inf
        )


def satrec(fields):
    omm.initialize(record := Satrec(), fields)
    return record


def star():
    """Six planes of eleven whose nodes pass through zero, and five that do not belong."""
    catalogue = Catalogue()
    for plane in range(6):
        catalogue.add_plane(f"P{plane}", 11, 780, 86.4, 300 + 31.6 * plane, lead=16.4 * plane)
    catalogue.add("BESIDE", 780, 86.4, 300, -6)
    catalogue.add("BELOW", 750, 86.4, 331.6, 100)
    catalogue.add("BETWEEN", 780, 86.4, 316, 10)
    catalogue.add("FALLEN", 190, 86.4, 300, 0, age_days=20, bstar=0.01)
    catalogue.add("STATION", 420, 51.6, 300, 0)
    return catalogue

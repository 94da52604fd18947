"""Eclipses and positions, against Skyfield and JPL's ephemeris."""

from datetime import timedelta
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import pytest
import skyfield_data
from hypothesis import given, settings
from hypothesis import strategies as st
from skyfield.api import EarthSatellite, load, load_file, wgs84

from dvnfp import build_scenario
from dvnfp.orbits.eclipses import Eclipses
from dvnfp.orbits.geometry import night_outline, revs_per_day
from dvnfp.orbits.settings import Orbit, SkySettings
from dvnfp.scenario import timeline_of
from tests.support.orbits import NOW, SIZES, Catalogue, satrec

DAY_S = 86_400


def turns_s(daylight, until_s):
    """Each time at which it leaves or enters the shadow, and whether it was sunlit before."""
    phases = pairwise(takewhile(lambda phase: phase[0] <= (until_s + 7200) * 1e6, daylight.phases(0)))
    return [(us / 1e6, was) for (us, was), (_, then) in phases if was != then and us <= until_s * 1e6]


def flown(tmp_path, km, inclination, node, **sky):
    (catalogue := Catalogue()).add("SAT", km, inclination, node, 40)
    orbits = SIZES | {"file": catalogue.write(tmp_path / "one.json")}
    theirs = EarthSatellite.from_satrec(satrec(catalogue.records[0]), load.timescale())
    return timeline_of(build_scenario(orbits=orbits, sky={"start": NOW, **sky})), theirs


@pytest.mark.parametrize(
    ("km", "inclination", "node"), [(550, 53, 10), (780, 86.4, 300), (1200, 87.9, 170), (490, 97.4, 35)]
)
def test_eclipses_begin_and_end_within_ten_seconds_of_skyfields_over_a_day(km, inclination, node, tmp_path):
    timeline, theirs = flown(tmp_path, km, inclination, node)
    ephemeris = load_file(str(Path(skyfield_data.__file__).parent / "data" / "de421.bsp"))
    seconds = np.arange(0, DAY_S, 5.0)
    times = load.timescale().from_datetime(NOW) + seconds / DAY_S
    is_sunlit = theirs.at(times).is_sunlit(ephemeris)
    ephemeris.close()
    expected = [(seconds[n] + 2.5, bool(is_sunlit[n])) for n in np.flatnonzero(np.diff(is_sunlit))]

    found = turns_s(timeline.daylight("SAT"), DAY_S - 5)
    assert len(expected) > 20
    assert [was for _, was in found] == [was for _, was in expected]
    assert [at_s for at_s, _ in found] == pytest.approx([at_s for at_s, _ in expected], abs=10 - 2.5)


def test_a_position_is_skyfields_at_that_very_time_of_the_orbits_clock(tmp_path):
    timeline, theirs = flown(tmp_path, 550, 53, 10, time_scale=20, step_s=60)
    expected = wgs84.geographic_position_of(
        theirs.at(load.timescale().from_datetime(NOW + timedelta(seconds=1010)))
    )
    lat, lon, km = timeline.position("SAT", 50_500_000)
    assert (lat, lon) == pytest.approx((expected.latitude.degrees, expected.longitude.degrees), abs=0.01)
    assert km == pytest.approx(expected.elevation.km, abs=0.1)


@settings(max_examples=40)
@given(
    st.floats(300, 36_000),
    st.floats(0, 1),
    st.floats(0, 100),
    st.floats(0, 360),
    st.floats(0, 360),
    st.integers(0, 365),
)
def test_no_eclipse_outlasts_the_longest_that_is_counted_on(km, oval, inclination, node, perigee, day):
    eccentricity = oval * min(0.72, (km - 250) / (km + 6378))
    angles = {"inclination_deg": inclination, "node_deg": node, "anomaly_deg": 0, "perigee_deg": perigee}
    orbit = Orbit(revs_per_day=revs_per_day(km), eccentricity=eccentricity, **angles)
    daylight = Eclipses(orbit, SkySettings(start=NOW + timedelta(days=day)))
    turns = turns_s(daylight, 3 * daylight.period_us / 1e6)
    nights_s = [dawn_s - dusk_s for (dusk_s, was_sunlit), (dawn_s, _) in pairwise(turns) if was_sunlit]
    assert max(nights_s, default=0) <= daylight.longest_eclipse_us / 1e6


def test_at_noon_in_june_the_night_is_over_the_pacific_and_the_south_pole():
    lat_at = dict(night_outline(NOW.replace(month=6, day=21).timestamp())[:-2])
    assert (lat_at[0], lat_at[180]) == pytest.approx((-66.6, 66.6), abs=0.2)
    assert night_outline(NOW.replace(month=6).timestamp())[-1] == (-180, -90)

"""An orbit file's links over one orbit, and its delays between cities. Give it the file's name."""

import sys
from itertools import pairwise
from statistics import median

import numpy as np

import dvnfp
from dvnfp import Point, Scenario
from dvnfp.formats.scenarios.graphs import great_circle_km
from dvnfp.orbits.geometry import EARTH_RADIUS_KM
from dvnfp.orbits.motion import Motion
from dvnfp.scenario import timeline_of

LIGHT_KM_MS = 299.792458
POINTS_ON_A_LINK = 21
CITIES = {
    "New York": Point(40.71, -74.01),
    "London": Point(51.51, -0.13),
    "Paris": Point(48.86, 2.35),
    "Johannesburg": Point(-26.20, 28.05),
    "Mumbai": Point(19.08, 72.88),
    "Singapore": Point(1.35, 103.82),
    "Sydney": Point(-33.87, 151.21),
    "Tokyo": Point(35.68, 139.69),
    "Los Angeles": Point(34.05, -118.24),
    "Mexico City": Point(19.43, -99.13),
    "São Paulo": Point(-23.55, -46.63),
}


def show_links(scenario: Scenario) -> None:
    sky, motion, frame = scenario.sky, timeline_of(scenario), scenario.topology
    assert sky
    assert isinstance(motion, Motion)
    rows = {satellite: row for row, satellite in enumerate(frame.ids)}
    ends = np.array([[rows[end] for end in link.ends] for link in frame.links])
    numbers = {tuple(sorted(link.ends)): number for number, link in enumerate(frame.links)}
    orbit_s = 86_400 / min(orbit.revs_per_day for orbit in sky.orbits)
    lowest_km, longest_km, most_away = np.inf, 0.0, 0
    for at_us in range(0, round(orbit_s * 1e6), round(sky.settings.step_s * 1e6)):
        away = [numbers[pair] for pair in motion.interrupted(at_us)]
        firsts, seconds = motion.positions(at_us)[np.delete(ends, away, axis=0).T]
        radii_km = np.linalg.norm(np.linspace(firsts, seconds, POINTS_ON_A_LINK), axis=2)
        lowest_km = min(lowest_km, radii_km.min() - EARTH_RADIUS_KM)
        longest_km = max(longest_km, np.linalg.norm(seconds - firsts, axis=1).max())
        most_away = max(most_away, len(away))
    print(
        f"{len(rows):,} fly and {len(sky.left_out):,} are listed; of {len(ends):,} links, "
        f"at most {most_away:,} are away at once; the lowest passes {lowest_km:.1f} km up, "
        f"and the longest is {longest_km:,.0f} km, with a range of {sky.settings.max_range_km}",
        flush=True,
    )


def show_delays(scenario: Scenario) -> None:
    """Of one request at a time, with no VNF, from each city to the next."""
    ratios = []
    for (a, here), (b, there) in pairwise(CITIES.items()):
        source, destination = ({"lat": lat, "lon": lon} for lat, lon in (here, there))
        request = dvnfp.build_request(
            id=f"{a} to {b}",
            source=source,
            destination=destination,
            vnfs=[],
            bandwidth_mbps=[1],
            duration_s=1,
        )
        (decision,) = dvnfp.evaluate(scenario, [request], engine="sim").decisions
        if decision.delay_us is None:
            print(f"{request.id}: {decision.reason}")
            continue
        ratios.append(decision.delay_us / 1000 / (great_circle_km(here, there) / LIGHT_KM_MS))
        print(f"{request.id}: {decision.delay_us / 1000:.1f} ms, {ratios[-1]:.2f} times the great circle's")
    if ratios:
        print(f"from {min(ratios):.2f} to {max(ratios):.2f}, and {median(ratios):.2f} at the median")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["starlink-1"]:
        show_links(flown := dvnfp.load_scenario(name))
        show_delays(flown)

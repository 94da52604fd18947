"""Seeded traffic, as section VI-A describes it."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dvnfp.errors import InputError
from dvnfp.limits import MAX_REQUESTS
from dvnfp.model import units
from dvnfp.model.request import Point, Request, Vnf
from dvnfp.model.topology import Topology
from dvnfp.scenario import Scenario, TrafficSettings


def generate_trace(scenario: Scenario) -> list[Request]:
    """The requests that the scenario's traffic settings and seed stand for, in order of arrival."""
    traffic = scenario.traffic
    rng = np.random.default_rng(traffic.seed)
    arrivals_us = _arrivals_us(traffic, rng)
    count = len(arrivals_us)
    lifetimes_slots = np.maximum(1, np.ceil(rng.exponential(traffic.lifetime_slots, count)))
    sources, source_points = _ends(scenario, count, rng)
    destinations, destination_points = _ends(scenario, count, rng)
    lengths = _chain_lengths(traffic, count, rng)
    vnf_count = sum(lengths)

    def whole_units(bounds: tuple[int, int], size: int) -> list[int]:
        drawn: list[int] = (rng.integers(*bounds, size, endpoint=True) * units.demand(1)).tolist()
        return drawn

    cpu = whole_units(traffic.cpu, vnf_count)
    memory = whole_units(traffic.memory_gb, vnf_count)
    least_us, most_us = map(units.ms_to_us, traffic.compute_ms)
    vnfs = map(Vnf, cpu, memory, rng.integers(least_us, most_us, vnf_count, endpoint=True).tolist())
    bandwidths = iter(whole_units(traffic.bandwidth_mbps, vnf_count + count))
    slot_us, max_delay_us = units.s_to_us(traffic.slot_s), units.ms_to_us(traffic.max_delay_ms)

    return [
        Request(
            id=f"r{index + 1}",
            arrival_us=arrival_us,
            duration_us=int(lifetimes_slots[index]) * slot_us,
            source=sources[index],
            destination=destinations[index],
            source_point=source_points[index],
            destination_point=destination_points[index],
            vnfs=tuple(islice(vnfs, lengths[index])),
            bandwidth_kbps=tuple(islice(bandwidths, lengths[index] + 1)),
            max_delay_us=max_delay_us,
        )
        for index, arrival_us in enumerate(arrivals_us.tolist())
    ]


def _arrivals_us(traffic: TrafficSettings, rng: np.random.Generator) -> NDArray[np.int64]:
    expected = traffic.batch if traffic.arrivals == "batch" else max(traffic.rate, 1) * traffic.slots
    if expected > MAX_REQUESTS:
        raise InputError(
            f"traffic: about {expected:,.0f} requests is more than the {MAX_REQUESTS:,} of one run"
        )
    if traffic.arrivals == "batch":
        return np.zeros(traffic.batch, dtype=np.int64)
    slot_us = units.s_to_us(traffic.slot_s)
    slot_starts_us = np.arange(traffic.slots, dtype=np.int64) * slot_us
    arrivals_us = np.repeat(slot_starts_us, rng.poisson(traffic.rate, traffic.slots))
    if traffic.arrivals == "continuous":
        # Given their number, the arrivals of a Poisson process are uniform over the slot.
        return np.sort(arrivals_us + rng.integers(0, slot_us, len(arrivals_us)))
    return arrivals_us


def _ends(
    scenario: Scenario, count: int, rng: np.random.Generator
) -> tuple[Sequence[tuple[str, ...]], Sequence[Point | None]]:
    if scenario.sky is None:
        return _coverage(scenario.topology, scenario.traffic.overlap, count, rng), [None] * count
    if sites := scenario.traffic.sites:
        points, weights = [Point(lat, lon) for lat, lon, _ in sites], np.array([site[2] for site in sites])
        return [()] * count, [points[n] for n in rng.choice(len(points), count, p=weights / weights.sum())]
    # Evenly by area, as far north and south as the satellites fly.
    reach = max(math.sin(math.radians(orbit.inclination_deg)) for orbit in scenario.sky.orbits)
    places_deg = np.degrees(np.arcsin(rng.uniform(-reach, reach, count))), rng.uniform(-180, 180, count)
    return [()] * count, list(map(Point, *(angles.round(4).tolist() for angles in places_deg)))


def _coverage(
    topology: Topology, overlap: float, count: int, rng: np.random.Generator
) -> list[tuple[str, ...]]:
    """For each point, one satellite and, with chance `overlap`, one of its neighbours too."""
    alone = [(satellite,) for satellite in topology.ids]
    paired = [[(satellite, other) for other in topology.hops[satellite]] for satellite in topology.ids]
    firsts = rng.integers(len(alone), size=count).tolist()
    overlaps, picks = (rng.random(count) < overlap).tolist(), rng.random(count).tolist()
    return [
        paired[first][int(pick * len(paired[first]))] if overlapped and paired[first] else alone[first]
        for first, overlapped, pick in zip(firsts, overlaps, picks, strict=True)
    ]


def _chain_lengths(traffic: TrafficSettings, count: int, rng: np.random.Generator) -> list[int]:
    """Computing VNFs in each chain, from a truncated power law."""
    lengths = np.arange(traffic.chain_length[0], traffic.chain_length[1] + 1)
    weights = lengths ** -float(traffic.chain_exponent)
    drawn = rng.choice(lengths, count, p=weights / weights.sum())
    computing: list[int] = (drawn - 2 * traffic.count_access_functions).tolist()
    return computing

"""Seeded traffic, as section VI-A describes it."""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dvnfp.errors import InputError
from dvnfp.limits import MAX_REQUESTS
from dvnfp.model import units
from dvnfp.model.request import Point, Request, Vnf
from dvnfp.model.topology import Topology
from dvnfp.model.trace import Trace
from dvnfp.scenario import Scenario, TrafficSettings

_DRAWN_AT_ONCE = 4096
_WHOLE_UNIT = units.demand(1)

_Draw = Callable[[Generator, int], NDArray[Any]]
_Ends = Callable[[], Iterator[tuple[tuple[str, ...], Point | None]]]


def generate_trace(scenario: Scenario) -> list[Request]:
    """The requests that the scenario's traffic settings and seed stand for, in order of arrival."""
    return list(drawn_trace(scenario))


def drawn_trace(scenario: Scenario) -> Trace:
    """The same, but each is drawn when it is needed."""
    traffic = scenario.traffic
    rng = np.random.default_rng(traffic.seed)
    count, arrivals_us = _arrivals_us(traffic, rng)
    slot_us, max_delay_us = units.s_to_us(traffic.slot_s), units.ms_to_us(traffic.max_delay_ms)
    lifetimes_slots = _Column(
        rng, count, lambda rng, n: np.maximum(1, np.ceil(rng.exponential(traffic.lifetime_slots, n)))
    )
    sources, destinations = _ends(scenario, count, rng), _ends(scenario, count, rng)
    lengths = _chain_lengths(traffic, count, rng)
    vnf_count = sum(lengths)

    def whole(bounds: Iterable[int], size: int, unit: int = _WHOLE_UNIT) -> _Column:
        least, most = bounds
        return _Column(rng, size, lambda rng, n: rng.integers(least, most, n, endpoint=True) * unit)

    cpu, memory = whole(traffic.cpu, vnf_count), whole(traffic.memory_gb, vnf_count)
    compute_us = whole(map(units.ms_to_us, traffic.compute_ms), vnf_count, unit=1)
    bandwidths_kbps = whole(traffic.bandwidth_mbps, vnf_count + count)

    def requests() -> Iterator[Request]:
        vnfs, bandwidths = map(Vnf, cpu, memory, compute_us), iter(bandwidths_kbps)
        rows = zip(arrivals_us(), lifetimes_slots, sources(), destinations(), lengths, strict=True)
        for number, (arrival_us, slots, source, destination, length) in enumerate(rows, 1):
            yield Request(
                id=f"r{number}",
                arrival_us=arrival_us,
                duration_us=int(slots) * slot_us,
                source=source[0],
                destination=destination[0],
                source_point=source[1],
                destination_point=destination[1],
                vnfs=tuple(islice(vnfs, length)),
                bandwidth_kbps=tuple(islice(bandwidths, length + 1)),
                max_delay_us=max_delay_us,
            )

    ends_us = (at_us + int(n) * slot_us for at_us, n in zip(arrivals_us(), lifetimes_slots, strict=True))
    return Trace(requests, count, max(arrivals_us(), default=0), max(ends_us, default=0))


class _Column:
    """One quantity of every request.

    A seed stands for all the arrivals, then all the lifetimes, and so on. So a column notes where its
    numbers begin in the generator's sequence, moves the generator past them, and draws them again for use.
    """

    def __init__(self, rng: Generator, size: int, draw: _Draw) -> None:
        self._start, self._size, self._draw = deepcopy(rng), size, draw
        for _ in self._pieces(rng):
            pass

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(piece.tolist() for piece in self._pieces(deepcopy(self._start)))

    def _pieces(self, rng: Generator) -> Iterator[NDArray[Any]]:
        for drawn in range(0, self._size, _DRAWN_AT_ONCE):
            yield self._draw(rng, min(_DRAWN_AT_ONCE, self._size - drawn))


def _arrivals_us(traffic: TrafficSettings, rng: Generator) -> tuple[int, Callable[[], Iterator[int]]]:
    """How many there are, and their times."""
    expected = traffic.batch if traffic.arrivals == "batch" else max(traffic.rate, 1) * traffic.slots
    if expected > MAX_REQUESTS:
        raise InputError(
            f"traffic: about {expected:,.0f} requests is more than the {MAX_REQUESTS:,} of one run"
        )
    if traffic.arrivals == "batch":
        return traffic.batch, lambda: repeat(0, traffic.batch)
    slot_us = units.s_to_us(traffic.slot_s)
    counts = _Column(rng, traffic.slots, lambda rng, n: rng.poisson(traffic.rate, n))
    total = sum(counts)
    # Given their number, the arrivals of a Poisson process are uniform over the slot.
    is_spread = traffic.arrivals == "continuous"
    offsets_us = _Column(rng, total, lambda rng, n: rng.integers(0, slot_us, n)) if is_spread else repeat(0)

    def times_us() -> Iterator[int]:
        offsets = iter(offsets_us)
        for slot, count in enumerate(counts):
            for offset_us in sorted(islice(offsets, count)):
                yield slot * slot_us + offset_us

    return total, times_us


def _ends(scenario: Scenario, count: int, rng: Generator) -> _Ends:
    """Each is its covering satellites, or else a point."""
    if scenario.sky is None:
        return _coverage(scenario.topology, scenario.traffic.overlap, count, rng)
    if sites := scenario.traffic.sites:
        points, weights = [Point(lat, lon) for lat, lon, _ in sites], np.array([site[2] for site in sites])
        picks = _Column(rng, count, lambda rng, n: rng.choice(len(points), n, p=weights / weights.sum()))
        return lambda: (((), points[pick]) for pick in picks)
    # Evenly by area, as far north and south as the satellites fly.
    reach = max(math.sin(math.radians(orbit.inclination_deg)) for orbit in scenario.sky.orbits)
    lats = _Column(rng, count, lambda rng, n: np.degrees(np.arcsin(rng.uniform(-reach, reach, n))).round(4))
    lons = _Column(rng, count, lambda rng, n: rng.uniform(-180, 180, n).round(4))
    return lambda: (((), point) for point in map(Point, lats, lons))


def _coverage(topology: Topology, overlap: float, count: int, rng: Generator) -> _Ends:
    """For each point, one satellite and, with chance `overlap`, one of its neighbours too."""
    alone = [(satellite,) for satellite in topology.ids]
    paired = [[(satellite, other) for other in topology.hops[satellite]] for satellite in topology.ids]
    firsts = _Column(rng, count, lambda rng, n: rng.integers(len(alone), size=n))
    overlaps = _Column(rng, count, lambda rng, n: rng.random(n) < overlap)
    picks = _Column(rng, count, lambda rng, n: rng.random(n))

    def end(first: int, overlapped: bool, pick: float) -> tuple[tuple[str, ...], None]:
        pairs = paired[first]
        return pairs[int(pick * len(pairs))] if overlapped and pairs else alone[first], None

    return lambda: map(end, firsts, overlaps, picks)


def _chain_lengths(traffic: TrafficSettings, count: int, rng: Generator) -> _Column:
    """Computing VNFs in each chain, from a truncated power law."""
    lengths = np.arange(traffic.chain_length[0], traffic.chain_length[1] + 1)
    weights, computing = (
        lengths ** -float(traffic.chain_exponent),
        lengths - 2 * traffic.count_access_functions,
    )
    return _Column(rng, count, lambda rng, n: rng.choice(computing, n, p=weights / weights.sum()))

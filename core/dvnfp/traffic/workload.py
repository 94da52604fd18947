"""Seeded traffic, as section VI-A describes it, in one class or several."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, repeat

import numpy as np
from numpy.random import Generator

from dvnfp.errors import InputError
from dvnfp.limits import MAX_REQUESTS
from dvnfp.model import units
from dvnfp.model.frozen import EMPTY
from dvnfp.model.request import Request, Vnf
from dvnfp.model.trace import Trace
from dvnfp.scenario import Scenario
from dvnfp.traffic.columns import Column
from dvnfp.traffic.ends import sources_and_destinations
from dvnfp.traffic_settings import RequestSettings, TrafficSettings

_WHOLE_UNIT = units.demand(1)

_Maker = Callable[[str, int], Request]  # of the next request, given its id and its arrival


def generate_trace(scenario: Scenario) -> list[Request]:
    """The requests that the scenario's traffic settings and seed stand for, in order of arrival.

    The same scenario always gives the same list, with the ids `r1`, `r2` and so on. Raises `InputError` if
    the settings stand for more than ten million requests.
    """
    return list(drawn_trace(scenario))


def drawn_trace(scenario: Scenario) -> Trace:
    """The requests of `generate_trace`, each drawn only when it is needed."""
    traffic = scenario.traffic
    rng = np.random.default_rng(traffic.seed)
    count, arrivals_us = _arrivals_us(traffic, rng)
    picks: Iterable[int] = repeat(0)
    if traffic.classes:
        shares = np.array([each.share for each in traffic.classes])
        picks = Column(rng, count, lambda rng, n: rng.choice(len(shares), n, p=shares / shares.sum()))
        counts = Counter(picks)
        # Each has a generator of its own, so that a change to one class leaves the others as they were.
        classes = [
            _Class(
                scenario,
                each.name,
                traffic.of_class(each),
                counts[n],
                np.random.default_rng([traffic.seed, n + 1]),
            )
            for n, each in enumerate(traffic.classes)
        ]
    else:
        classes = [_Class(scenario, "", traffic, count, rng)]

    def requests() -> Iterator[Request]:
        makers = [each.maker() for each in classes]
        for number, (arrival_us, pick) in enumerate(zip(arrivals_us(), picks, strict=False), 1):
            yield makers[pick](f"r{number}", arrival_us)

    lifetimes_us = [each.lifetimes_us() for each in classes]
    ends_us = (at_us + next(lifetimes_us[pick]) for at_us, pick in zip(arrivals_us(), picks, strict=False))
    return Trace(requests, count, max(arrivals_us(), default=0), max(ends_us, default=0))


class _Class:
    """All that is drawn for the requests of one class, but for their arrivals."""

    def __init__(
        self, scenario: Scenario, name: str, kind: RequestSettings, count: int, rng: Generator
    ) -> None:
        def whole(bounds: Iterable[int], size: int, unit: int = _WHOLE_UNIT) -> Column:
            least, most = bounds
            return Column(rng, size, lambda rng, n: rng.integers(least, most, n, endpoint=True) * unit)

        self._name, self._max_delay_us = name, units.ms_to_us(kind.max_delay_ms)
        self._slot_us = units.s_to_us(scenario.traffic.slot_s)
        self._lifetimes_slots = Column(
            rng, count, lambda rng, n: np.maximum(1, np.ceil(rng.exponential(kind.lifetime_slots, n)))
        )
        self._sources, self._destinations = sources_and_destinations(scenario, kind, count, rng)
        self._lengths = _chain_lengths(kind, count, rng)
        vnf_count = sum(self._lengths)
        self._cpu, self._memory = whole(kind.cpu, vnf_count), whole(kind.memory_gb, vnf_count)
        self._compute_us = whole(map(units.ms_to_us, kind.compute_ms), vnf_count, unit=1)
        self._bandwidths_kbps = whole(kind.bandwidth_mbps, vnf_count + count)
        self._further: dict[str, Iterable[int]] = {
            resource: whole(need, vnf_count) if isinstance(need, tuple) else repeat(units.demand(need))
            for resource, need in sorted(kind.resources.items())
        }

    def lifetimes_us(self) -> Iterator[int]:
        return (int(slots) * self._slot_us for slots in self._lifetimes_slots)

    def maker(self) -> _Maker:
        further: Iterable[Mapping[str, int]] = repeat(EMPTY)
        if self._further:
            needs = zip(*self._further.values(), strict=False)
            further = (dict(zip(self._further, amounts, strict=True)) for amounts in needs)
        vnfs = map(Vnf, self._cpu, self._memory, self._compute_us, repeat(""), further)
        bandwidths = iter(self._bandwidths_kbps)
        rows = zip(self.lifetimes_us(), self._sources(), self._destinations(), self._lengths, strict=True)

        def make(request_id: str, arrival_us: int) -> Request:
            duration_us, source, destination, length = next(rows)
            return Request(
                id=request_id,
                arrival_us=arrival_us,
                duration_us=duration_us,
                source=source[0],
                destination=destination[0],
                source_point=source[1],
                destination_point=destination[1],
                vnfs=tuple(islice(vnfs, length)),
                bandwidth_kbps=tuple(islice(bandwidths, length + 1)),
                max_delay_us=self._max_delay_us,
                traffic_class=self._name,
            )

        return make


def _arrivals_us(traffic: TrafficSettings, rng: Generator) -> tuple[int, Callable[[], Iterator[int]]]:
    """How many requests arrive, and a function that yields their times in order."""
    expected = traffic.batch if traffic.arrivals == "batch" else max(traffic.rate, 1) * traffic.slots
    if expected > MAX_REQUESTS:
        raise InputError(
            f"traffic: about {expected:,.0f} requests is more than the {MAX_REQUESTS:,} of one run"
        )
    if traffic.arrivals == "batch":
        return traffic.batch, lambda: repeat(0, traffic.batch)
    slot_us = units.s_to_us(traffic.slot_s)
    counts = Column(rng, traffic.slots, lambda rng, n: rng.poisson(traffic.rate, n))
    total = sum(counts)
    # Given their number, the arrivals of a Poisson process are uniform over the slot.
    is_spread = traffic.arrivals == "continuous"
    offsets_us = Column(rng, total, lambda rng, n: rng.integers(0, slot_us, n)) if is_spread else repeat(0)

    def times_us() -> Iterator[int]:
        offsets = iter(offsets_us)
        for slot, count in enumerate(counts):
            for offset_us in sorted(islice(offsets, count)):
                yield slot * slot_us + offset_us

    return total, times_us


def _chain_lengths(kind: RequestSettings, count: int, rng: Generator) -> Column:
    """How many computing VNFs each chain has, drawn from a truncated power law."""
    lengths = np.arange(kind.chain_length[0], kind.chain_length[1] + 1)
    weights, computing = (
        lengths ** -float(kind.chain_exponent),
        lengths - 2 * kind.count_access_functions,
    )
    return Column(rng, count, lambda rng, n: rng.choice(computing, n, p=weights / weights.sum()))

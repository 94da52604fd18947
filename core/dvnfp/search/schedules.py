"""From a seed to a small, crowded constellation and a storm of faults.

Each seed draws its own mix of faults and leaves the rest out, since a storm of everything at once would
hide the races that need a quiet moment.
"""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from dvnfp.formats.scenarios.reader import build_scenario
from dvnfp.formats.trace_file import build_request
from dvnfp.model.request import Request
from dvnfp.protocol.timing import MAX_DRIFT, MAX_SKEW_US
from dvnfp.scenario import ProtocolSettings, Scenario
from dvnfp.search.power import RandomMover, with_needs, with_power
from dvnfp.search.storms import KINDS, STORM_S, Injection, Storm

# One seed in so many. The numbers have no factor in common, so every combination comes up.
_ENCODED_EVERY, _PRICED_EVERY, _MOVING_EVERY, _TWELVE_EVERY = 2, 3, 5, 49
_POWERED_EVERY, _POWERED = 11, (1, 2, 6)  # three seeds in so many
_RESTLESS_EVERY = 13

# Planes, satellites in each and their altitude in km: so high that these few can see each other.
_SMALL_SHELLS = ((1, 4, 9000), (1, 5, 4000), (2, 3, 9000), (2, 3, 9000))
_CROWDED_SHELLS = ((1, 8, 12000), (2, 4, 12000))
_SHELL_OF_TWELVE = (3, 4, 8000)


@dataclass(frozen=True)
class Schedule:
    scenario: Scenario
    requests: list[Request]
    injections: list[Injection]
    roomy: bool  # everything fits, wherever it goes
    gentle: bool  # nothing happens that may cost a placement
    told: bool = False  # the client knows when each fault was injected, as it does of a scenario's own
    encoded: bool = False  # messages and stored rows go through the daemons' codec
    tuning: Mapping[str, ProtocolSettings] = field(default_factory=dict)  # of satellites that have their own

    @property
    def replans(self) -> bool:
        return "replan_every_s" in self.scenario.planner.options


def is_powered(seed: int) -> bool:
    """Whether that seed's schedule has batteries and a named resource."""
    return seed % _POWERED_EVERY in _POWERED


def draw_schedule(seed: int) -> Schedule:
    rng = random.Random(f"schedule/{seed}")
    moving, twelve = seed % _MOVING_EVERY == 0, seed % _TWELVE_EVERY == 0
    gentle, roomy = rng.random() < 0.1 and not moving, rng.random() < 0.3
    draw_topology = _shell if moving else _graph
    fields = draw_topology(rng, 100 if roomy else 1, twelve=twelve) | _settings(rng, seed, gentle=gentle)
    if seed % _RESTLESS_EVERY == 0:
        options = {"replan_every_s": random.Random(seed).choice((0.7, 3, 8))}
        fields["planner"] |= {"name": f"{RandomMover.__module__}:{RandomMover.__name__}", "options": options}
    # These have a generator of their own, so that the rest is as it would be without them.
    extras = random.Random(f"power/{seed}") if is_powered(seed) else None
    scenario = build_scenario(**with_power(fields, extras, roomy=roomy) if extras else fields)

    def draw_request(request_id: str) -> Request:
        request = _request(rng, scenario, request_id, roomy=roomy)
        return with_needs(request, extras) if extras else request

    requests = [draw_request(f"r{n}") for n in range(rng.randint(3, 8) if moving else rng.randint(4, 14))]
    requests.sort(key=lambda request: request.arrival_us)
    storm = Storm(rng, scenario, requests, draw_request)
    if gentle:
        storm.add_harmless_one()
    else:
        kinds = rng.sample(KINDS, rng.randint(1, 5))
        for _ in range(rng.randint(1, 8)):
            storm.add(rng.choice(kinds))
    return Schedule(
        scenario,
        requests,
        sorted(storm.injections, key=lambda injection: injection.at_us),
        roomy=roomy and not any(injection.action == "change" for injection in storm.injections),
        gentle=gentle,
        told=rng.random() < 0.5,
        encoded=seed % _ENCODED_EVERY == 0,
        tuning=_tuning(rng, scenario) if rng.random() < 0.15 and not gentle else {},
    )


def _graph(rng: random.Random, scale: int, *, twelve: bool) -> dict[str, Any]:
    ids = [f"s{n}" for n in range(1, (12 if twelve else rng.randint(2, 5)) + 1)]
    tree, density = [(ids[rng.randrange(n)], ids[n]) for n in range(1, len(ids))], 0.15 if twelve else 0.35
    pairs = tree + [pair for pair in combinations(ids, 2) if pair not in tree and rng.random() < density]

    def line() -> dict[str, int]:
        return {"bandwidth_mbps": scale * rng.randint(3, 14), "delay_ms": rng.choice((1, 7, 13, 40))}

    return {
        "satellites": [{"id": s, "cpu": scale * rng.randint(1, 5), "memory_gb": scale * 9} for s in ids],
        "links": [{"ends": rng.sample(pair, 2), "duplex": rng.random() < 0.2, **line()} for pair in pairs],
        "cloud_links": [{"satellite": s, **line()} for s in ids if rng.random() < 0.2],
    }


def _shell(rng: random.Random, scale: int, *, twelve: bool) -> dict[str, Any]:
    """The keys of a scenario with a small shell in orbit.

    The fastest have a satellite set every few seconds. In the others, few of those that cover are told. Above
    an elevation of 0, coverage has gaps.
    """
    time_scale = rng.choice((300, 300, 100, 50))
    shells = _SMALL_SHELLS if time_scale == 300 else _CROWDED_SHELLS
    planes, per_plane, altitude_km = _SHELL_OF_TWELVE if twelve else rng.choice(shells)
    shape = {"planes": planes, "per_plane": per_plane, "altitude_km": altitude_km, "inclination_deg": 85}
    sizes = {
        "cpu": scale * rng.randint(1, 5),
        "memory_gb": scale * 9,
        "bandwidth_mbps": scale * rng.randint(3, 14),
    }
    timing = {
        "time_scale": time_scale,
        "step_s": rng.choice((2, 3)) * time_scale,
        "stay_s": 1200,
        "patience_s": 8 * time_scale,
    }
    site = {"id": "ground", **_point(rng), "bandwidth_mbps": scale * rng.randint(3, 14)}
    return {
        "shell": {"pattern": "star"} | shape | sizes,
        "sky": timing
        | {
            "start": f"2026-01-01T{rng.randrange(24):02}:00:00Z",
            "min_elevation_deg": rng.choice((0, 0, 15)),
            "cross_plane_max_lat_deg": rng.choice((50, 70)),
        },
        "cloud_sites": [site] * (rng.random() < 0.4),
    }


def _point(rng: random.Random) -> dict[str, int]:
    return {"lat": rng.choice((-1, 1)) * rng.randint(30, 85), "lon": rng.randint(-180, 179)}


def _settings(rng: random.Random, seed: int, *, gentle: bool) -> dict[str, Any]:
    return {
        "traffic": {"seed": seed},
        "planner": {"name": "viterbi" if seed % _PRICED_EVERY else "priced", "paths": 3},
        "protocol": {
            "retry_window_s": rng.choice((12, 60)),  # the shorter one closes within a schedule
            "down_limit_s": rng.choice((5, 15)),  # so that a wait, too, can end within a schedule
            "sync_hops": rng.choice((10, 10, 10, 1)),
            "max_in_flight": rng.choice((64, 64, 64, 64, 1)),
            "races": rng.choice((1, 1, 1, 1, 1, 3)),
        },
        "sim": {
            "loss": 0 if gentle else rng.choice((0, 0, 0.02, 0.1, 0.3)),
            "jitter_ms": rng.choice((0, 5, 60)),
            "drift": rng.choice((0, MAX_DRIFT * 0.99)),
            "skew_ms": rng.choice((0, MAX_SKEW_US / 1000)),
        },
    }


def _tuning(rng: random.Random, scenario: Scenario) -> dict[str, ProtocolSettings]:
    """Each satellite's own settings, which differ where neighbours need not agree.

    No wait is longer than the scenario's, by which the checks go.
    """
    return {
        satellite: scenario.protocol.changed(
            sync_interval_s=rng.choice((0.1, 0.25)),
            sync_hops=rng.choice((1, 10)),
            conflict_pause_s=rng.choice((0.05, 0.2)),
            max_in_flight=rng.choice((2, 64)),
            reply_timeout_s=rng.choice((1.5, 2)),
            suspect_after_s=rng.choice((0.7, 2.4, 2.4)),
            startup_grace_s=rng.choice((5, 20)),
        )
        for satellite in scenario.topology.ids
    }


def _request(rng: random.Random, scenario: Scenario, request_id: str, *, roomy: bool) -> Request:
    ids, vnfs = scenario.topology.ids, rng.randint(0, 3)

    def end(*counts: int) -> object:
        is_on_the_ground = scenario.sky and rng.random() < 0.8
        return _point(rng) if is_on_the_ground else rng.sample(ids, min(len(ids), rng.choice(counts)))

    return build_request(
        id=request_id,
        arrival_s=rng.choice((0.2, 1, rng.uniform(0, 3), rng.uniform(0, STORM_S))),
        duration_s=rng.choice((None, None, None, 0.5, 3, 9, 20)),
        source=end(1, 2, 2, 3),
        destination=end(1, 2),
        vnfs=[{"cpu": rng.randint(1, 2), "memory_gb": rng.randint(1, 3), "compute_ms": 20}] * vnfs,
        bandwidth_mbps=[rng.randint(0, 4) for _ in range(vnfs + 1)],
        max_delay_ms=None if roomy else rng.choice((None, 300 if scenario.sky else 150)),
    )

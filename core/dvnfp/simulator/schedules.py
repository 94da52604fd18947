"""From a seed to a small, crowded constellation and a storm of faults.

Each seed draws its own mix of faults and leaves the rest out, since a storm of everything at once would
hide the races that need a quiet moment.
"""

import random
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

from dvnfp.faults import LINK_ACTIONS, SATELLITE_ACTIONS, Fault
from dvnfp.formats.scenarios.reader import build_scenario
from dvnfp.formats.trace_file import build_request
from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.protocol.timing import MAX_DRIFT, MAX_SKEW_US
from dvnfp.scenario import Scenario

STORM_S = 12
HARMLESS_PAUSE_S = 4  # the bound that docs/promises.md states for the default settings

_KINDS = (
    "crash",
    "power cut",
    "blackout",
    "lost store",
    "pause",
    "cut",
    "partition",
    "stall",
    "reset",
    "change",
    "release",
    "retry",
    "drain",
    "stop",
    "flap",
    "cloud",
)
_FLAPS = 8
_LENGTHS_S = (0.01, 0.3, 1, 3, 6, 10, 14, None)  # None: until everything is repaired


class Blow(NamedTuple):
    """`action` is that of a fault, or else a method of the trial or the virtual network."""

    at_us: int
    action: str
    arguments: tuple[Any, ...]

    @property
    def fault(self) -> Fault | None:
        """The same, as a user would inject it."""
        at_s = self.at_us / 1e6
        if self.action in SATELLITE_ACTIONS:
            return Fault.parse({"at_s": at_s, "action": self.action, "satellite": self.arguments[0]})
        if self.action not in LINK_ACTIONS:
            return None
        terms = dict(zip(("bandwidth_mbps", "delay_ms"), self.arguments[2:], strict=False))
        return Fault.parse({"at_s": at_s, "action": self.action, "link": self.arguments[:2], **terms})

    def __str__(self) -> str:
        return f"{self.at_us / 1e6:7.3f} s  {self.action} {' '.join(map(str, self.arguments))}"


@dataclass(frozen=True)
class Schedule:
    scenario: Scenario
    requests: list[Request]
    blows: list[Blow]
    roomy: bool  # everything fits, wherever it goes
    gentle: bool  # nothing happens that may cost a placement
    told: bool = False  # the client knows when each fault was injected, as it does of a scenario's own


def draw_schedule(seed: int) -> Schedule:
    rng = random.Random(f"schedule/{seed}")
    gentle, roomy = rng.random() < 0.1, rng.random() < 0.3
    scenario = _scenario(rng, seed, roomy=roomy, gentle=gentle)
    requests = [_request(rng, f"r{n}", scenario, roomy=roomy) for n in range(rng.randint(4, 14))]
    requests.sort(key=lambda request: request.arrival_us)
    storm = _Storm(rng, scenario, requests)
    if gentle:
        storm.add_harmless_one()
    else:
        kinds = rng.sample(_KINDS, rng.randint(1, 5))
        for _ in range(rng.randint(1, 8)):
            storm.add(rng.choice(kinds))
    roomy &= not any(blow.action == "change" for blow in storm.blows)
    blows = sorted(storm.blows, key=lambda blow: blow.at_us)
    return Schedule(scenario, requests, blows, roomy, gentle, told=rng.random() < 0.5)


def _scenario(rng: random.Random, seed: int, *, roomy: bool, gentle: bool) -> Scenario:
    ids, scale = [f"s{n}" for n in range(1, rng.randint(2, 5) + 1)], 100 if roomy else 1
    tree = [(ids[rng.randrange(n)], ids[n]) for n in range(1, len(ids))]
    pairs = tree + [pair for pair in combinations(ids, 2) if pair not in tree and rng.random() < 0.35]

    def line() -> dict[str, int]:
        return {"bandwidth_mbps": scale * rng.randint(3, 14), "delay_ms": rng.choice((1, 7, 13, 40))}

    return build_scenario(
        satellites=[{"id": s, "cpu": scale * rng.randint(1, 5), "memory_gb": scale * 9} for s in ids],
        links=[{"ends": rng.sample(pair, 2), "duplex": rng.random() < 0.2, **line()} for pair in pairs],
        cloud_links=[{"satellite": s, **line()} for s in ids if rng.random() < 0.2],
        traffic={"seed": seed},
        planner={"name": "viterbi" if seed % 3 else "priced", "paths": 3},
        protocol={
            "retry_window_s": rng.choice((12, 60)),  # the shorter one closes within a schedule
            "down_limit_s": rng.choice((5, 15)),  # so that a wait, too, can end within a schedule
            "sync_hops": 10 if seed % 4 else 1,
            "max_in_flight": 64 if seed % 5 else 1,
            "races": 1 if seed % 7 else 3,
        },
        sim={
            "loss": 0 if gentle else rng.choice((0, 0, 0.02, 0.1, 0.3)),
            "jitter_ms": rng.choice((0, 5, 60)),
            "drift": rng.choice((0, MAX_DRIFT * 0.99)),
            "skew_ms": rng.choice((0, MAX_SKEW_US / 1000)),
        },
    )


def _request(rng: random.Random, request_id: str, scenario: Scenario, *, roomy: bool) -> Request:
    ids, vnfs = scenario.topology.ids, rng.randint(0, 3)
    return build_request(
        id=request_id,
        arrival_s=rng.choice((0.2, 1, rng.uniform(0, 3), rng.uniform(0, STORM_S))),
        duration_s=rng.choice((None, None, None, 0.5, 3, 9, 20)),
        source=rng.sample(ids, min(len(ids), rng.choice((1, 2, 2, 3)))),
        destination=rng.sample(ids, rng.randint(1, 2)),
        vnfs=[{"cpu": rng.randint(1, 2), "memory_gb": rng.randint(1, 3), "compute_ms": 20}] * vnfs,
        bandwidth_mbps=[rng.randint(0, 4) for _ in range(vnfs + 1)],
        max_delay_ms=None if roomy else rng.choice((None, 150)),
    )


class _Storm:
    def __init__(self, rng: random.Random, scenario: Scenario, requests: list[Request]) -> None:
        self.blows: list[Blow] = []
        self._rng = rng
        self._topology = scenario.topology
        self._requests = requests
        self._at_us = 0
        self._length_s: float | None = 0

    def add_harmless_one(self) -> None:
        self._draw_time(self._rng.choice(self._requests))
        self._length_s = self._rng.choice((self._rng.uniform(0, HARMLESS_PAUSE_S), HARMLESS_PAUSE_S))
        begin, end = self._rng.choice((("pause", "resume"), ("kill", "start")))
        self._spell(begin, end, self._rng.choice(self._topology.ids))

    def add(self, kind: str) -> None:
        rng, ids = self._rng, self._topology.ids
        request, satellite, link = (
            rng.choice(self._requests),
            rng.choice(ids),
            rng.choice(self._topology.links),
        )
        self._draw_time(request)
        match kind:
            case "crash" | "power cut":
                self._spell("kill" if kind == "crash" else "cut_power", "start", satellite)
            case "blackout":
                for satellite in ids:
                    self._spell("kill", "start", satellite)
            case "lost store" if not any(blow.action.endswith("_store") for blow in self.blows):
                # One at most: the promise needs a neighbour that remembers.
                self._spell(rng.choice(("delete_store", "damage_store")), "start", satellite)
            case "pause":
                self._spell("pause", "resume", satellite)
            case "cut":
                self._spell("cut", "mend", *link.ends)
            case "partition":
                side = rng.sample(ids, rng.randint(1, len(ids) - 1))
                for a, b in (link.ends for link in self._topology.links):
                    if (a in side) != (b in side):
                        self._spell("cut", "mend", a, b)
            case "stall":
                until_us = self._at_us + s_to_us(self._length_s or 5)
                for ends in rng.sample([link.ends, link.ends[::-1]], rng.randint(1, 2)):
                    self._blow("stall", *ends, until_us)
            case "reset":
                self._blow("reset", *link.ends)
            case "change":
                terms = rng.choice(((rng.randint(0, 6), None), (None, rng.choice((2, 60))), (20, 30)))
                self._blow("change", *link.ends, *terms)
            case "drain":
                self._length_s = rng.choice((self._length_s, None))  # what it does shows only if it lasts
                self._spell("drain", "undrain", satellite)
            case "stop":
                self._spell("stop", "start", satellite)
            case "flap":
                self._length_s = rng.choice((0.05, 0.5, 1))
                for _ in range(rng.randint(2, _FLAPS)):
                    self._spell("cut", "mend", *link.ends)
                    self._at_us += s_to_us(2 * self._length_s)
            case "cloud" if self._topology.cloud_links:
                gateway = rng.choice(self._topology.cloud_links)
                if rng.random() < 0.5:
                    self._spell("cut", "mend", gateway.satellite, gateway.site)
                else:
                    self._spell(*rng.choice((("kill", "start"), ("pause", "resume"))), "cloud")
            case "release" | "retry":
                self._blow(kind, rng.choice(request.source), request.id)

    def _draw_time(self, request: Request) -> None:
        """Half of all blows land while a request is being decided, or first committed."""
        rng = self._rng
        soon_us = request.arrival_us + s_to_us(rng.uniform(0, rng.choice((0.03, 0.15, 0.8))))
        self._at_us = rng.choice((soon_us, s_to_us(rng.uniform(0, STORM_S))))
        self._length_s = rng.choice(_LENGTHS_S)

    def _spell(self, begin: str, end: str, *arguments: str) -> None:
        self._blow(begin, *arguments)
        if self._length_s is not None:
            self.blows.append(Blow(self._at_us + s_to_us(self._length_s), end, arguments))

    def _blow(self, action: str, *arguments: object) -> None:
        self.blows.append(Blow(self._at_us, action, arguments))

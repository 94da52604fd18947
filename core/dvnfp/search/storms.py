"""The faults of one schedule, and what users do meanwhile behind the traffic client's back."""

import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from dvnfp.faults import LINK_ACTIONS, SATELLITE_ACTIONS, Fault
from dvnfp.model.request import Request
from dvnfp.model.units import s_to_us
from dvnfp.routing.ingress import likeliest_ingress
from dvnfp.scenario import Scenario, timeline_of

STORM_S = 12
HARMLESS_PAUSE_S = 4  # the bound that docs/promises.md states for the default settings

KINDS = (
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
    "namesake",
    "dying registrar",
)
_FLAPS = 8
_LENGTHS_S = (0.01, 0.3, 1, 3, 6, 10, 14, None)  # None: until everything is repaired


class Injection(NamedTuple):
    """One thing that is done to the constellation at a set time.

    `action` is that of a fault, or else a method of the trial or the virtual network.
    """

    at_us: int
    action: str
    arguments: tuple[Any, ...]

    @property
    def fault(self) -> Fault | None:
        """This injection as a user would give it, or None if a user has no such fault."""
        at_s = self.at_us / 1e6
        if self.action in SATELLITE_ACTIONS:
            return Fault.parse({"at_s": at_s, "action": self.action, "satellite": self.arguments[0]})
        if self.action not in LINK_ACTIONS:
            return None
        terms = dict(zip(("bandwidth_mbps", "delay_ms"), self.arguments[2:], strict=False))
        return Fault.parse({"at_s": at_s, "action": self.action, "link": self.arguments[:2], **terms})

    def __str__(self) -> str:
        return f"{self.at_us / 1e6:7.3f} s  {self.action} {' '.join(map(_spoken, self.arguments))}"


def _spoken(argument: object) -> str:
    if isinstance(argument, Request):
        return f"{argument.id} from {argument.source_point or ', '.join(argument.source)}"
    return str(argument)


class Storm:
    def __init__(
        self,
        rng: random.Random,
        scenario: Scenario,
        requests: list[Request],
        draw_request: Callable[[str], Request],
    ) -> None:
        self._draw_request = draw_request
        self._path_count = scenario.planner.paths
        self._timeline = timeline_of(scenario)
        self.injections: list[Injection] = []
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
            case "lost store" if not any(
                injection.action.endswith("_store") for injection in self.injections
            ):
                # One at most: the promise needs a neighbour that remembers.
                self._add_lost_store(satellite)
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
                    self._injection("stall", *ends, until_us)
            case "reset":
                self._injection("reset", *link.ends)
            case "change":
                terms = rng.choice(((rng.randint(0, 6), None), (None, rng.choice((2, 60))), (20, 30)))
                terms = (
                    (rng.randint(0, 6), None) if self._topology.orbiting else terms
                )  # geometry sets delays
                self._injection("change", *link.ends, *terms)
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
                self._injection(kind, rng.choice(self._covering(request)), request.id)
            case "namesake":
                self._add_namesakes()
            case "dying registrar":
                self._add_dying_registrar()

    def _add_namesakes(self) -> None:
        """Submit two or three different requests under one id.

        Their sources may have a satellite in common.
        """
        rng, request_id = self._rng, f"h{len(self.injections)}"
        for _ in range(rng.randint(2, 3)):
            request = self._by_hand(request_id)
            self._injection("submit", rng.choice(self._covering(request)), request)
            self._at_us += s_to_us(rng.choice((0, 0.02, 0.5, 3)))

    def _add_dying_registrar(self) -> None:
        """Kill a request's registrar while another satellite decides, and submit it again elsewhere."""
        rng, ids = self._rng, self._topology.ids
        request = self._by_hand()
        if not request.source_point:  # with a far end, so that deciding takes a while
            *source, far = rng.sample(ids, min(4, len(ids)))
            source += [far] * (len(source) < 3)
            request = replace(request, source=tuple(source), destination=(far,), destination_point=None)
        likeliest = likeliest_ingress(request, self._at_us, self._timeline, self._path_count)
        registrar, *others = covering = sorted(self._covering(request), key=lambda s: (s != likeliest, s))
        self._injection("submit", agent := rng.choice(others or covering), request)
        self._at_us += s_to_us(rng.uniform(0.02, 0.15))
        self._length_s = rng.choice((0, self._length_s))
        self._spell("kill", "start", registrar)
        for _ in range(rng.randint(1, 3)):
            self._at_us += s_to_us(rng.uniform(0, rng.choice((0.03, 0.03, 0.5))))
            self._injection("submit", rng.choice([s for s in others if s != agent] or covering), request)

    def _add_lost_store(self, satellite: str) -> None:
        """Have a satellite lose its store, return soon, and be asked for room that it may have promised."""
        self._length_s = self._rng.choice((0.01, 1, self._length_s))
        self._spell(self._rng.choice(("delete_store", "delete_store", "damage_store")), "start", satellite)
        self._at_us += s_to_us((self._length_s or 0) + self._rng.uniform(0.5, 2))
        request = replace(self._by_hand(), source=(satellite,), source_point=None)
        self._injection("submit", satellite, request)

    def _by_hand(self, request_id: str = "") -> Request:
        return replace(self._draw_request(request_id or f"h{len(self.injections)}"), arrival_us=self._at_us)

    def _covering(self, request: Request) -> tuple[str, ...]:
        return self._timeline.covering(request, self._at_us)

    def _draw_time(self, request: Request) -> None:
        """Draw when the next injection comes, and how long it lasts.

        Half of them come while the request is being decided, or first committed.
        """
        rng = self._rng
        soon_us = request.arrival_us + s_to_us(rng.uniform(0, rng.choice((0.03, 0.15, 0.8))))
        self._at_us = rng.choice((soon_us, s_to_us(rng.uniform(0, STORM_S))))
        self._length_s = rng.choice(_LENGTHS_S)

    def _spell(self, begin: str, end: str, *arguments: str) -> None:
        self._injection(begin, *arguments)
        if self._length_s is not None:
            self.injections.append(Injection(self._at_us + s_to_us(self._length_s), end, arguments))

    def _injection(self, action: str, *arguments: object) -> None:
        self.injections.append(Injection(self._at_us, action, arguments))

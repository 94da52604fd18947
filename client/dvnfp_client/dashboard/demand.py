"""The traffic that the page's button starts: the scenario's, without an end, and some of it long-lived."""

import secrets
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import count

from dvnfp import InputError, Request, Scenario, generate_trace
from dvnfp.model.units import s_to_us
from dvnfp.traffic.reports import Report
from dvnfp_client.dashboard.monitor import Monitor
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.client import Client

MAX_RATE = 300

_USUAL_RATE = 20  # leaves two cores some room for the browser
_IN_FLIGHT = 256
# Most requests end before anyone could choose one and break it.
_LONG_LIVED = 12
_LONG_EVERY_S = 45
_LONG_LIFETIME_S = 90


class Demand:
    def __init__(self, client: Client, monitor: Monitor) -> None:
        traffic = client.scenario.traffic
        self.rate = min(_USUAL_RATE, traffic.rate / traffic.slot_s) or _USUAL_RATE  # requests a second
        self._client = client
        self._monitor = monitor
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._stopping.set()

    @property
    def running(self) -> bool:
        return not self._stopping.is_set()

    def start(self, rate: float) -> None:
        if not 0 < rate <= MAX_RATE:
            raise InputError(f"the rate should be above 0 and at most {MAX_RATE} a second")
        with self._lock:
            self._stopping.set()
            self.rate, self._stopping = rate, threading.Event()
            threading.Thread(target=self._send, args=(rate, self._stopping), daemon=True).start()

    def stop(self) -> None:
        """Stop sending requests. What is placed runs out its lifetime."""
        with self._lock:
            self._stopping.set()

    def _send(self, rate: float, stopping: threading.Event) -> None:
        run, began_s, room = secrets.token_hex(6), time.monotonic(), threading.Semaphore(_IN_FLIGHT)
        with ThreadPoolExecutor(_IN_FLIGHT) as pool:
            for due_s, request in _requests(self._client.scenario, rate):
                if stopping.wait(max(0, began_s + due_s - time.monotonic())):
                    return
                if room.acquire(blocking=False):  # or a constellation that cannot keep up would get a backlog
                    pool.submit(self._submit, run, request).add_done_callback(lambda _: room.release())

    def _submit(self, run: str, request: Request) -> None:
        with suppress(ClusterError, ValueError):  # the second is gRPC's, once the client has closed
            decision = self._client.submit(request, run=run)
            if decision.agent is None:  # so no daemon reports it
                self._monitor.hear(Report(run=run, request=request, decision=decision))


def _requests(scenario: Scenario, rate: float) -> Iterator[tuple[float, Request]]:
    """Requests without end, each with the second at which it is due."""
    numbers, slot_s = count(1), scenario.traffic.slot_s
    for spell in count():
        began_s, seed = spell * _LONG_EVERY_S, secrets.randbelow(1 << 28)
        for request in generate_trace(scenario.with_traffic(arrivals="batch", batch=_LONG_LIVED, seed=seed)):
            yield began_s, replace(request, id=f"t{next(numbers)}", duration_us=s_to_us(_LONG_LIFETIME_S))
        steady = {"arrivals": "continuous", "slots": 1, "slot_s": _LONG_EVERY_S, "rate": rate * _LONG_EVERY_S}
        for request in generate_trace(scenario.with_traffic(**steady, seed=seed + 1)):
            lifetime_us = s_to_us((request.duration_us or 0) / 1e6 / _LONG_EVERY_S * slot_s)
            yield (
                began_s + request.arrival_us / 1e6,
                replace(request, id=f"t{next(numbers)}", duration_us=max(1, lifetime_us)),
            )

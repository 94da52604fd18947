"""A scenario's scheduled faults, carried out beside the traffic."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from dvnfp.errors import InputError
from dvnfp.faults import Fault
from dvnfp.model.units import us_to_s
from dvnfp.results.observed import SeenFault
from dvnfp.scenario import Scenario
from dvnfp_client.errors import ClusterError


class Timetable:
    """Injects a scenario's faults as they fall due.

    A start takes a while, so each satellite and link has a thread of its own, which keeps its faults in
    order.
    """

    def __init__(
        self, scenario: Scenario, inject: Callable[[Fault], None], now_us: Callable[[], int]
    ) -> None:
        self._inject = inject
        self._now_us = now_us
        # There is no controller to take away.
        self._coming = deque(f for f in scenario.schedule if f.part(scenario.topology).kind != "controller")
        self._injected: list[Fault] = []
        self._threads: dict[object, ThreadPoolExecutor] = {}
        self._begun: list[tuple[Fault, Future[None]]] = []

    @property
    def next_us(self) -> int | None:
        return self._coming[0].at_us if self._coming else None

    @property
    def done(self) -> bool:
        return not self._coming and all(future.done() for _, future in self._begun)

    @property
    def injected(self) -> list[Fault]:
        """The faults that have been carried out, each with the time at which it really was."""
        return sorted(self._injected, key=lambda fault: fault.at_s)

    def begin_due(self, now_us: int) -> None:
        while self._coming and self._coming[0].at_us <= now_us:
            fault = self._coming.popleft()
            target = frozenset(fault.link) if fault.link else fault.satellite
            if target not in self._threads:
                self._threads[target] = ThreadPoolExecutor(1)
            self._begun.append((fault, self._threads[target].submit(self._carry_out, fault)))

    def failures(self) -> list[SeenFault]:
        """The faults that could not be carried out, for the run log. A run is worth keeping even so."""
        failures = []
        for fault, future in self._begun:
            if future.cancelled() or not future.done():
                continue  # the run was cut off first
            try:
                future.result()
            except (InputError, ClusterError) as error:
                satellite = fault.link[0] if fault.link else fault.satellite
                failures.append(
                    SeenFault(fault.at_us, satellite or "", f"the scheduled {fault.action} failed: {error}")
                )
        return failures

    def _carry_out(self, fault: Fault) -> None:
        at_s = us_to_s(self._now_us())
        self._inject(fault)
        self._injected.append(fault.model_copy(update={"at_s": at_s}))

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(wait=False, cancel_futures=True)

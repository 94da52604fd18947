"""What the page's buttons do."""

import time
from collections import Counter
from typing import Literal

from dvnfp import Fault, InputError
from dvnfp.schema import Id, Positive, Table
from dvnfp_client.dashboard.demand import Demand
from dvnfp_client.dashboard.monitor import Monitor
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote import injector
from dvnfp_client.remote.client import Client

_CRASH_S = 30


class ControlRequest(Table):
    action: Literal["start_traffic", "stop_traffic", "kill", "start", "cut", "mend"]
    rate: Positive | None = None
    satellite: Id | None = None
    link: tuple[Id, Id] | None = None


class Controls:
    def __init__(self, client: Client, monitor: Monitor, demand: Demand) -> None:
        self._client = client
        self._monitor = monitor
        self._demand = demand
        self._back_at_s: dict[str, float] = {}

    def returns_in_s(self) -> dict[str, float]:
        """The seconds left for each crashed satellite that is to start again by itself."""
        now_s = time.monotonic()
        return {satellite: at_s - now_s for satellite, at_s in dict(self._back_at_s).items() if at_s > now_s}

    def sharing_processes(self) -> list[str]:
        """The satellites that cannot be killed, because others would die with them."""
        members = self._client._connections.members
        crews = Counter(member.pid for member in members.values())
        return [satellite for satellite, member in members.items() if member.pid and crews[member.pid] > 1]

    def carry_out(self, press: ControlRequest) -> None:
        if press.action == "start_traffic":
            self._demand.start(press.rate or self._demand.rate)
        elif press.action == "stop_traffic":
            self._demand.stop()
        else:
            self._inject(Fault.parse(press.model_dump(exclude={"rate"})))

    def _inject(self, fault: Fault) -> None:
        fault.check(self._client.scenario.topology)
        satellite, connections = fault.satellite, self._client._connections
        if satellite and fault.action == "kill" and satellite not in self._monitor.snapshot().faults_enabled:
            raise InputError(f"fault calls are off on {satellite}; start it with --enable-faults")
        try:
            self._client.inject(fault)
        except (InputError, ClusterError):
            if fault.action != "kill" or not satellite or connections.cluster.launcher:
                raise
            # The dashboard's container is not given the Docker socket, because that is root on the host.
            # So the daemon is asked to crash itself.
            injector.crash(connections, satellite, _CRASH_S)
            self._back_at_s[satellite] = time.monotonic() + _CRASH_S

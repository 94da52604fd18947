"""What the satellites' processes use over a stretch of time."""

import time
from dataclasses import dataclass

import psutil

from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.client import Client


@dataclass(frozen=True)
class Use:
    """What one daemon uses: the mean over all of them, except for memory, which is the largest."""

    cpu_percent: float  # of one core
    resident_mib: float
    private_mib: float  # without the libraries that all of them share
    control_bytes_per_s: float  # that it puts on its links
    client_cpu_percent: float


class Meter:
    """Measures what the daemons and the client use, from the moment at which it is made."""

    def __init__(self, client: Client) -> None:
        self._connections = client._connections
        self._processes = [psutil.Process(member.pid) for member in self._connections.members.values()]
        self._bytes_before = self._bytes_sent()
        self._before = self._clocks_s()

    def read(self) -> Use:
        elapsed_s, cpu_s, own_cpu_s = (a - b for a, b in zip(self._clocks_s(), self._before, strict=True))
        daemon_s = elapsed_s * len(self._processes)
        memories = [process.memory_full_info() for process in self._processes]
        return Use(
            cpu_percent=100 * cpu_s / daemon_s,
            resident_mib=max(memory.rss for memory in memories) / 2**20,
            private_mib=max(memory.uss for memory in memories) / 2**20,
            control_bytes_per_s=(self._bytes_sent() - self._bytes_before) / daemon_s,
            client_cpu_percent=100 * own_cpu_s / elapsed_s,
        )

    def _clocks_s(self) -> tuple[float, float, float]:
        times = [process.cpu_times() for process in self._processes]
        return time.monotonic(), sum(each.user + each.system for each in times), time.process_time()

    def _bytes_sent(self) -> int:
        answers, failures = self._connections.poll()
        for satellite, cause in failures.items():
            raise ClusterError(f"{satellite} stopped answering during the benchmark: {cause}")
        return sum(answer.bytes_sent for answer in answers.values())

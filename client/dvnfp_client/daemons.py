"""A constellation's local processes: starting, signalling and stopping them.

Each daemon picks its own free port, and stops when its standard input closes. So two constellations
never race for a port, and no daemon outlives its launcher, even one that is killed.
"""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Cluster, Member
from dvnfp.formats.names import CLOUD, plain_names, spoken
from dvnfp.formats.scenario_text import format_scenario
from dvnfp.formats.text import write_text
from dvnfp.scenario import Scenario
from dvnfp_client.errors import ClusterError

_START_S = 60
_START_PER_DAEMON_S = 3
_LINK_UP_S = 2.5
_LINK_UP_SHARE = 0.2  # of the time that they took to load, which shows how busy the machine is
_STOP_S = 5
_BAD_INPUT = 2
_ANY_PORT = "127.0.0.1:0"


class Daemons:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        tls: Path | None,
        functions: Mapping[str, str],
        *,
        metrics: bool,
    ) -> None:
        """`folder` gets each one's log and store."""
        self.members: dict[str, Member] = {}
        self._epoch_s: float | None = None
        self._functions = functions
        self._serves_metrics = metrics
        self._has_orbits = scenario.sky is not None
        self._names = plain_names(scenario.topology)
        self._folder = folder
        self._tls = tls
        self._planner = scenario.planner.name
        self._working_folder = Path.cwd()  # a planner's path may be relative to it
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._killed: set[str] = set()
        write_text(folder / "scenario.toml", format_scenario(scenario))

    @property
    def start_s(self) -> float:
        return _START_S + _START_PER_DAEMON_S * len(self._names)

    @property
    def cluster(self) -> Cluster:
        satellites = {s: member for s, member in self.members.items() if s != CLOUD}
        return Cluster(satellites=satellites, cloud=self.members.get(CLOUD), epoch_s=self._epoch_s)

    def start(self, satellites: Iterable[str] | None = None) -> None:
        """These or all, unless they are running. One that has run before takes its old address and store."""
        starting = [
            s
            for s in (self._names if satellites is None else satellites)
            if s not in self._processes or self._processes[s].poll() is not None
        ]
        began_s = time.time()
        for satellite in starting:
            self._spawn(satellite)
        give_up_s = time.monotonic() + self.start_s
        for satellite in starting:
            self.members[satellite] = self._member(satellite, give_up_s)
        if self._has_orbits and self._epoch_s is None:
            # They will be ready by then, so that a run can begin where its scenario does.
            self._epoch_s = round(time.time() + _LINK_UP_S + (time.time() - began_s) * _LINK_UP_SHARE, 3)
        line = self.cluster.model_dump_json(exclude_none=True).encode() + b"\n"
        for satellite in starting:
            stdin = self._processes[satellite].stdin
            assert stdin
            try:
                stdin.write(line)
            except BrokenPipeError:
                raise self._died(satellite) from None

    def kill(self, satellite: str) -> None:
        self._killed.add(satellite)
        self._processes[satellite].kill()
        self._processes[satellite].wait()

    def signal(self, satellite: str, number: signal.Signals) -> None:
        if self._processes[satellite].poll() is not None:
            raise InputError(f"{spoken(satellite)} is not running")
        self._processes[satellite].send_signal(number)

    def failed(self) -> list[str]:
        """Those that are down, and were not killed on request."""
        return [
            s
            for s, process in self._processes.items()
            if process.poll() is not None and s not in self._killed
        ]

    def check_alive(self) -> None:
        for satellite in self.failed():
            raise self._died(satellite)

    def stop(self) -> None:
        for process in self._processes.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)
        give_up_s = time.monotonic() + _STOP_S
        for process in self._processes.values():
            with process:  # closes its pipes, and reaps it
                try:
                    process.wait(max(0, give_up_s - time.monotonic()))
                except subprocess.TimeoutExpired:
                    process.kill()

    def _spawn(self, satellite: str) -> None:
        name = self._names[satellite]
        # -P: a random.py in the user's folder must not stand in for Python's.
        command = [
            sys.executable,
            "-P",
            "-m",
            "dvnfp_node",
            "--cloud" if satellite == CLOUD else f"--id={satellite}",
            str(self._folder / "scenario.toml"),
        ]
        command += [f"--planner={self._planner}", "--cluster=-", "--enable-faults"]
        command += [f"--store={self._folder / name}.sqlite"]
        command += [f"--tls={self._tls / name}"] if self._tls else []
        command += [f"--function={function}={source}" for function, source in self._functions.items()]
        before = self.members.get(satellite, Member(address=_ANY_PORT, metrics=_ANY_PORT))
        command += [f"--listen={before.address}"]
        command += [f"--metrics={before.metrics}"] if self._serves_metrics else []
        if satellite in self._processes:
            with self._processes.pop(satellite):  # closes its pipes
                self._killed.discard(satellite)
        try:
            with self._log(satellite).open("ab") as log_file:
                # In its own session, Ctrl-C reaches only the launcher, which then stops it in order.
                self._processes[satellite] = process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log_file,
                    bufsize=0,
                    cwd=self._working_folder,
                    start_new_session=True,
                )
        except OSError as error:
            raise ClusterError(f"cannot start {spoken(satellite)}: {error.strerror}") from None
        # Where cores are few, keep each daemon's threads on one: every frame passes through three of them.
        if sys.platform == "linux" and len(cores := sorted(os.sched_getaffinity(0))) < len(self._names):
            with suppress(OSError):
                os.sched_setaffinity(process.pid, {cores[list(self._names).index(satellite) % len(cores)]})

    def _member(self, satellite: str, give_up_s: float) -> Member:
        process = self._processes[satellite]
        assert process.stdout
        poller = select.poll()
        poller.register(process.stdout)
        if not poller.poll(max(0, give_up_s - time.monotonic()) * 1000):
            raise ClusterError(f"{spoken(satellite)} did not start in time")
        if not (addresses := process.stdout.readline().decode().split()):
            raise self._died(satellite)
        return Member(
            address=addresses[0], metrics=addresses[1] if self._serves_metrics else None, pid=process.pid
        )

    def _died(self, satellite: str) -> Exception:
        status = self._processes[satellite].wait()
        last_words = self._log(satellite).read_text(errors="replace").strip().rpartition("\n")[2]
        if status == _BAD_INPUT:
            return InputError(
                f"{spoken(satellite)} refuses to start: {last_words.removeprefix('dvnfp-node: ')}"
            )
        cause = last_words or "its log is empty"
        return ClusterError(f"{spoken(satellite)} exited with status {status} as it started: {cause}")

    def _log(self, satellite: str) -> Path:
        return self._folder / f"{self._names[satellite]}.log"

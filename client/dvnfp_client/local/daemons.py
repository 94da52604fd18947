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
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dvnfp.errors import InputError
from dvnfp.files.text import write_text
from dvnfp.formats.cluster_file import Cluster, Member
from dvnfp.formats.names import CLOUD, plain_names, spoken
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.scenario import Scenario
from dvnfp.vnf_code import VnfCode
from dvnfp_client.errors import ClusterError

_START_S = 60
_START_PER_DAEMON_S = 3
_LINK_UP_S = 2.5
_LINK_UP_SHARE = 0.2  # of the time that they took to load, which shows how busy the machine is
_STOP_S = 5
_BAD_INPUT = 2
_ANY_PORT = "127.0.0.1:0"

_Group = tuple[str, ...]  # the daemons of one process


class Daemons:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        tls: Path | None,
        vnf_code: VnfCode,
        *,
        metrics: bool,
        per_process: int,
        verbose: bool,
    ) -> None:
        """Prepare the daemons, but start none. `folder` gets each one's store, and each process's log."""
        self.members: dict[str, Member] = {}
        self._epoch_s: float | None = None
        self._flags = [*vnf_code.flags, *["--verbose"] * verbose]
        self._serves_metrics = metrics
        self._has_orbits = scenario.sky is not None
        self._names = plain_names(scenario.topology)
        self._folder = folder
        self._tls = tls
        self._planner = scenario.planner.name
        self._working_folder = Path.cwd()  # a planner's path may be relative to it
        self._groups = _groups(scenario, per_process)
        self._group_of = {daemon: group for group in self._groups for daemon in group}
        self._processes: dict[_Group, subprocess.Popen[bytes]] = {}
        self._killed: set[_Group] = set()
        write_text(folder / "scenario.toml", format_scenario(scenario))

    @property
    def start_s(self) -> float:
        return _START_S + _START_PER_DAEMON_S * len(self._names)

    @property
    def cluster(self) -> Cluster:
        satellites = {s: member for s, member in self.members.items() if s != CLOUD}
        return Cluster(satellites=satellites, cloud=self.members.get(CLOUD), epoch_s=self._epoch_s)

    def start(self, satellites: Iterable[str] | None = None) -> None:
        """Start these daemons, or all, unless they run. One that ran before keeps its address and store."""
        groups = self._groups if satellites is None else dict.fromkeys(self._group_of[s] for s in satellites)
        starting = [c for c in groups if c not in self._processes or self._processes[c].poll() is not None]
        began_s = time.time()
        for group in starting:
            self._spawn(group)
        give_up_s = time.monotonic() + self.start_s
        for group in starting:
            self.members |= {daemon: self._member(daemon, give_up_s) for daemon in group}
        if self._has_orbits and self._epoch_s is None:
            # They will be ready by then, so that a run can begin where its scenario does.
            self._epoch_s = round(time.time() + _LINK_UP_S + (time.time() - began_s) * _LINK_UP_SHARE, 3)
        line = self.cluster.model_dump_json(exclude_none=True).encode() + b"\n"
        for group in starting:
            stdin = self._processes[group].stdin
            assert stdin
            try:
                stdin.write(line)
            except BrokenPipeError:
                raise self._died(group) from None

    def kill(self, satellite: str) -> None:
        process = self._own_process(satellite)
        self._killed.add((satellite,))
        process.kill()
        process.wait()

    def terminate(self, satellite: str) -> None:
        """Tell a daemon to drain and exit. This does not wait, so other orders can be taken meanwhile."""
        process = self._own_process(satellite)
        self._killed.add((satellite,))
        process.terminate()

    def signal(self, satellite: str, number: signal.Signals) -> None:
        if (process := self._own_process(satellite)).poll() is not None:
            raise InputError(f"{spoken(satellite)} is not running")
        process.send_signal(number)

    def failed(self) -> list[str]:
        """The daemons that are down, and were not killed on request."""
        down = [group for group, process in self._processes.items() if process.poll() is not None]
        return [daemon for group in down if group not in self._killed for daemon in group]

    def check_alive(self) -> None:
        for daemon in self.failed():
            raise self._died(self._group_of[daemon])

    def stop(self) -> None:
        for process in self._processes.values():
            process.send_signal(signal.SIGINT)  # all are going, so there is nowhere to drain to
            process.send_signal(signal.SIGCONT)
        give_up_s = time.monotonic() + _STOP_S
        for process in self._processes.values():
            with process:  # closes its pipes, and reaps it
                try:
                    process.wait(max(0, give_up_s - time.monotonic()))
                except subprocess.TimeoutExpired:
                    process.kill()

    def _own_process(self, satellite: str) -> subprocess.Popen[bytes]:
        if others := len(group := self._group_of[satellite]) - 1:
            raise InputError(
                f"{satellite} shares its process with {others} more, which the fault would hit too; "
                "start without --per-process, or name it in the scenario's faults"
            )
        return self._processes[group]

    def _own_flags(self, daemon: str) -> list[str]:
        name = self._names[daemon]
        before = self.members.get(daemon, Member(address=_ANY_PORT, metrics=_ANY_PORT))
        return [
            "--cloud" if daemon == CLOUD else f"--id={daemon}",
            f"--listen={before.address}",
            f"--store={self._folder / name}.sqlite",
            *([f"--tls={self._tls / name}"] if self._tls else []),
            *([f"--metrics={before.metrics}"] if self._serves_metrics else []),
        ]

    def _spawn(self, group: _Group) -> None:
        # -P: a random.py in the user's folder must not stand in for Python's.
        command = [sys.executable, "-P", "-m", "dvnfp_node", str(self._folder / "scenario.toml")]
        command += [flag for daemon in group for flag in self._own_flags(daemon)]
        # With --cluster=-, a daemon stops when its standard input closes, so none outlives its launcher.
        command += [f"--planner={self._planner}", "--cluster=-", "--enable-faults"]
        command += self._flags
        if group in self._processes:
            with self._processes.pop(group):  # closes its pipes
                self._killed.discard(group)
        try:
            with self._log(group).open("ab") as log_file:
                # In a group of its own, Ctrl-C reaches only the launcher, which then stops it in order.
                # Not in a session: Linux gives each session as much CPU as all containers together.
                self._processes[group] = process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log_file,
                    bufsize=0,
                    cwd=self._working_folder,
                    process_group=0,
                )
        except OSError as error:
            raise ClusterError(f"cannot start {spoken(group[0])}: {error.strerror}") from None
        # Where cores are few, keep each daemon's threads on one: every frame passes through three of them.
        if sys.platform == "linux" and len(cores := sorted(os.sched_getaffinity(0))) < len(self._groups):
            with suppress(OSError):
                os.sched_setaffinity(process.pid, {cores[self._groups.index(group) % len(cores)]})

    def _member(self, satellite: str, give_up_s: float) -> Member:
        process = self._processes[group := self._group_of[satellite]]
        assert process.stdout
        poller = select.poll()
        poller.register(process.stdout)
        if not poller.poll(max(0, give_up_s - time.monotonic()) * 1000):
            raise ClusterError(f"{spoken(satellite)} did not start in time")
        if not (addresses := process.stdout.readline().decode().split()):
            raise self._died(group)
        return Member(
            address=addresses[0], metrics=addresses[1] if self._serves_metrics else None, pid=process.pid
        )

    def _died(self, group: _Group) -> Exception:
        status = self._processes[group].wait()
        who = f"the process of {group[0]} to {group[-1]}" if group[1:] else spoken(group[0])
        last_line = self._log(group).read_text(errors="replace").strip().rpartition("\n")[2]
        if status == _BAD_INPUT:
            return InputError(f"{who} refuses to start: {last_line.removeprefix('dvnfp-node: ')}")
        cause = last_line or "its log is empty"
        return ClusterError(f"{who} exited with status {status} as it started: {cause}")

    def _log(self, group: _Group) -> Path:
        more = f"+{len(group) - 1}" if group[1:] else ""
        return self._folder / f"{self._names[group[0]]}{more}.log"


def _groups(scenario: Scenario, per_process: int) -> list[_Group]:
    """Group the daemons by process. The cloud, and any satellite that a fault names, has its own."""
    groups: list[list[str]] = []
    alone, filling = {CLOUD, *(fault.satellite for fault in scenario.faults)}, list[str]()
    for daemon in plain_names(scenario.topology):
        if daemon in alone:
            groups.append([daemon])
        elif 0 < len(filling) < per_process:
            filling.append(daemon)
        else:
            groups.append(filling := [daemon])
    return list(map(tuple, groups))

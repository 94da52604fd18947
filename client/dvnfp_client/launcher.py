"""A constellation on this machine: one process a satellite.

Each daemon picks its own free port, and stops when its standard input closes. So two constellations
never race for a port, and no daemon outlives its launcher, even one that is killed.
"""

import json
import os
import select
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from dvnfp.errors import InputError
from dvnfp.formats.cluster_file import Member, format_cluster
from dvnfp.formats.scenario_file import format_scenario
from dvnfp.formats.text import write_text
from dvnfp.planners.registry import load_planner
from dvnfp.scenario import Scenario
from dvnfp_client.connections import Connections
from dvnfp_client.errors import ClusterError, Unreachable
from dvnfp_client.locks import lock
from dvnfp_client.names import plain_names

CLUSTER_FILE = "cluster.json"
DAEMONS_FOLDER = "daemons"

_START_S = 60
_START_PER_DAEMON_S = 3
_STOP_S = 5


@dataclass(frozen=True)
class _Daemon:
    process: subprocess.Popen[bytes]
    log: Path


@contextmanager
def launch(scenario: Scenario, folder: str | Path | None = None) -> Iterator[Path]:
    """Run the scenario's daemons for the length of the block, and give their cluster file once all are ready.

    `folder` gets that file and, under `daemons/`, their logs. By default it is a temporary one.
    """
    load_planner(scenario.planner)  # so that a bad one fails here, once
    with ExitStack() as stack:
        home = Path(folder or stack.enter_context(TemporaryDirectory(prefix="dvnfp-")))
        stack.enter_context(_occupied(home))
        scenario_file = home / DAEMONS_FOLDER / "scenario.toml"
        write_text(scenario_file, format_scenario(scenario))

        arguments = [str(scenario_file.absolute()), f"--planner={scenario.planner.name}", "--cluster=-"]
        daemons: dict[str, _Daemon] = {}
        stack.callback(_stop, daemons)
        for satellite, name in plain_names(scenario.topology.ids).items():
            daemons[satellite] = _spawn(satellite, arguments, home / DAEMONS_FOLDER / f"{name}.log")
        _share_cores(daemons)
        give_up_s = time.monotonic() + _START_S + _START_PER_DAEMON_S * len(daemons)
        members = {satellite: _member(satellite, daemon, give_up_s) for satellite, daemon in daemons.items()}
        cluster = format_cluster(members)
        _introduce(daemons, cluster)

        # Whoever waits for the public file may use it at once, so readiness is polled through another.
        write_text(starting := home / DAEMONS_FOLDER / CLUSTER_FILE, cluster)
        _await_ready(starting, daemons, give_up_s)
        stack.callback((home / CLUSTER_FILE).unlink, missing_ok=True)
        starting.replace(home / CLUSTER_FILE)
        yield home / CLUSTER_FILE


@contextmanager
def _occupied(home: Path) -> Iterator[None]:
    if (home / CLUSTER_FILE).exists() and not (home / DAEMONS_FOLDER).exists():
        raise InputError(f"{home / CLUSTER_FILE}: it is not from an earlier start here; name another folder")
    try:
        (home / DAEMONS_FOLDER).mkdir(parents=True, exist_ok=True)
        lock_file = (home / DAEMONS_FOLDER / "lock").open("w")
    except OSError as error:
        raise InputError(f"{home}: cannot write there: {error.strerror}") from None
    with lock_file:
        lock(lock_file, f"{home}: a constellation is already running there")
        (home / CLUSTER_FILE).unlink(missing_ok=True)  # left by a launcher that was killed
        yield


def _spawn(satellite: str, arguments: list[str], log: Path) -> _Daemon:
    # -P: a random.py in the user's folder must not stand in for Python's.
    command = [sys.executable, "-P", "-m", "dvnfp_node", f"--id={satellite}", *arguments]
    try:
        with log.open("ab") as log_file:
            # In its own session, Ctrl-C reaches only the launcher, which then stops it in order.
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log_file,
                bufsize=0,
                start_new_session=True,
            )
    except OSError as error:
        raise ClusterError(f"cannot start {satellite}: {error.strerror}") from None
    return _Daemon(process, log)


def _share_cores(daemons: Mapping[str, _Daemon]) -> None:
    """Where cores are few, keep each daemon's threads on one: every frame passes through three of them."""
    if sys.platform == "linux" and len(cores := os.sched_getaffinity(0)) < len(daemons):
        for daemon, core in zip(daemons.values(), cycle(cores)):
            with suppress(OSError):
                os.sched_setaffinity(daemon.process.pid, {core})


def _member(satellite: str, daemon: _Daemon, give_up_s: float) -> Member:
    assert daemon.process.stdout
    poller = select.poll()
    poller.register(daemon.process.stdout)
    if not poller.poll(max(0, give_up_s - time.monotonic()) * 1000):
        raise ClusterError(f"{satellite} did not start in time")
    if not (address := daemon.process.stdout.readline().decode().strip()):
        raise _died(satellite, daemon)
    return Member(address=address, pid=daemon.process.pid)


def _introduce(daemons: Mapping[str, _Daemon], cluster: str) -> None:
    line = json.dumps(json.loads(cluster)).encode() + b"\n"
    for satellite, daemon in daemons.items():
        assert daemon.process.stdin
        try:
            daemon.process.stdin.write(line)
        except BrokenPipeError:
            raise _died(satellite, daemon) from None


def _await_ready(cluster_file: Path, daemons: Mapping[str, _Daemon], give_up_s: float) -> None:
    """They are asked one at a time, since asking takes CPU from those that are still starting."""
    waiting = deque(daemons)
    with closing(Connections(cluster_file)) as connections:
        while waiting:
            with suppress(Unreachable):
                if connections.poll([waiting[0]])[0][waiting[0]].ready:
                    waiting.popleft()
                    continue
            for satellite, daemon in daemons.items():
                if daemon.process.poll() is not None:
                    raise _died(satellite, daemon)
            if time.monotonic() > give_up_s:
                raise ClusterError(f"{waiting[0]} was not ready in time")
            time.sleep(0.1)


def _died(satellite: str, daemon: _Daemon) -> ClusterError:
    status = daemon.process.wait()
    last_words = daemon.log.read_text(errors="replace").strip().rpartition("\n")[2]
    return ClusterError(
        f"{satellite} exited with status {status} as it started: {last_words or 'its log is empty'}"
    )


def _stop(daemons: Mapping[str, _Daemon]) -> None:
    for daemon in daemons.values():
        daemon.process.terminate()
    give_up_s = time.monotonic() + _STOP_S
    for daemon in daemons.values():
        with daemon.process as process:  # closes its pipes, and reaps it
            try:
                process.wait(max(0, give_up_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()

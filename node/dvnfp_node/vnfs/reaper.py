"""The reaper: a small parent for each process of a VNF, which sets its limits and leaves nothing behind.

When its socket to the daemon closes, it ends the process and removes its cgroup. The socket closes however
the daemon dies, so that works after a SIGKILL too. Orphans become the reaper's own children, so none escapes.

Starting Python for each reaper would cost more than a small VNF has reserved, so one process is started for
the VNF, and forks a reaper whenever the daemon asks.
"""

import ctypes
import marshal
import os
import resource
import select
import signal
import socket
import sys
import time
from contextlib import suppress

_BECOME_SUBREAPER = 36  # PR_SET_CHILD_SUBREAPER
_GRACE_S = 1  # between SIGTERM and SIGKILL: time for `docker run` to pass the first on
_NICENESS = 10  # the daemons' control messages come first
_TRIES = 50  # at joining or removing a cgroup, which the VNF's other processes do at the same time
_CANNOT_START = 126  # as the shell has it

# For each cgroup, its folder and then what to write in its files: at once, and when the daemon says so.
Cgroups = list[tuple[str, dict[str, str], dict[str, str]]]


def main() -> None:
    """Fork a reaper for each of the daemon's orders, until its socket closes.

    Each order is four descriptors: the three standard ones, and the reaper's socket.
    """
    daemon, cores = socket.socket(fileno=int(sys.argv[1])), list(map(int, sys.argv[2:]))
    os.nice(_NICENESS)
    if sys.platform == "linux":
        # The daemon's own cores and scheduling policy are no good for a VNF.
        with suppress(OSError):
            os.sched_setaffinity(0, cores)
        if os.sched_getscheduler(0) == os.SCHED_BATCH:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so no reaper has to be waited for
    while descriptors := socket.recv_fds(daemon, 1, 4)[1]:
        with suppress(OSError):  # the daemon sees its descriptors close
            if not os.fork():
                try:
                    daemon.close()
                    for standard, descriptor in enumerate(descriptors[:3]):
                        os.dup2(descriptor, standard)
                        os.close(descriptor)
                    _reap(descriptors[3])
                finally:
                    os._exit(0)
        for descriptor in descriptors:
            os.close(descriptor)
    with suppress(ChildProcessError):
        os.wait()  # for them all


def _reap(daemon: int) -> None:
    os.set_inheritable(daemon, False)
    with open(daemon, "rb", buffering=0, closefd=False) as orders:
        command, environment, cgroups, data_bytes = marshal.load(orders)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_BECOME_SUBREAPER, 1, 0, 0, 0)
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, lambda *_: None)
    kills_before = _kills_for_memory(cgroups)
    started, starting = os.pipe()  # an exec closes it
    if not (child := os.fork()):
        _exec_limited(command, environment, cgroups, data_bytes)
    for descriptor in 0, 1, starting:
        os.close(descriptor)
    os.read(started, 1)

    status = _attend(child, daemon, signals, cgroups)
    _end_all(child)
    was_out_of_memory = _kills_for_memory(cgroups) > kills_before
    _remove(cgroups)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    with suppress(OSError):
        os.write(daemon, marshal.dumps((status, was_out_of_memory, used.ru_utime + used.ru_stime)))


def _exec_limited(command: list[str], environment: dict[str, str], cgroups: Cgroups, data_bytes: int) -> None:
    try:
        os.setpgid(0, 0)
        for folder, settings, _ in cgroups:
            _join(folder, settings)
        if data_bytes:
            resource.setrlimit(resource.RLIMIT_DATA, (data_bytes, data_bytes))
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execve(command[0], command, os.environ | environment)
    except (OSError, ValueError) as error:
        print(f"it could not be started: {error}", file=sys.stderr, flush=True)
    os._exit(_CANNOT_START)


def _attend(child: int, daemon: int, signals: int, cgroups: Cgroups) -> int:
    """Wait until the child has ended, and return its status.

    A byte from the daemon throttles the child. The closing of that socket, or a signal, ends it.
    """
    poller, kill_at_s = select.poll(), None
    for descriptor in daemon, signals:
        poller.register(descriptor, select.POLLIN)
    while True:
        ended, status = os.waitpid(-1, os.WNOHANG)
        if ended == child:
            return os.waitstatus_to_exitcode(status)
        if kill_at_s is not None and time.monotonic() >= kill_at_s:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
        for descriptor, _ in poller.poll(0 if ended else None if kill_at_s is None else 50):
            said = b""
            with suppress(OSError):
                said = os.read(descriptor, 64)
            if descriptor == daemon and said:
                for folder, _, throttle in cgroups:
                    with suppress(OSError):
                        _write(folder, throttle)
            elif kill_at_s is None and (descriptor == daemon or said != bytes([signal.SIGCHLD]) * len(said)):
                poller.unregister(daemon)
                with suppress(OSError):
                    os.killpg(child, signal.SIGTERM)
                kill_at_s = time.monotonic() + _GRACE_S


def _end_all(child: int) -> None:
    with suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    try:
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for orphan in _children():
                    with suppress(OSError):
                        os.kill(orphan, signal.SIGKILL)
                time.sleep(0.005)
    except ChildProcessError:
        return


def _children() -> list[int]:
    """The ids of this process's children. Each keeps its id until it is waited for, so none is another's."""
    stats = {int(pid): _read(f"/proc/{pid}/stat") for pid in os.listdir("/proc") if pid.isdigit()}
    return [pid for pid, stat in stats.items() if stat.rpartition(")")[2].split()[1:2] == [str(os.getpid())]]


def _join(folder: str, settings: dict[str, str]) -> None:
    for tries_left in reversed(range(_TRIES)):
        try:
            os.makedirs(folder, exist_ok=True)
            _write(folder, settings | {"cgroup.procs": str(os.getpid())})
            return
        except OSError:
            if not tries_left:
                raise


def _remove(cgroups: Cgroups) -> None:
    """Remove the cgroups. One that still has processes is left to their reaper."""
    for folder, _, _ in cgroups:
        for _ in range(_TRIES):
            with suppress(OSError):
                os.rmdir(folder)
            if not os.path.exists(folder) or _read(f"{folder}/cgroup.procs"):
                break
            time.sleep(0.01)


def _kills_for_memory(cgroups: Cgroups) -> int:
    files = (
        f"{folder}/{name}" for folder, _, _ in cgroups for name in ("memory.events", "memory.oom_control")
    )
    lines = (line.split() for file in files for line in _read(file).splitlines())
    return sum(int(count) for event, count in lines if event == "oom_kill")


def _write(folder: str, settings: dict[str, str]) -> None:
    for name, value in settings.items():
        path = f"{folder}/{name}"
        if "sw" not in name or os.path.exists(path):  # not every kernel counts swap
            with open(path, "w") as file:
                file.write(value)


def _read(path: str) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read()
    except OSError:
        return ""


if __name__ == "__main__":
    main()

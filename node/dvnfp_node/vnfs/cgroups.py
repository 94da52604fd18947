"""Where this daemon may make cgroups, which is only ever beneath its own, and what to write in them."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dvnfp_node.vnfs.reaper import Cgroups

_CONTROLLERS = {"cpu", "memory"}
_DAEMONS = "dvnfp-daemons"  # under v2, a cgroup that shares out resources may have no process of its own
_PERIOD_US = 100_000  # the kernel's default
_LEAST_QUOTA_US, _LONGEST_PERIOD_US = 1000, 1_000_000  # the kernel's limits
_TRIES = 5  # at emptying a cgroup in which other daemons are just starting


@dataclass(frozen=True)
class Hierarchy:
    version: int
    cpu: Path
    memory: Path

    def limiting(self, name: str, cores: float, memory_bytes: int) -> Cgroups:
        period_us = round(min(_LONGEST_PERIOD_US, max(_PERIOD_US, _LEAST_QUOTA_US / (cores or 1e-9))))
        quota_us, most = max(_LEAST_QUOTA_US, round(cores * period_us)), str(memory_bytes)
        if self.version == 2:
            memory = {"memory.max": most, "memory.swap.max": "0"}
            return [(str(self.cpu / name), memory, {"cpu.max": f"{quota_us} {period_us}"})]
        memory = {"memory.limit_in_bytes": most, "memory.memsw.limit_in_bytes": most}
        cpu = {"cpu.cfs_period_us": str(period_us), "cpu.cfs_quota_us": str(quota_us)}
        return [(str(self.memory / name), memory, {}), (str(self.cpu / name), {}, cpu)]


def find_hierarchy(head_pid: int, proc: Path = Path("/proc")) -> Hierarchy | None:
    """Where this daemon can make cgroups that limit CPU and memory, or None if it cannot.

    `head_pid` is this process, or its launcher. No process is moved but that one and its descendants.
    """
    with suppress(OSError):
        own = _own_cgroups(proc)
        if own.keys() >= _CONTROLLERS and all(os.access(own[name], os.W_OK) for name in _CONTROLLERS):
            return Hierarchy(1, own["cpu"], own["memory"])
        if unified := own.get(""):
            unified = unified.parent if unified.name == _DAEMONS else unified
            return Hierarchy(2, unified, unified) if _shares_out(unified, head_pid, proc) else None
    return None


def _own_cgroups(proc: Path) -> dict[str, Path]:
    """The folders of this process's cgroups, by controller. That of v2 is under the empty name."""
    paths: dict[str, Path] = {}
    for line in (proc / "self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        paths |= dict.fromkeys(controllers.split(","), Path(path))
    own = {}
    for line in (proc / "self/mountinfo").read_text(errors="surrogateescape").splitlines():
        mount, _, filesystem = line.partition(" - ")
        (root, point), (kind, *_, options) = map(_unescaped, mount.split()[3:5]), filesystem.split()
        controllers_here = {"cgroup": options.split(","), "cgroup2": [""]}.get(kind, [])
        for name in paths.keys() & controllers_here:
            if paths[name].is_relative_to(root) and ".." not in paths[name].parts:
                own[name] = point / paths[name].relative_to(root)
    return own


def _unescaped(field: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field))


def _shares_out(folder: Path, head_pid: int, proc: Path) -> bool:
    """Whether cgroups made in this one have both controllers, if need be after it is set up for that."""

    def lists_both(name: str) -> bool:
        return set((folder / name).read_text().replace("+", "").split()) >= _CONTROLLERS

    if not (os.access(folder, os.W_OK) and lists_both("cgroup.controllers")):
        return False
    for _ in range(_TRIES):
        if lists_both("cgroup.subtree_control"):
            return True
        members = [int(pid) for pid in (folder / "cgroup.procs").read_text().split()]
        if not all(_descends(pid, head_pid, proc) for pid in members):
            return False
        with suppress(OSError):
            (folder / _DAEMONS).mkdir(exist_ok=True)
            for pid in members:
                (folder / _DAEMONS / "cgroup.procs").write_text(str(pid))
            (folder / "cgroup.subtree_control").write_text("+cpu +memory")
    return False


def _descends(pid: int, ancestor: int, proc: Path) -> bool:
    while pid not in (0, ancestor):
        try:
            pid = int((proc / f"{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()[1])
        except OSError:
            return True  # it has ended
    return pid == ancestor

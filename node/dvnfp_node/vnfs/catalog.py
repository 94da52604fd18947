"""What this daemon can run for a VNF, and what a reservation comes to on its machine."""

import os
import re
import secrets
import subprocess
import sys

from dvnfp.errors import InputError, suggestion
from dvnfp.functions import BUILT_IN
from dvnfp.model.request import Vnf
from dvnfp.vnf_code import Kind, VnfCode, first_word
from dvnfp_node.runtime.configuration import Configuration
from dvnfp_node.vnfs.cgroups import find_hierarchy
from dvnfp_node.vnfs.process import Limits, VnfFailed, VnfProcesses
from dvnfp_node.vnfs.worker import LOAD_S, Worker

SHELL = "/bin/sh"

_INTERPRETER_BYTES = 32 << 20  # Python with our worker and its largest batch, on top of a reservation


class Catalog:
    def __init__(self, configuration: Configuration, kinds: dict[str, Kind]) -> None:
        self.code = code = configuration.vnf_code
        self._kinds = (
            dict.fromkeys(BUILT_IN, Kind.FUNCTION) | kinds | dict.fromkeys(code.programs, Kind.PROGRAM)
        )
        # A launcher keeps each daemon to one core, which is not meant for its VNFs.
        head_pid = os.getpid() if configuration.cluster else os.getppid()
        on_linux = sys.platform == "linux"
        self._cores = sorted(os.sched_getaffinity(head_pid) if on_linux else range(os.cpu_count() or 1))
        most_cpus = max(s.cpu_millicores for s in configuration.scenario.topology.satellites) / 1000
        self.cpu_scale = code.cpu_scale or len(self._cores) / max(most_cpus, len(self._cores))
        has_limits = any(map(self._is_limited, self._kinds.values()))
        self._hierarchy = hierarchy = find_hierarchy(head_pid) if has_limits else None
        self.mechanism = f"cgroup v{hierarchy.version}" if hierarchy else "rlimit" if has_limits else "none"

    @classmethod
    async def load(cls, configuration: Configuration) -> "Catalog":
        """Make the catalog of a daemon's functions, classes and programs.

        Raises `InputError` if a user's function does not load, or a program is not there.
        """
        _check_programs(configuration.vnf_code)
        if not (functions := dict(configuration.vnf_code.functions)):
            return cls(configuration, {})
        try:
            worker = await Worker.start(VnfProcesses("--function", Limits()))
            try:
                kinds = await worker.order("describe", functions, allowed_s=LOAD_S)
            finally:
                worker.end()
                await worker.process.failure()
        except VnfFailed as error:
            raise InputError(
                f"{'' if str(error).startswith('function') else '--function: '}{error}"
            ) from None
        return cls(configuration, {name: Kind(kind) for name, kind in kinds.items()})

    def kind_of(self, vnf: Vnf) -> Kind | None:
        return self._kinds.get(name_of(vnf))

    def has_state(self, vnf: Vnf) -> bool:
        return self.kind_of(vnf) in (Kind.CLASS, Kind.PROGRAM)

    def hint_for(self, vnf: Vnf) -> str:
        """The tail of a message about a function that this daemon lacks: a like name, or all that it has."""
        return suggestion(name_of(vnf), self._kinds) or f"; it has {', '.join(self._kinds)}"

    def cores_for(self, vnf: Vnf) -> float:
        return vnf.cpu_millicores / 1000 * self.cpu_scale

    def limits_for(self, vnf: Vnf) -> Limits:
        kind = self._kinds[name_of(vnf)]
        if not self._is_limited(kind):
            return Limits(cores=self._cores)
        memory_bytes = vnf.memory_mb * 10**6 + (0 if kind is Kind.PROGRAM else _INTERPRETER_BYTES)
        if self._hierarchy is None:
            return Limits(memory_mb=vnf.memory_mb, data_bytes=max(1, memory_bytes), cores=self._cores)
        name = f"dvnfp-{os.getpid()}-{secrets.token_hex(4)}"
        cgroups = self._hierarchy.limiting(name, self.cores_for(vnf), memory_bytes)
        return Limits(memory_mb=vnf.memory_mb, cgroups=cgroups, cores=self._cores)

    def _is_limited(self, kind: Kind) -> bool:
        return kind is not Kind.FUNCTION or self.code.limit_functions


def name_of(vnf: Vnf) -> str:
    return vnf.function.partition(":")[0]


def argument_of(vnf: Vnf) -> str:
    return vnf.function.partition(":")[2]


def _check_programs(code: VnfCode) -> None:
    """Raise `InputError` if a program's command is not there.

    Only its first word is checked, and only if the shell would take that as it stands.
    """
    for name, command in code.programs.items():
        if re.fullmatch(r"[\w./][\w./+-]*", word := first_word(command)):
            look = [SHELL, "-c", 'command -v "$0"', word]
            if subprocess.run(look, stdout=subprocess.DEVNULL, check=False).returncode:
                raise InputError(f"program {name!r}: there is no command {word}")

"""The processes of one VNF, which share its limits. Each runs under a reaper."""

import asyncio
import logging
import marshal
import os
import signal
import socket
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from dvnfp_node.vnfs import reaper

log = logging.getLogger(__name__)

_LAST_WORDS_BYTES = 300


class VnfFailed(Exception):
    """Why, in a line for the ends of a stream."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    memory_mb: int | None = None  # as it was reserved, if it is enforced
    cgroups: reaper.Cgroups = field(default_factory=list)
    data_bytes: int = 0  # for each process, where there are no cgroups
    cores: list[int] = field(default_factory=list)  # that it may run on

    @property
    def exceeded(self) -> str:
        if self.memory_mb is None:
            return "it ran out of memory"
        return f"it exceeded the {self.memory_mb:,} MB of memory that it reserved"


class VnfProcesses:
    def __init__(self, name: str, limits: Limits) -> None:
        self.name = name
        self.limits = limits
        self.running: set[VnfProcess] = set()
        self.ended_cpu_s = 0.0
        self._cpu_s = 0.0

    async def start(self, command: list[str], environment: Mapping[str, str] = {}) -> "VnfProcess":
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                try:
                    limits = self.limits
                    ours.sendall(marshal.dumps((command, limits.cgroups, limits.data_bytes, limits.cores)))
                    process = await asyncio.create_subprocess_exec(
                        *(sys.executable, "-I", "-S", reaper.__file__, str(theirs.fileno())),
                        stdin=PIPE,
                        stdout=PIPE,
                        stderr=PIPE,
                        env={**os.environ, **environment},
                        pass_fds=[theirs.fileno()],
                        process_group=0,  # so that it outlives whatever ends the daemon's
                    )
                except BaseException:
                    ours.close()
                    raise
        except (OSError, ValueError) as error:
            raise VnfFailed(f"no process could be started for it: {error}") from None
        return VnfProcess(self, process, ours)

    def end(self) -> None:
        for process in self.running:
            process.end()

    def usage(self) -> tuple[float, int]:
        """CPU seconds so far, and bytes of memory now. It is slow, and may be called on another thread."""
        import psutil  # a daemon that is never asked does not pay for it

        cpu_s, memory_bytes = self.ended_cpu_s, 0
        for each in list(self.running):
            with suppress(psutil.Error):
                for process in psutil.Process(each.pid).children(recursive=True):
                    cpu_s += sum(process.cpu_times()[:4])
                    memory_bytes += process.memory_info().rss
        self._cpu_s = max(self._cpu_s, cpu_s)  # one that is just ending is counted nowhere
        return self._cpu_s, memory_bytes


class VnfProcess:
    def __init__(self, group: VnfProcesses, process: Process, to_reaper: socket.socket) -> None:
        assert process.stdin
        assert process.stdout
        self.stdin, self.stdout, self.pid = process.stdin, process.stdout, process.pid
        self._group, self._process, self._to_reaper = group, process, to_reaper
        to_reaper.setblocking(False)
        group.running.add(self)
        self._ending = asyncio.create_task(self._attend())

    @property
    def has_ended(self) -> bool:
        return self._ending.done()

    def throttle(self) -> None:
        """Hold it to its CPU from now on."""
        with suppress(OSError):
            self._to_reaper.send(b"!")

    def end(self) -> None:
        self.stdin.close()
        with suppress(OSError):
            self._to_reaper.shutdown(socket.SHUT_WR)

    async def failure(self) -> str:
        """Wait until it and its children have ended. Empty if that was with status 0."""
        return await asyncio.shield(self._ending)

    async def _attend(self) -> str:
        with self._to_reaper:
            last_words = await self._log_its_errors()
            status, was_out_of_memory, cpu_s = None, False, 0
            with suppress(OSError, EOFError):
                status, was_out_of_memory, cpu_s = marshal.loads(self._to_reaper.recv(256))
        self._group.running.discard(self)
        self._group.ended_cpu_s += cpu_s
        limits = self._group.limits
        if was_out_of_memory or status == 0:
            return limits.exceeded * was_out_of_memory
        how = f"with status {status}" if status and status > 0 else f"by {_signal_name(status)}"
        hint = f" (its memory is limited to {limits.memory_mb:,} MB)" if limits.data_bytes else ""
        return f"its process ended {how}{hint}{f': {last_words}' if last_words else ''}"

    async def _log_its_errors(self) -> str:
        """Until the reaper has gone, which is the last to close them. Returns the last line."""
        assert self._process.stderr
        last = ""
        while said := await self._process.stderr.read(1 << 16):
            if text := said.decode(errors="replace").strip():
                log.info("%s: %s", self._group.name, text)
                last = text.rpartition("\n")[2]
        return "".join(filter(str.isprintable, last))[-_LAST_WORDS_BYTES:]


def _signal_name(status: int | None) -> str:
    with suppress(ValueError):
        return signal.Signals(-(status or 0)).name
    return "a signal"

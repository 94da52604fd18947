"""The processes of one VNF, which share its limits. Each runs under a reaper."""

import asyncio
import io
import logging
import marshal
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from dvnfp_node.vnfs import reaper

log = logging.getLogger(__name__)

_LAST_WORDS_BYTES = 300
_IDLE_S = 1  # for which the reapers' parent stays without any, so that starting it costs little of the time


class VnfFailed(Exception):
    """A VNF's code or process has failed. The message says why, in a line for the ends of a stream."""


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
        self._spawner: tuple[subprocess.Popen[bytes], socket.socket] | None = None  # the reapers' parent
        self._retiring: asyncio.TimerHandle | None = None

    async def start(self, command: list[str], environment: Mapping[str, str] = {}) -> "VnfProcess":
        order = marshal.dumps((command, dict(environment), self.limits.cgroups, self.limits.data_bytes))
        try:
            with ExitStack() as theirs, ExitStack() as ours:
                to_reaper, reapers_end = socket.socketpair()
                ours.enter_context(to_reaper).sendall(order)
                given, kept = [], []
                for our_end, mode in (1, "wb"), (0, "rb"), (0, "rb"):
                    ends = os.pipe()
                    given.append(ends[1 - our_end])
                    theirs.callback(os.close, given[-1])
                    kept.append(ours.enter_context(io.FileIO(ends[our_end], mode)))
                socket.send_fds(self._parent(), [b"!"], [*given, theirs.enter_context(reapers_end).fileno()])
                stdin, stdout, stderr = await _writer(kept[0]), await _reader(kept[1]), await _reader(kept[2])
                ours.pop_all()
            return VnfProcess(self, to_reaper, stdin, stdout, stderr)
        except (OSError, ValueError) as error:
            raise VnfFailed(f"no process could be started for it: {error}") from None
        finally:
            self.retire_when_idle()

    def end(self) -> None:
        for process in self.running:
            process.interrupt()

    def retire_when_idle(self) -> None:
        if self._retiring:
            self._retiring.cancel()
        self._retiring = (
            None if self.running else asyncio.get_running_loop().call_later(_IDLE_S, self._retire)
        )

    def usage(self) -> tuple[float, int]:
        """CPU seconds so far, and bytes of memory now. It is slow, and may be called on another thread."""
        import psutil  # a daemon that is never asked does not pay for it

        cpu_s, memory_bytes = self.ended_cpu_s, 0
        reapers = []
        with suppress(psutil.Error):
            reapers = psutil.Process(spawner[0].pid).children() if (spawner := self._spawner) else []
        for each in reapers:
            with suppress(psutil.Error):
                for process in each.children(recursive=True):
                    cpu_s += sum(process.cpu_times()[:4])
                    memory_bytes += process.memory_info().rss
        self._cpu_s = max(self._cpu_s, cpu_s)  # one that is just ending is counted nowhere
        return self._cpu_s, memory_bytes

    def _parent(self) -> socket.socket:
        """The socket on which the reapers' parent takes orders. That process is started if need be."""
        if self._spawner and self._spawner[0].poll() is not None:
            self._retire()
        if self._spawner is None:
            ours, theirs = socket.socketpair()
            ours.setblocking(False)
            with theirs:
                arguments = map(str, (theirs.fileno(), *self.limits.cores))
                process = subprocess.Popen(
                    [sys.executable, "-I", "-S", reaper.__file__, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    process_group=0,  # so that it outlives whatever ends the daemon's
                )
            self._spawner = process, ours
        return self._spawner[1]

    def _retire(self) -> None:
        if self._spawner:
            (process, orders), self._spawner = self._spawner, None
            orders.close()
            threading.Thread(target=process.wait, daemon=True).start()


class _Output(NamedTuple):
    reader: asyncio.StreamReader
    transport: asyncio.BaseTransport


async def _reader(pipe: io.FileIO) -> _Output:
    reader, loop = asyncio.StreamReader(), asyncio.get_running_loop()
    return _Output(
        reader, (await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(reader), pipe))[0]
    )


async def _writer(pipe: io.FileIO) -> asyncio.StreamWriter:
    loop, protocol = asyncio.get_running_loop(), asyncio.StreamReaderProtocol(asyncio.StreamReader())
    transport, _ = await loop.connect_write_pipe(lambda: protocol, pipe)
    return asyncio.StreamWriter(transport, protocol, None, loop)


class VnfProcess:
    def __init__(
        self,
        group: VnfProcesses,
        to_reaper: socket.socket,
        stdin: asyncio.StreamWriter,
        stdout: _Output,
        stderr: _Output,
    ) -> None:
        self.stdin, (self.stdout, self._stdout_pipe), self._stderr = stdin, stdout, stderr.reader
        self._group, self._to_reaper = group, to_reaper
        to_reaper.setblocking(False)
        group.running.add(self)
        self._ending = asyncio.create_task(self._attend())

    @property
    def has_ended(self) -> bool:
        return self._ending.done()

    def throttle(self) -> None:
        """Hold the process to its reserved CPU from now on."""
        with suppress(OSError):
            self._to_reaper.send(b"!")

    def end(self) -> None:
        """End the process and close its output, for a reader who wants no more of it."""
        self.interrupt()
        self._stdout_pipe.close()

    def interrupt(self) -> None:
        self.stdin.close()
        with suppress(OSError):
            self._to_reaper.shutdown(socket.SHUT_WR)

    async def failure(self) -> str:
        """Wait until the process and its children have ended. Returns why it failed, or "" if it did not."""
        return await asyncio.shield(self._ending)

    async def _attend(self) -> str:
        with self._to_reaper:
            last_words = await self._log_its_errors()
            status, was_out_of_memory, cpu_s = None, False, 0
            with suppress(OSError, EOFError):
                status, was_out_of_memory, cpu_s = marshal.loads(self._to_reaper.recv(256))
        self._group.running.discard(self)
        self._group.retire_when_idle()
        self._group.ended_cpu_s += cpu_s
        limits = self._group.limits
        if was_out_of_memory or status == 0:
            return limits.exceeded * was_out_of_memory
        how = f"with status {status}" if status and status > 0 else f"by {_signal_name(status)}"
        hint = f" (its memory is limited to {limits.memory_mb:,} MB)" if limits.data_bytes else ""
        return f"its process ended {how}{hint}{f': {last_words}' if last_words else ''}"

    async def _log_its_errors(self) -> str:
        """Log the process's standard error, and return its last line.

        This lasts until the reaper has gone, which is the last to close that pipe.
        """
        last = ""
        while said := await self._stderr.read(1 << 16):
            if text := said.decode(errors="replace").strip():
                log.info("%s: %s", self._group.name, text)
                last = text.rpartition("\n")[2]
        return "".join(filter(str.isprintable, last))[-_LAST_WORDS_BYTES:]


def _signal_name(status: int | None) -> str:
    with suppress(ValueError):
        return signal.Signals(-(status or 0)).name
    return "a signal"

"""Whoever runs the process. With `--cluster -`, that is the launcher, at the other end of its pipes."""

import asyncio
import ctypes
import signal
import sys
from collections.abc import Awaitable, Callable, Iterable

from dvnfp.errors import InputError, located
from dvnfp.files.text import parse_json
from dvnfp.formats.cluster_file import Cluster, parse_cluster

_SIGNAL_ON_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG


class Supervisor:
    def __init__(self, daemons: Iterable[str]) -> None:
        self.before_stopping: list[Callable[[], Awaitable[None]]] = []  # on SIGTERM, side by side
        self._lines = dict.fromkeys(daemons, "")
        self._all_listen = asyncio.Event()
        self._cluster = asyncio.get_running_loop().create_future()

    async def cluster_for(self, daemon: str, *addresses: str) -> Cluster:
        """Say where a daemon listens, and wait for the cluster. It comes once every daemon has said so."""
        self._lines[daemon] = " ".join(addresses)
        if all(self._lines.values()):
            self._all_listen.set()
        cluster: Cluster = await asyncio.shield(self._cluster)
        return cluster

    async def attend(self) -> None:
        """Print the daemons' addresses, read the cluster from the launcher, and return when that has gone."""
        await self._all_listen.wait()
        print(*self._lines.values(), sep="\n", file=sys.__stdout__, flush=True)
        reader = await _standard_input()
        if line := await reader.readline():
            with located("standard input"):
                self._cluster.set_result(parse_cluster(parse_json(line.decode(errors="replace"))))
            await reader.read()


async def _standard_input() -> asyncio.StreamReader:
    """A reader of standard input, which closes however the launcher dies."""
    if sys.platform == "linux":
        # A paused daemon would not see its input close, so the launcher's death continues it.
        ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGCONT)
    reader = asyncio.StreamReader(limit=1 << 26)
    try:
        await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(reader), sys.stdin
        )
    except ValueError:
        raise InputError("--cluster -: standard input must be a pipe") from None
    return reader

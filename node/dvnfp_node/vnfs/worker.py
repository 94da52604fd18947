"""The daemon's side of a process that runs a Python function or class: `worker_main.py`."""

import asyncio
import marshal
import sys
from typing import Any

from dvnfp_node.vnfs.process import VnfFailed, VnfProcess, VnfProcesses
from dvnfp_node.vnfs.worker_main import OUT_OF_MEMORY, SIZE

LOAD_S = 60  # for a user's imports and constructor, which may load a model


class Worker:
    """A process that runs a function or a class, one order at a time.

    An order that is cancelled, or that takes too long, ends the process.
    """

    def __init__(self, group: VnfProcesses, process: VnfProcess) -> None:
        self.process = process
        self._group = group
        self._was_ended = False

    @classmethod
    async def start(cls, group: VnfProcesses) -> "Worker":
        # -P: a random.py in the user's folder must not stand in for Python's.
        return cls(group, await group.start([sys.executable, "-P", "-m", "dvnfp_node.vnfs.worker_main"]))

    @property
    def has_ended(self) -> bool:
        return self._was_ended or self.process.has_ended

    def end(self) -> None:
        self._was_ended = True
        self.process.end()

    async def order(self, method: str, *arguments: Any, allowed_s: float) -> Any:
        """Have the process run a method of `worker_main.Orders`, and return the result.

        Raises `VnfFailed`.
        """
        order, stdout = marshal.dumps((method, *arguments)), self.process.stdout
        try:
            async with asyncio.timeout(allowed_s):
                try:
                    self.process.stdin.write(SIZE.pack(len(order)) + order)
                    answer = await stdout.readexactly(*SIZE.unpack(await stdout.readexactly(SIZE.size)))
                except asyncio.IncompleteReadError:
                    raise VnfFailed(await self.failure()) from None
        except BaseException as error:
            self.end()
            if isinstance(error, TimeoutError):
                raise VnfFailed(f"it was stopped after {allowed_s:.3g} s") from None
            raise
        result, complaint = marshal.loads(answer)
        if complaint:
            raise VnfFailed(complaint)
        return result

    async def failure(self) -> str:
        """Wait until the process has ended, and return why it did."""
        failure = await self.process.failure() or "its process ended with status 0"
        is_for_memory = failure.startswith(f"its process ended with status {OUT_OF_MEMORY}")
        return self._group.limits.exceeded if is_for_memory else failure

"""A daemon's processes for running functions. Each starts when it is first needed."""

import asyncio
import os
import signal
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Mapping
from contextlib import suppress

from dvnfp.errors import InputError
from dvnfp.limits import MAX_RUNNING_FUNCTIONS
from dvnfp_node.data import worker


class FunctionFailed(Exception):
    pass


class Workers:
    def __init__(self, registered: Mapping[str, str]) -> None:
        self._registered = registered
        self._turns = asyncio.Semaphore(MAX_RUNNING_FUNCTIONS)
        self._idle: list[Process] = []

    async def __aenter__(self) -> "Workers":
        """Raises `InputError` if a user's function does not load."""
        if self._registered:
            try:
                process, complaint = await self._start()
            except FunctionFailed as error:
                raise InputError(f"--function: {error}") from None
            if complaint:
                await _end(process)
                raise InputError(complaint)
            self._idle.append(process)
        return self

    async def __aexit__(self, *_: object) -> None:
        for process in self._idle:
            await _end(process)

    async def run(self, function: str, payload: bytes, allowed_s: float) -> bytes:
        async with self._turns:
            self._idle = [process for process in self._idle if process.returncode is None]
            process, text = self._idle.pop() if self._idle else (await self._start())[0], function.encode()
            assert process.stdin
            try:
                process.stdin.write(worker.ORDER.pack(allowed_s, len(text), len(payload)) + text + payload)
                async with asyncio.timeout(allowed_s):
                    worked, body = await _answer(process)
            except BaseException as error:
                await _end(process)
                if isinstance(error, TimeoutError):
                    raise FunctionFailed(f"it was stopped after {allowed_s:.3g} s") from None
                raise
            self._idle.append(process)
        if not worked:
            raise FunctionFailed(body.decode())
        return body

    async def _start(self) -> tuple[Process, str]:
        """With what is wrong with the first function that it could not load, if any."""
        flags = [f"{name}={source}" for name, source in self._registered.items()]
        try:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", worker.__name__, *flags, stdin=PIPE, stdout=PIPE, process_group=0
            )
        except OSError as error:
            raise FunctionFailed(f"no process could be started for it: {error.strerror}") from None
        try:
            return process, (await _answer(process))[1].decode()
        except BaseException:
            await _end(process)
            raise


async def _answer(process: Process) -> tuple[bool, bytes]:
    assert process.stdout
    try:
        worked, size_bytes = worker.ANSWER.unpack(await process.stdout.readexactly(worker.ANSWER.size))
        return worked, await process.stdout.readexactly(size_bytes)
    except asyncio.IncompleteReadError:
        raise FunctionFailed(f"its process ended with status {await process.wait()}") from None


async def _end(process: Process) -> None:
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with whatever its function has started
    # Not for long: waiting also waits for its pipes, which a function's own child may have.
    with suppress(TimeoutError):
        await asyncio.wait_for(process.wait(), 1)

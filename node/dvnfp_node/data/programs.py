"""A VNF that is a program. Each stream has a process of its own, which cannot move."""

import asyncio
from contextlib import suppress

from dvnfp.limits import MAX_PAYLOAD_BYTES
from dvnfp.model.request import Vnf
from dvnfp.protocol.entry import Claim
from dvnfp.streams import BATCH_BYTES, Batch
from dvnfp_node.data.instance import MOVED, Passage
from dvnfp_node.data.stateful import Progress, StatefulInstance
from dvnfp_node.runtime.tasks import Background, race
from dvnfp_node.vnfs.catalog import SHELL, Catalog, argument_of, name_of
from dvnfp_node.vnfs.process import VnfFailed, VnfProcess

_CANNOT_GO_ON = "and a program cannot go on in mid-stream"


class ProgramInstance(StatefulInstance):
    def __init__(self, claim: Claim, gateway: str, vnf: Vnf, catalog: Catalog) -> None:
        super().__init__(claim, gateway, vnf, catalog)
        self._running: dict[Progress, asyncio.Task[VnfProcess]] = {}
        self._background = Background()

    async def apply(self, payload: bytes) -> bytes:
        process, output = await self._start(), bytearray()
        try:
            process.stdin.write(payload)
            process.stdin.close()
            while piece := await process.stdout.read(BATCH_BYTES):
                if len(output := output + piece) > MAX_PAYLOAD_BYTES:
                    raise VnfFailed(f"it gave more than {MAX_PAYLOAD_BYTES:,} bytes; send a stream")
            if failure := await process.failure():
                raise VnfFailed(MOVED if self.is_over else failure)
        finally:
            process.end()
        return bytes(output)

    async def stop(self) -> None:
        for progress in self._streams.values():
            if not progress.output.is_ended:
                progress.fail(f"{MOVED}, {_CANNOT_GO_ON}")
        await super().stop()

    def _why_it_cannot_begin(self, first: Batch) -> str:
        return f"it has moved or its satellite has restarted, {_CANNOT_GO_ON}" if first.first else ""

    async def _feed(self, passage: Passage, progress: Progress, batch: Batch) -> None:
        if progress not in self._running:
            self._running[progress] = starting = self._background.start(self._start())
            self._background.start(self._attend(starting, passage, progress))
        stdin = (await asyncio.shield(self._running[progress])).stdin
        with suppress(ConnectionError):  # it has read all that it wants, as `head` does
            await stdin.drain()
        batch = batch.starting_at(progress.next)
        if not stdin.is_closing():
            stdin.write(b"".join(filter(None, batch.messages)))
        progress.next, progress.has_all_input = batch.next, progress.has_all_input or batch.is_last
        if batch.is_last:
            stdin.close()

    async def _attend(self, starting: asyncio.Task[VnfProcess], passage: Passage, progress: Progress) -> None:
        """Read the output of a stream's process, and end that process when the stream is over.

        This lasts as long as the stream, through any interruptions.
        """
        with suppress(VnfFailed):  # whoever feeds it is told too
            process = await starting
            try:
                await race(
                    _read(process, passage, progress), progress.changes.until(lambda: progress.failure)
                )
            finally:
                process.end()
        await progress.changes.until(lambda: progress.failure)
        del self._running[progress]

    async def _start(self) -> VnfProcess:
        environment = {
            "DVNFP_ARGUMENT": argument_of(self.vnf),
            "DVNFP_CPU_CORES": f"{self._catalog.cores_for(self.vnf):.3f}",
            "DVNFP_MEMORY_BYTES": str(self.vnf.memory_mb * 10**6),
        }
        command = self._catalog.code.programs[name_of(self.vnf)]
        process = await self.processes.start([SHELL, "-c", command], environment)
        process.throttle()
        return process


async def _read(process: VnfProcess, passage: Passage, progress: Progress) -> None:
    output, unfinished = progress.output, b""
    while True:
        await progress.changes.until(lambda: output.memory_bytes < passage.window_bytes)
        if not (piece := await process.stdout.read(BATCH_BYTES)):
            break
        messages = [piece]
        if passage.header.lines and len(unfinished) + len(piece) < MAX_PAYLOAD_BYTES - BATCH_BYTES:
            *lines, unfinished = (unfinished + piece).split(b"\n")
            messages = [line + b"\n" for line in lines]
        elif unfinished:
            messages, unfinished = [unfinished + piece], b""
        for message in messages:
            output.add(message)
        progress.changes.notify()
    if unfinished:
        output.add(unfinished)
    if failure := await process.failure():
        progress.fail(failure)
    else:
        output.end()
        progress.changes.notify()

"""One VNF of one chain, at the daemon that runs it: what all kinds share, and plain functions."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple, TypeVar

from dvnfp.limits import MAX_OVERRUN_S
from dvnfp.model.request import Vnf
from dvnfp.protocol.entry import Claim
from dvnfp.streams import Batch, Messages
from dvnfp_node.data.errors import Interrupted
from dvnfp_node.data.pipe import Acknowledgements, Pipe
from dvnfp_node.vnfs.catalog import Catalog, argument_of, name_of
from dvnfp_node.vnfs.process import VnfFailed, VnfProcesses
from dvnfp_node.vnfs.worker import LOAD_S, Worker
from dvnfp_proto.v1 import data_pb2 as pb

T = TypeVar("T")

MOVED = "its placement has ended or moved"


class Passage(NamedTuple):
    """One stream's way through a VNF."""

    header: pb.StreamHeader
    inlet: Pipe
    outlet: Pipe
    upstream: Acknowledgements
    downstream: Acknowledgements  # the same as upstream, unless the VNF has state
    window_bytes: int  # for the output that it keeps


class Instance:
    """One running VNF of one chain.

    Its methods raise `VnfFailed`. A message stays in it for at least the VNF's computing time.
    """

    def __init__(self, claim: Claim, gateway: str, vnf: Vnf, catalog: Catalog) -> None:
        self.claim, self.vnf = claim, vnf
        self.gateway = gateway  # in the cloud, who holds the claim
        self.held_s = time.monotonic()  # when its claim was last known to be held
        self.is_over = False
        self.processes = VnfProcesses(f"{vnf.function!r} in {claim.key.id!r}", catalog.limits_for(vnf))
        self._catalog = catalog
        self._compute_s = vnf.compute_us / 1e6

    async def apply(self, payload: bytes) -> bytes | None:
        """Run the VNF on a lone payload. Returns the result, or None if the VNF drops the payload."""
        raise NotImplementedError

    async def serve(self, passage: Passage) -> None:
        """Pass one stream through the VNF, until this is cancelled or raises."""
        raise NotImplementedError

    def close(self, token: str, failure: str) -> None:
        """Let go of the stream with that token, which will not be taken up again."""

    def forget_streams(self, left_before_s: float) -> None:
        """Forget the streams that were interrupted before that time, and have not been taken up again."""

    async def stop(self) -> None:
        """End the VNF's processes, because its span has ended."""
        self.is_over = True
        self.processes.end()


class PythonInstance(Instance):
    """A function or a class. Its one process starts with its first data, and takes one batch at a time."""

    def __init__(self, claim: Claim, gateway: str, vnf: Vnf, catalog: Catalog) -> None:
        super().__init__(claim, gateway, vnf, catalog)
        self._worker: Worker | None = None
        self._turn = asyncio.Lock()

    async def _in_turn(self, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Run `work` once no other work of this instance is running, and return its result.

        Once begun, it goes on if the caller is cancelled: a move must not leave a batch half done.
        """

        def pass_the_turn(task: asyncio.Task[T]) -> None:
            self._turn.release()
            if not task.cancelled():
                task.exception()  # its caller may have gone

        await self._turn.acquire()
        self._working = task = asyncio.create_task(work())
        task.add_done_callback(pass_the_turn)
        return await asyncio.shield(task)

    async def _call(self, messages: Messages, saved: bytes | None = None) -> tuple[Messages, str]:
        """Run the VNF's code on messages. Call this only within `_in_turn`.

        Returns the results for the first few of them; and if it has failed on the next, why.
        """
        if self.is_over:
            raise Interrupted(MOVED)
        if not messages:
            return [], ""
        if self._worker is None or self._worker.has_ended:
            self._worker = None
            self._worker = await self._started(saved)
        return await self._worker.order("call", messages, allowed_s=self._compute_s + MAX_OVERRUN_S)  # type: ignore[no-any-return]

    async def _started(self, saved: bytes | None) -> Worker:
        name, worker = name_of(self.vnf), await Worker.start(self.processes)
        try:
            source = self._catalog.code.functions.get(name)
            await worker.order("start", name, source, argument_of(self.vnf), saved, allowed_s=LOAD_S)
        except BaseException:
            worker.end()
            raise
        worker.process.throttle()  # not before, or a small VNF would take seconds to import Python's own
        return worker


class FunctionInstance(PythonInstance):
    async def apply(self, payload: bytes) -> bytes | None:
        results, complaint = await self._in_turn(lambda: self._call([payload]))
        if complaint:
            raise VnfFailed(complaint)
        return results[0]

    async def serve(self, passage: Passage) -> None:
        while True:
            batch = await passage.inlet.take()
            await self._pass(batch, passage.outlet, time.monotonic() + self._compute_s)

    async def stop(self) -> None:
        await self._in_turn(super().stop)  # or a message that it has begun would fail, and not be sent again

    async def _pass(self, batch: Batch, outlet: Pipe, due_s: float) -> None:
        while True:
            results, complaint = await self._in_turn(lambda: self._call(batch.messages))  # noqa: B023
            is_whole = len(results) == len(batch.messages)
            await outlet.put(
                done := Batch(batch.origin, batch.first, results, batch.is_last and is_whole), due_s
            )
            if complaint:
                raise VnfFailed(complaint)
            if is_whole:
                return
            batch = batch.starting_at(done.next)

"""A VNF that is a class. All the data of its chain passes through one object, which can move."""

from dvnfp.limits import MAX_OVERRUN_S, MAX_STATE_BYTES
from dvnfp.model.request import Vnf
from dvnfp.protocol.entry import Claim
from dvnfp.streams import Batch, Messages
from dvnfp_node.data.instance import Passage, PythonInstance
from dvnfp_node.data.stateful import Progress, StatefulInstance
from dvnfp_node.vnfs.catalog import Catalog
from dvnfp_node.vnfs.process import VnfFailed
from dvnfp_proto.stream_codec import decode_batch, encode_batch
from dvnfp_proto.v1 import data_pb2 as pb


class ClassInstance(StatefulInstance, PythonInstance):
    """A VNF that is a class, with its one object.

    A loss of its state fails every stream that had begun, and else the next data. It then starts anew.
    """

    def __init__(self, claim: Claim, gateway: str, vnf: Vnf, catalog: Catalog, state: pb.State) -> None:
        super().__init__(claim, gateway, vnf, catalog)
        self._saved = state.saved if state.HasField("saved") else None  # while it has no process
        self._untold = self._loss = state.loss
        for wire in state.streams:
            self._streams[wire.token] = progress = Progress(wire.origin, wire.next, decode_batch(wire.output))
            progress.failure = wire.failure

    @property
    def has_something_to_move(self) -> bool:
        return not self.was_taken and bool(self._worker or self._saved is not None)

    async def apply(self, payload: bytes) -> bytes | None:
        async def work() -> tuple[Messages, str]:
            return ([], self._tell_loss()) if self._untold else await self._call_object([payload])

        results, complaint = await self._in_turn(work)
        if complaint:
            raise VnfFailed(complaint)
        return results[0]

    async def serve(self, passage: Passage) -> None:
        try:
            await super().serve(passage)
        except VnfFailed as error:
            if str(error) == self._untold:
                self._tell_loss()
            raise

    async def stop(self) -> None:
        """Save the object's state and end its process. What is saved is kept for a later span to take."""

        async def work() -> None:
            self.is_over = True
            if worker := self._worker:
                try:
                    self._saved = await worker.order("save", allowed_s=MAX_OVERRUN_S)
                except VnfFailed as error:
                    self._lose(str(error))
                self._worker = None
                worker.end()

        await self._in_turn(work)

    async def take_state(self) -> pb.State:
        self.was_taken = True
        await self.stop()
        if (size_bytes := len(self._saved or b"")) > MAX_STATE_BYTES:
            return lost(f"it had {size_bytes:,} bytes to move, and the most is {MAX_STATE_BYTES:,}")
        state = pb.State(saved=self._saved, loss=self._untold)
        for token, p in sorted(self._streams.items(), key=lambda stream: stream[1].output.memory_bytes):
            if (size_bytes := size_bytes + p.output.memory_bytes) > MAX_STATE_BYTES:
                self.close(token, "more of its output was under way than could move with it")
            output = encode_batch(p.output.whole)
            state.streams.add(token=token, origin=p.origin, next=p.next, output=output, failure=p.failure)
        return state

    async def go_on_under(self, claim: Claim, gateway: str) -> None:
        async def work() -> None:
            self.claim, self.gateway, self.is_over = claim, gateway, False

        await self._in_turn(work)

    def _why_it_cannot_begin(self, first: Batch) -> str:
        return (
            (self._loss or "it no longer knows how far the stream had come") if first.first else self._untold
        )

    async def _feed(self, passage: Passage, progress: Progress, batch: Batch) -> None:
        async def work() -> None:
            rest = batch.starting_at(progress.next)
            results, complaint = ([], "") if progress.failure else await self._call_object(rest.messages)
            for result in results:
                if result is not None:
                    progress.output.add(result)
            progress.next += len(results)
            if complaint:
                progress.fail(complaint)
            elif rest.is_last and len(results) == len(rest.messages) and not progress.failure:
                progress.next, progress.has_all_input = rest.next, True
                progress.output.end()
            progress.changes.notify()

        # Its streams share the chain's bandwidth, and so one window, which is small enough to move.
        share_bytes = passage.window_bytes / max(1, sum(bool(p.passages) for p in self._streams.values()))
        await progress.changes.until(lambda: progress.output.memory_bytes < share_bytes)
        await self._in_turn(work)

    async def _call_object(self, messages: Messages) -> tuple[Messages, str]:
        try:
            if self._worker and self._worker.has_ended:
                raise VnfFailed(await self._worker.failure())
            answer = await self._call(messages, self._saved)
        except VnfFailed as error:
            if self._worker is None and self._saved is None:
                return [], str(error)  # it could not be made, and so had none
            self._lose(str(error))
            return [], self._tell_loss()
        self._saved = None if self._worker else self._saved
        return answer

    def _lose(self, cause: str) -> None:
        self._worker, self._saved = None, None
        self._untold = self._loss = lost(cause).loss
        for progress in self._streams.values():
            if not progress.output.is_ended:
                progress.fail(self._loss)

    def _tell_loss(self) -> str:
        self._untold = ""
        return self._loss


def lost(cause: str) -> pb.State:
    return pb.State(loss=f"its state was lost: {cause}")

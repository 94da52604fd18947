"""One stream's way through one daemon: from the crossing that brings it here to the one that takes it on.

Each step of the itinerary is a task, with a pipe before it and a pipe after. A step's delay is the time that
a batch waits in the pipe after it, so many are under way at once, and a full pipe holds back what is before
it. A lone payload is a stream of one message, which collects a stamp at each step.
"""

import asyncio
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from dvnfp.formats.names import spoken
from dvnfp.limits import MAX_SEND_S
from dvnfp.model.itinerary import Action, Step
from dvnfp.streams import BATCH_BYTES, Batch, window_bytes
from dvnfp_node.data.errors import Closed, Interrupted, Undeliverable
from dvnfp_node.data.instance import Instance, Passage
from dvnfp_node.data.parcel import Parcel, common_us, daemon_after
from dvnfp_node.data.path import DataPath
from dvnfp_node.data.pipe import Acknowledgements, Pipe
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_node.vnfs.process import VnfFailed
from dvnfp_proto.v1 import data_pb2 as pb

_DEFAULT_TIMEOUT_S = 60  # of a lone payload
_WAY_BACK_S = 0.05  # that each daemon keeps of a lone payload's time, to say where it ran out
_CHECK_EVERY_S = 0.25
_CLOSING_S = 5  # for which a stream that is over goes on alone, to bring that news to its receiver
_REST_OF_THE_WAY_US = 400_000  # that a VNF's kept output allows for: the paper's deadline for a whole chain

_Stage = Coroutine[Any, Any, None]


class Leg:
    def __init__(self, path: DataPath, parcel: Parcel, header: pb.StreamHeader | None = None) -> None:
        """`header` is the stream's, or None for a lone payload."""
        self.acknowledgements = Acknowledgements()  # for whoever feeds it
        self.receipt: pb.Receipt | None = None  # how it ended, also for whoever feeds it
        self._path, self._station, self._parcel, self._header = path, path.station, parcel, header
        self._steps = steps = parcel.steps
        self._stamps: list[pb.Stamp] = []
        self._instances: list[Instance] = []
        self._is_closing = False
        self._deadline = asyncio.timeout(None)
        self._inlet = self._pipe_after(steps[0]) if parcel.done else self._pipe_after(None)

    async def carry_payload(self, payload: bytes, sent_us: int, timeout_s: float | None) -> pb.Receipt:
        timeout_s = min(_DEFAULT_TIMEOUT_S if timeout_s is None else timeout_s, MAX_SEND_S)
        self._deadline = asyncio.timeout(timeout_s - min(_WAY_BACK_S, timeout_s / 10))
        await self._run(Batch("", 0, [payload], is_last=True), sent_us)
        assert self.receipt is not None
        return self.receipt

    @contextmanager
    def carrying_stream(self) -> Iterator[None]:
        """Carry the stream for as long as the block lasts.

        A stream that is over goes on a little longer, since its receiver may have yet to hear.
        """
        running = self._path.background.start(self._run(None, 0))
        try:
            yield
        finally:
            if self._is_closing:
                asyncio.get_running_loop().call_later(_CLOSING_S, running.cancel)
            else:
                running.cancel()

    async def put(self, batch: Batch, sent_us: int) -> None:
        """Take in a batch that was sent at `sent_us`, and hold it for the rest of its link's delay.

        As for control messages, the real journey is a part of that delay and not on top of it.
        """
        try:
            delay_us = self._delay_us(self._steps[0]) if self._parcel.done else 0
        except Interrupted as error:
            self._fail(error)
            return
        await self._inlet.put(batch, time.monotonic() + min(delay_us, sent_us + delay_us - common_us()) / 1e6)

    def close(self, failure: str) -> None:
        self._inlet.close(Closed(failure))
        self._is_closing = True
        self.conclude(pb.Receipt(failure=failure))

    def conclude(self, receipt: pb.Receipt) -> None:
        if self.receipt is None:
            self.receipt = pb.Receipt(stamps=self._stamps)
            self.receipt.MergeFrom(receipt)
            self.acknowledgements.changes.notify()

    async def _run(self, payload: Batch | None, sent_us: int) -> None:
        with self._path.chains.using(self._parcel.claim.key) as self._chain:
            self._chain.rates_kbps = self._parcel.request.bandwidth_kbps
            try:
                async with self._deadline:
                    if payload:
                        await self.put(payload, sent_us)
                    if self.receipt is None or self._is_closing:
                        await race(*self._stages(), self._keep_checking())
            except (Undeliverable, TimeoutError) as error:
                self._fail(error)
            finally:
                if self._header is not None and self.receipt is not None and not self.receipt.interrupted:
                    self._wind_up(self._header.token, self.receipt.failure)

    def _fail(self, error: Exception) -> None:
        if self.receipt is None:
            cause = str(error) or f"its time ran out at {spoken(self._station.daemon)}"
            self._path.note_failure(
                self._parcel.claim.key, "payload" if self._header is None else "stream", cause
            )
            self.conclude(pb.Receipt(failure=cause, interrupted=isinstance(error, Interrupted)))

    def _wind_up(self, token: str, failure: str) -> None:
        """Tell the stream's VNFs and receivers here that it will not be taken up again."""
        for instance in self._instances:
            instance.close(token, failure)
        if self._steps[-1].action is Action.DOWNLINK:
            self._chain.receivers.close(token, failure, self._path.timing.stream_resume_us / 1e6)

    def _stages(self) -> Iterator[_Stage]:
        """The leg's coroutines: one for each step, and one that hands the data on.

        Each goes on until it is cancelled or raises. One returns only when the leg has its receipt.
        """
        inlet, acknowledgements, last = self._inlet, self.acknowledgements, self._steps[-1]
        for step in self._steps[bool(self._parcel.done) :]:
            outlet = self._pipe_after(None if step.changes_hands else step)
            if step.vnf is None or self._parcel.probe or not self._parcel.request.vnfs[step.vnf].function:
                yield self._closing(self._cross(step, inlet, outlet), outlet)
            elif self._header is None:
                yield self._compute_payload(step, inlet, outlet)
            else:
                upstream = acknowledgements
                if self._path.catalog.has_state(self._parcel.request.vnfs[step.vnf]):
                    acknowledgements = Acknowledgements()
                room_bytes = window_bytes(
                    self._parcel.request.bandwidth_kbps[step.vnf + 1], _REST_OF_THE_WAY_US
                )
                passage = Passage(self._header, inlet, outlet, upstream, acknowledgements, room_bytes)
                yield self._closing(self._compute_stream(step, passage), outlet)
            inlet = outlet
        if self._header is None:
            yield self._finish_payload(last, inlet)
        else:
            yield self._finish_stream(self._header, last, inlet, acknowledgements)

    async def _closing(self, stage: _Stage, outlet: Pipe) -> None:
        """Run a stage. If the stream ends or fails for good there, pass that news both ways."""
        try:
            await stage
        except Closed as closed:
            outlet.close(closed)
        except Undeliverable as error:
            if self._header is None or isinstance(error, Interrupted):
                raise
            self._is_closing = True
            self._fail(error)
            outlet.close(Closed(str(error)))
        await forever()

    async def _cross(self, step: Step, inlet: Pipe, outlet: Pipe) -> None:
        """Carry batches over a link or a ground link, or through a VNF that runs no code.

        The next daemon emulates a link's delay.
        """
        rates_kbps = self._parcel.request.bandwidth_kbps
        pacer = None if step.edge is None else self._chain.pacer(step.edge, rates_kbps[step.edge])
        while True:
            batch = await inlet.take(min(pacer.piece_bytes, BATCH_BYTES) if pacer else BATCH_BYTES)
            self._check(step)
            if pacer and batch.size_bytes:
                await pacer.carry(batch.size_bytes, inlet.ready_s, self._deadline.when())
            await outlet.put(
                batch, 0 if step.changes_hands else time.monotonic() + self._delay_us(step) / 1e6
            )

    async def _compute_payload(self, step: Step, inlet: Pipe, outlet: Pipe) -> None:
        """Pass a lone payload through a VNF.

        A function's own time is a part of its VNF's computing time, unless it takes longer.
        """
        (payload,), due_s = (await inlet.take()).messages, time.monotonic() + self._delay_us(step) / 1e6
        with self._running(step) as instance:
            result = await instance.apply(payload or b"")
        if result is not None:
            await outlet.put(Batch("", 0, [result], is_last=True), due_s)
            await forever()
        await asyncio.sleep(due_s - time.monotonic())
        self._on_done(step, Batch("", 0, [None]))
        self.conclude(pb.Receipt(dropped=True))

    async def _compute_stream(self, step: Step, passage: Passage) -> None:
        with self._running(step) as instance:
            await instance.serve(passage)

    @contextmanager
    def _running(self, step: Step) -> Iterator[Instance]:
        assert step.vnf is not None
        self._check(step)
        try:
            self._instances.append(instance := self._path.chains.instance_for(self._parcel, step.vnf))
            yield instance
        except VnfFailed as error:
            function = self._parcel.request.vnfs[step.vnf].function
            raise Undeliverable(f"VNF {step.vnf + 1}, {function!r} at {step.end}: {error}") from None

    async def _finish_payload(self, step: Step, pipe: Pipe) -> None:
        payload, parcel = (await pipe.take()).messages[0] or b"", self._parcel
        if step.action is Action.DOWNLINK:
            ticket = "" if parcel.probe else self._path.uncollected.keep(parcel.claim.key, payload)
            self.conclude(pb.Receipt(ticket=ticket))
        else:
            wire, left_s = parcel.encoded_for_next(), (self._deadline.when() or 0) - time.monotonic()
            wire.payload = payload
            self.conclude(await self._station.neighbours.forward_payload(daemon_after(step), wire, left_s))

    async def _finish_stream(
        self, header: pb.StreamHeader, step: Step, pipe: Pipe, acknowledgements: Acknowledgements
    ) -> None:
        if step.action is Action.DOWNLINK:
            patience_s = self._path.timing.stream_resume_us / 1e6
            await self._chain.receivers.deliver(header, pipe, acknowledgements, patience_s)
        else:
            opening, neighbours = (
                pb.StreamFrame(header=header, parcel=self._parcel.encoded_for_next()),
                self._station.neighbours,
            )
            self.conclude(
                await neighbours.forward_stream(daemon_after(step), opening, pipe, acknowledgements)
            )

    async def _keep_checking(self) -> None:
        """Check at intervals that the leg's links are up and its claim is held. Raises `Interrupted` if not.

        A frozen neighbour would hold a call for ever, and a stream may be idle when its span ends.
        """
        while True:
            await asyncio.sleep(_CHECK_EVERY_S)
            if self._header is not None:
                for step in self._steps:
                    self._check(step)
            elif len(self._stamps) < len(self._steps):
                step = self._steps[len(self._stamps)]  # a lone payload does not mind what is behind it
                (self._station.check_link if step.changes_hands else self._check)(step)

    def _check(self, step: Step) -> None:
        self._station.check_link(step)
        self._station.check_held(self._parcel.claim, step)

    def _delay_us(self, step: Step) -> int:
        if step.vnf is not None:
            return self._parcel.request.vnfs[step.vnf].compute_us
        return self._station.delay_us(self._parcel.request, step) * self._path.emulates_delay

    def _pipe_after(self, step: Step | None) -> Pipe:
        """Make the pipe that follows a step, if there is one.

        The step is done when a batch leaves the pipe.
        """
        rate_kbps = max(self._parcel.request.bandwidth_kbps)
        if step is None:
            return Pipe(window_bytes(rate_kbps, 0))
        compute_us = 0 if step.vnf is None else self._parcel.request.vnfs[step.vnf].compute_us
        return Pipe(window_bytes(rate_kbps, compute_us), partial(self._on_done, step))

    def _on_done(self, step: Step, batch: Batch) -> None:
        if step.changes_hands:
            self._check(step)
        self._path.steps_done[step.action] += len(batch.messages)
        self._path.bytes_done[step.action] += batch.size_bytes
        self._chain.entered_bytes += batch.size_bytes * (step.action is Action.UPLINK)
        self._chain.delivered_bytes += batch.size_bytes * (step.action is Action.DOWNLINK)
        if self._header is None:
            self._stamps.append(
                pb.Stamp(
                    action=pb.Action.Value(f"ACTION_{step.action.name}"),
                    place=step.end,
                    function="" if step.vnf is None else self._parcel.request.vnfs[step.vnf].function,
                    elapsed_us=common_us() - self._parcel.entered_us,
                    size_bytes=batch.size_bytes,
                )
            )

"""The receiving end of a stream. It follows the egress, and skips what comes a second time."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import grpc

from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.timing import Timing
from dvnfp.streams import ACKNOWLEDGE_EVERY_S, BATCH_BYTES, Batch
from dvnfp.traffic.reports import Report
from dvnfp_client.remote.connections import Connections
from dvnfp_client.remote.delivery import DeliveryError, check_stream_refusal
from dvnfp_client.remote.locator import Locator, Spans, cancelling
from dvnfp_proto.stream_codec import decode_batch
from dvnfp_proto.v1 import data_pb2 as pb

_READ_AHEAD_BYTES = 4 * BATCH_BYTES
_GOODBYE_S = 1  # how long a receiver that gives up waits for the egress to hear of it
_WAKE_S = 0.5  # a signal that lands on another thread does not wake this one


class Receiver:
    """Receives one stream from a chain's egress, wherever that moves.

    One thread reads from the egress, gRPC's thread acknowledges, and the caller's takes the messages.
    """

    def __init__(
        self, connections: Connections, locator: Locator, timing: Timing, header: pb.StreamHeader
    ) -> None:
        self._connections, self._locator, self._header = connections, locator, header
        self._patience_s = timing.stream_resume_us / 1e6
        self._spans = Spans(
            locator, RequestKey(header.run, header.id), "receive from", timing.stream_down_us / 1e6
        )
        self._first = self._spans.next()
        self._changed = threading.Condition(threading.Lock())
        self._batches: deque[Batch] = deque()
        self._origin = ""
        self._read = self._taken = 0  # the numbers of the next messages to read, and for the user to take
        self._attempt = 0  # counts the calls; the writer of an earlier one stops
        self._has_given_up = False
        self._is_closed = False
        self._error: Exception | None = None

    def messages(self, on_end: Callable[[], object] = lambda: None) -> Generator[bytes, None, None]:
        with closing(self.batches(on_end)) as batches:
            for batch in batches:
                yield from batch

    def batches(self, on_end: Callable[[], object] = lambda: None) -> Generator[list[bytes], None, None]:
        """The stream's messages in batches. Each batch is acknowledged when the next is asked for."""
        threading.Thread(target=self._follow, daemon=True).start()
        is_whole = False
        try:
            while not is_whole:
                batch = self._next_batch()
                yield [message for message in batch.messages if message is not None]
                with self._changed:
                    self._batches.popleft()
                    self._taken, is_whole = batch.next, batch.is_last
                    self._changed.notify_all()
            on_end()
        finally:
            self.leave(is_whole=is_whole)

    def give_up(self) -> None:
        """Abandon the stream, from any thread. The sender is told, and `messages` raises."""
        with self._changed:
            self._has_given_up, self._spans.is_wanted = True, False
            self._changed.notify_all()

    def _next_batch(self) -> Batch:
        with self._changed:
            while not (self._batches or self._is_closed or self._has_given_up):
                self._changed.wait(_WAKE_S)
            if self._has_given_up or not self._batches:
                raise self._error or self._failed("it was closed before its end")
            return self._batches[0]

    def leave(self, *, is_whole: bool = False) -> None:
        """Stop receiving, and wait a moment for the egress to be told.

        If the stream `is_whole`, first wait until the sender has heard so, or it would send the end again.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed, self._patience_s if is_whole else 0)
        self.give_up()
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed, _GOODBYE_S)

    def _follow(self) -> None:
        try:
            report = self._first
            while not (self._call(report) or self._has_given_up):
                report = self._spans.next()
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._is_closed = True
                self._changed.notify_all()

    def _call(self, report: Report) -> bool:
        """Read from the egress for the length of one call. Returns whether the stream has been closed."""
        egress = report.decision.spans[-1].placement.egress
        call = self._connections.data_stubs[egress].Receive(self._requests(self._attempt))
        call.add_callback(self._notify)
        try:
            with cancelling(call, lambda: self._locator.has_left_egress(report)):
                for frame in call:
                    if frame.close.failure:
                        raise self._failed(frame.close.failure)
                    if frame.HasField("close"):
                        return True
                    self._header.token = frame.header.token or self._header.token
                    with self._changed:
                        self._add(decode_batch(frame.batch))
                        self._changed.wait_for(lambda: self._has_room() or not call.is_active())
        except grpc.RpcError as error:
            check_stream_refusal(error, egress)
            if error.code() is grpc.StatusCode.ABORTED and not self._locator.has_moved(report):
                raise self._failed(error.details() or "") from None
        finally:
            with self._changed:
                self._attempt += 1
                self._changed.notify_all()
        return False

    def _add(self, batch: Batch) -> None:
        if batch.first > self._read:
            raise self._failed(f"messages {self._read:,} to {batch.first - 1:,} did not come")
        self._origin = batch.origin  # the egress sees that it stays the same
        if batch.next > self._read:
            self._batches.append(batch.starting_at(self._read))
            self._read = batch.next
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._has_given_up or sum(batch.memory_bytes for batch in self._batches) < _READ_AHEAD_BYTES

    def _notify(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _requests(self, attempt: int) -> Iterator[pb.ReceiveRequest]:
        def has_news() -> bool:
            return self._taken > told or self._has_given_up or attempt != self._attempt

        yield pb.ReceiveRequest(header=self._header, origin=self._origin, next=(told := self._taken))
        while True:
            with self._changed:
                self._changed.wait_for(has_news)
            if attempt != self._attempt:
                return
            failure = "its receiver has given up" if self._has_given_up else ""
            yield pb.ReceiveRequest(next=(told := self._taken), failure=failure)
            if failure:
                return
            time.sleep(ACKNOWLEDGE_EVERY_S)

    def _failed(self, cause: str) -> DeliveryError:
        return DeliveryError(f"the stream in {self._header.id!r} has failed: {cause}")

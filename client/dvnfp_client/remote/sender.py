"""The sending end of a stream. It keeps each message until that is acknowledged, and so outlives a move."""

import secrets
import threading
import time
from collections.abc import Iterable, Iterator

import grpc

from dvnfp.errors import InputError
from dvnfp.limits import MAX_PAYLOAD_BYTES
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.timing import Timing
from dvnfp.streams import Batch, Unacknowledged, window_bytes
from dvnfp.traffic.reports import Report
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.connections import Connections
from dvnfp_client.remote.delivery import DeliveryError, check_stream_refusal
from dvnfp_client.remote.locator import Locator, Spans, cancelling
from dvnfp_client.remote.merger import Call
from dvnfp_proto.failures import describe
from dvnfp_proto.stream_codec import encode_batch
from dvnfp_proto.v1 import data_pb2 as pb

# A write costs each daemon on the way far more than a message does. So after one, messages gather this long.
_GATHER_S = 0.005
_GATHERED_BYTES = 32 << 10  # which are worth a write at once
_GOODBYE_S = 1  # how long a sender that gives up waits to hear of a receiver, and to tell it
_GIVEN_UP = "its sender has given up"
_SOUND_S = 1  # a call that lasts this long shows that the way works


class Sender:
    """Sends one stream into a chain's ingress, wherever that moves.

    One thread takes the user's messages, gRPC's thread writes them, and the caller's hears the feedback.
    """

    def __init__(
        self, connections: Connections, locator: Locator, timing: Timing, header: pb.StreamHeader
    ) -> None:
        header.token = secrets.token_hex(16)
        self._connections, self._locator, self._header = connections, locator, header
        self._patience_s = timing.stream_resume_us / 1e6
        self._spans = Spans(
            locator, RequestKey(header.run, header.id), "send into", timing.stream_down_us / 1e6
        )
        self._kept = Unacknowledged(Batch(header.token, 0, []))
        self._changed = threading.Condition(threading.Lock())
        self._window_bytes = 0
        self._attempt = 0  # counts the calls; the writer of an earlier one stops
        self._present: Call[pb.Feedback] | None = None
        self._is_received = False
        self._is_over = False
        self._error: BaseException | None = None  # of the user's own

    def send(self, messages: Iterable[bytes]) -> None:
        if isinstance(messages, bytes | bytearray | str):
            raise InputError("messages should be an iterable of bytes, such as [payload]")
        report, working_s = self._spans.next(), time.monotonic()
        threading.Thread(target=self._take, args=(messages,), daemon=True).start()
        try:
            while True:
                began_s, acknowledged = time.monotonic(), self._kept.first
                cause = self._call(report)
                lasted_s = time.monotonic() - began_s
                if self._error:
                    raise self._error
                if self._kept.is_done:
                    return
                earlier, report = report, self._spans.next()
                has_moved = report.decision.latest_start_us != earlier.decision.latest_start_us
                if has_moved or acknowledged != self._kept.first or lasted_s > _SOUND_S:
                    working_s = time.monotonic()
                elif time.monotonic() - working_s > self._patience_s:
                    raise self._failed(cause)
        except ClusterError as error:
            raise (self._error or error) from None
        finally:
            with self._changed:
                self._is_over = True
                self._changed.notify_all()

    def give_up(self, error: BaseException | None = None) -> None:
        """Abandon the stream, from any thread, so that `send` raises.

        The receiver is told why, once it is known that there is one; that news may still be on its way.
        Otherwise the call is only cancelled, so that no later receiver finds the stream.
        """
        with self._changed:
            self._error = self._error or error or self._failed(_GIVEN_UP)
            self._spans.is_wanted = False
            if self._present:
                (goodbye := threading.Timer(_GOODBYE_S, self._present.cancel)).daemon = True
                goodbye.start()
            self._changed.notify_all()

    def _call(self, report: Report) -> str:
        """Stream to the ingress for the length of one call. Returns why it was interrupted, if it was."""
        span = report.decision.spans[-1]
        ingress = span.placement.ingress
        with self._changed:
            self._window_bytes = window_bytes(report.request.bandwidth_kbps[0], span.delay_us)
            self._changed.notify_all()
        self._present = call = self._connections.data_stubs[ingress].Stream(self._frames(self._attempt))
        try:
            with cancelling(call, lambda: self._locator.has_moved(report)):
                try:
                    receipt = pb.Receipt() if self._error else self._hear(call)
                except KeyboardInterrupt as error:
                    self.give_up(error)
                    receipt = self._hear(call)
        except grpc.RpcError as error:
            check_stream_refusal(error, ingress)
            return f"{ingress}, its ingress: {describe(error)}"
        finally:
            with self._changed:
                self._attempt += 1
                self._changed.notify_all()
        if receipt.failure and not (receipt.interrupted or self._error or self._kept.is_done):
            raise self._failed(receipt.failure)
        return receipt.failure

    def _hear(self, call: Iterable[pb.Feedback]) -> pb.Receipt:
        for feedback in call:
            with self._changed:
                self._kept.acknowledge(feedback.next)
                self._is_received |= feedback.received
                self._changed.notify_all()
            if feedback.HasField("receipt"):
                return feedback.receipt
        return pb.Receipt(failure="its ingress ended the call", interrupted=True)

    def _take(self, messages: Iterable[bytes]) -> None:
        kept, changed = self._kept, self._changed
        try:
            for message in messages:
                if not isinstance(message, bytes | bytearray | memoryview):
                    raise InputError(f"message {kept.next + 1:,} is {type(message).__name__}, not bytes")
                if len(message := bytes(message)) > MAX_PAYLOAD_BYTES:
                    most = f"the most is {MAX_PAYLOAD_BYTES:,}"
                    raise InputError(f"message {kept.next + 1:,} has {len(message):,} bytes; {most}")
                with changed:
                    kept.add(message)
                    changed.notify_all()
                    changed.wait_for(lambda: kept.memory_bytes < self._window_bytes or self._is_over)
                if self._is_over:
                    return
            with changed:
                kept.end()
                changed.notify_all()
        except BaseException as error:
            self.give_up(error)

    def _frames(self, attempt: int) -> Iterator[pb.StreamFrame]:
        kept, sent = self._kept, -1

        def must_close() -> bool:
            return kept.is_done or (self._error is not None and self._is_received)

        def has_news() -> bool:
            return sent < kept.next or must_close() or attempt != self._attempt

        while True:
            with self._changed:
                self._changed.wait_for(has_news)
                if attempt != self._attempt:
                    return
                batch = None if sent >= 0 and must_close() else kept.batch_from(sent)
            if batch is None:
                break
            yield pb.StreamFrame(header=self._header if sent < 0 else None, batch=encode_batch(batch))
            sent = batch.next
            if batch.messages and batch.size_bytes < _GATHERED_BYTES:
                time.sleep(_GATHER_S)
        yield pb.StreamFrame(close=pb.Close(failure=_GIVEN_UP if self._error else ""))

    def _failed(self, cause: str) -> DeliveryError:
        return DeliveryError(f"the stream in {self._header.id!r} has failed: {cause}")

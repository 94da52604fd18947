"""The Python client for asyncio.

It runs `Client` on threads, so that failing over and resuming a stream are written once.
"""

import asyncio
import threading
import weakref
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Generic, ParamSpec, Self, TypeVar

from dvnfp.faults import Fault
from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.scenario import Scenario
from dvnfp.traffic.reports import Report
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.delivery import Delivery
from dvnfp_client.remote.receiver import Receiver
from dvnfp_client.remote.status import Status

P = ParamSpec("P")
T = TypeVar("T")

_DRAWN_AHEAD = 64  # messages; handing each to the sender's thread alone would cost more than sending it


class AsyncClient:
    """`Client` for asyncio, with the same methods, arguments and errors. Use it with `async with`.

    Any number of calls may wait at once. Cancelling `send_stream` gives the stream up. Cancelling anything
    else only stops the waiting: a request may still be placed, and no message or report is lost.
    """

    def __init__(self, cluster_file: str | Path) -> None:
        self._client = Client(cluster_file)

    async def __aenter__(self) -> Self:
        with suppress(ClusterError):  # a client may be made to start daemons that are down
            await _on_thread(lambda: self._client.scenario)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the channels to the daemons, which ends every call that is under way."""
        await _on_thread(self._client.close)

    @property
    def scenario(self) -> Scenario:
        """The scenario that the daemons run. Its clock is Unix time.

        `async with` fetches it, so this blocks only if no daemon answered then.
        """
        return self._client.scenario

    async def status(self) -> Status:
        """Ask every daemon what it holds, and which links work. Raises `ClusterError` if none answers."""
        return await _on_thread(self._client.status)

    async def submit(self, request: Request, *, run: str = "") -> Decision:
        """Place a request that arrives now, and return its decision, as `Client.submit` does.

        Submitting it again is safe, and gives the same decision. Raises `InputError` if the request is
        invalid, or another has its id.
        """
        return await _on_thread(self._client.submit, request, run=run)

    async def release(self, request_id: str, *, run: str = "") -> Decision:
        """End a placement, and return its decision once its resources are free.

        Releasing twice is harmless. Raises `InputError` if no satellite knows the request, and `ClusterError`
        if only one that does not answer might.
        """
        return await _on_thread(self._client.release, request_id, run=run)

    async def look_up(self, request_id: str | None = None, *, run: str | None = None) -> list[Report]:
        """The decided requests that the answering satellites remember, in order of arrival.

        None matches any id, or any run. Raises `ClusterError` if no satellite answers.
        """
        return await _on_thread(self._client.look_up, request_id, run=run)

    async def inject(self, fault: Fault) -> None:
        """Carry out a fault now, and return once it has taken effect. It raises as `Client.inject` does."""
        await _on_thread(self._client.inject, fault)

    async def drain(self, satellite: str) -> list[Report]:
        """Move what can be moved off a satellite, keep new plans away, and return what had to stay.

        Raises `InputError` if the satellite is unknown, and `ClusterError` if it does not answer.
        """
        return await _on_thread(self._client.drain, satellite)

    async def undrain(self, satellite: str) -> None:
        """Let new plans use a drained satellite again. It raises as `drain` does."""
        await _on_thread(self._client.undrain, satellite)

    async def send(
        self, request_id: str, payload: bytes, *, run: str = "", timeout_s: float = 60
    ) -> Delivery:
        """Put a payload into a running placement, and return what comes out. It is sent at most once.

        `Client.send` describes the limits and errors.
        """
        return await _on_thread(self._client.send, request_id, payload, run=run, timeout_s=timeout_s)

    async def send_stream(
        self,
        request_id: str,
        messages: Iterable[bytes] | AsyncIterable[bytes],
        *,
        run: str = "",
        name: str = "",
        lines: bool = False,
    ) -> None:
        """Stream messages into a placement, and return when a receiver of that `name` has taken them all.

        An asynchronous iterable is read on this event loop, and a plain one on another thread.
        `Client.send_stream` describes the other arguments and the errors.
        """
        sender = await _on_thread(self._client._sender, request_id, run, name, lines=lines)
        with ExitStack() as stack:
            stack.callback(sender.give_up)  # which changes nothing once it has returned
            if isinstance(messages, AsyncIterable):
                stack.callback((drawn := _Drawn(messages)).close)
                messages = drawn
            await _on_thread(sender.send, messages)

    def receive(self, request_id: str, *, run: str = "", name: str = "") -> "Messages":
        """The messages of the next stream of that `name` to come out of a placement: each once, in order.

        Iterating raises `InputError` if the placement is unknown or over, and `DeliveryError` if the stream
        fails. To stop early and tell the sender, call the iterator's `aclose`, as `contextlib.aclosing` does.
        """
        return Messages(partial(self._client._receiver, request_id, run, name))

    @asynccontextmanager
    async def watch(self, *, run: str | None = None) -> AsyncIterator[AsyncIterator[Report]]:
        """Give an iterator of every decision, lapse, move and ending from when the block is entered.

        With `run`, it has only that run's. Raises `ClusterError` if no satellite answers at the start.
        """
        stack = ExitStack()
        entering = _on_thread(stack.enter_context, self._client.watch(run=run))
        try:
            yield _Awaited(await asyncio.shield(entering))
        finally:
            stack.close()
            entering.add_done_callback(lambda _: stack.close())  # if that was cancelled half way


class Messages:
    """What `AsyncClient.receive` returns: an asynchronous iterator of bytes."""

    def __init__(self, new_receiver: Callable[[], Receiver]) -> None:
        def batches() -> Iterator[list[bytes]]:
            receivers.append(receiver := new_receiver())
            if closed.is_set():
                receiver.give_up()
            yield from receiver.batches()

        def give_up() -> None:
            closed.set()
            for receiver in receivers:
                receiver.give_up()

        receivers, closed = list[Receiver](), threading.Event()
        self._receivers, self._batches, self._taken = receivers, _Awaited(batches()), deque[bytes]()
        self._give_up = weakref.finalize(self, give_up)  # as a generator that is dropped would

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        while not self._taken:
            self._taken.extend(await anext(self._batches))
        return self._taken.popleft()

    async def aclose(self) -> None:
        """Give the stream up, unless it has ended, and wait a moment for its sender to be told."""
        self._give_up()
        for receiver in self._receivers:
            await _on_thread(receiver.leave)


def _on_thread(call: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> "asyncio.Future[T]":
    """Run a call on a thread of its own. In a pool, senders that await receivers could take every place."""

    def work() -> None:
        try:
            outcome.set_result(call(*arguments, **keywords))
        except BaseException as error:
            outcome.set_exception(error)

    (outcome := Future[T]()).set_running_or_notify_cancel()
    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(outcome)


class _Awaited(Generic[T]):
    """An iterator that blocks, as an asynchronous one. Its items are never None."""

    def __init__(self, items: Iterator[T]) -> None:
        self._items, self._turn = items, asyncio.Lock()
        self._next: asyncio.Future[T | None] | None = None  # it outlives a wait that is cancelled

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        async with self._turn:
            if self._next is None:
                self._next = _on_thread(partial(next, self._items, None))
                self._next.add_done_callback(asyncio.Future.exception)  # or one that nobody awaits is logged
            await asyncio.wait([self._next])
            done, self._next = self._next, None
        if (item := done.result()) is None:
            raise StopAsyncIteration
        return item


class _Drawn:
    """An asynchronous iterable, as one that blocks, for another thread."""

    def __init__(self, messages: AsyncIterable[bytes]) -> None:
        self._loop, self._waiting = asyncio.get_running_loop(), asyncio.Queue[bytes](_DRAWN_AHEAD)
        self._drawing = asyncio.create_task(self._draw(messages))

    def __iter__(self) -> Iterator[bytes]:
        while messages := asyncio.run_coroutine_threadsafe(self._take(), self._loop).result():
            yield from messages

    def close(self) -> None:
        self._drawing.cancel()

    async def _draw(self, messages: AsyncIterable[bytes]) -> None:
        async for message in messages:
            await self._waiting.put(message)

    async def _take(self) -> list[bytes]:
        """Wait for messages, and return all that have come: none at the end. Raises what the iterable did."""
        first = asyncio.ensure_future(self._waiting.get())
        await asyncio.wait([first, self._drawing], return_when=asyncio.FIRST_COMPLETED)
        taken = [] if first.cancel() else [first.result()]
        taken += [self._waiting.get_nowait() for _ in range(self._waiting.qsize())]
        if not taken:
            self._drawing.result()
        return taken

"""One queue for the responses of many satellites' streams."""

import queue
import threading
import time
from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar

import grpc

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

_REOPEN_S = 0.3
_LONGEST_WAIT_S = 0.5  # a signal that lands on another thread does not wake this one


class Call(Protocol[R_co]):
    def __next__(self) -> R_co: ...

    def cancel(self) -> bool: ...


class Merger(Generic[R]):
    """Merges streams that go on until they are cancelled or break. The last item of each is its error."""

    def __init__(self) -> None:
        self.open: dict[str, Call[R]] = {}
        self.is_closed = False
        self._broke_s: dict[str, float] = {}
        self._items: queue.SimpleQueue[tuple[str, R | grpc.RpcError]] = queue.SimpleQueue()

    def add(self, satellite: str, call: Call[R]) -> None:
        self.open[satellite] = call
        threading.Thread(target=self._pump, args=(satellite, call), daemon=True).start()

    def take(self, timeout_s: float = _LONGEST_WAIT_S) -> tuple[str, R | grpc.RpcError]:
        """The next item, with its satellite. Raises `queue.Empty` if none comes in time, or even sooner."""
        satellite, item = self._items.get(timeout=min(timeout_s, _LONGEST_WAIT_S))
        if isinstance(item, grpc.RpcError):
            del self.open[satellite]
            self._broke_s[satellite] = time.monotonic()
        return satellite, item

    def to_reopen(self, satellites: Iterable[str]) -> list[str]:
        """The satellites that have no stream, and have not just lost one."""
        long_ago_s = time.monotonic() - _REOPEN_S
        return [
            s for s in satellites if s not in self.open and self._broke_s.get(s, long_ago_s) <= long_ago_s
        ]

    def close(self) -> None:
        self.is_closed = True
        for call in list(self.open.values()):
            call.cancel()

    def _pump(self, satellite: str, call: Call[R]) -> None:
        try:
            while True:
                self._items.put((satellite, next(call)))
        except grpc.RpcError as error:
            self._items.put((satellite, error))
        except StopIteration:
            self._items.put((satellite, _Ended()))


class _Ended(grpc.RpcError):
    def code(self) -> grpc.StatusCode:
        return grpc.StatusCode.UNAVAILABLE

    def details(self) -> str:
        return "it ended the stream"

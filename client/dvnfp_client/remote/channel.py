"""A channel that replaces itself after a failure."""

from collections.abc import Callable
from functools import partialmethod
from typing import Any
from weakref import WeakSet

import grpc

from dvnfp_client.errors import ClientClosed

_FAILURES = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class RenewingChannel:
    """A stand-in for a gRPC channel, which opens a new one after a failure.

    A real one keeps a daemon's old address, and is slow to look up its name. Calls that are under way stay on
    the channel that they began on.
    """

    def __init__(self, open_channel: Callable[[], grpc.Channel]) -> None:
        self._open = open_channel
        self._present: grpc.Channel | None = None
        self._in_use = WeakSet[grpc.Channel]()
        self._is_closed = False

    def present(self) -> grpc.Channel:
        if self._is_closed:
            raise ClientClosed
        if (channel := self._present) is None:
            self._present = channel = self._open()
            self._in_use.add(channel)
        return channel

    def renew(self) -> None:
        self._present = None

    def note_end(self, channel: grpc.Channel, code: grpc.StatusCode) -> None:
        if code in _FAILURES and channel is self._present:
            self.renew()

    def close(self) -> None:
        self._is_closed = True
        for channel in list(self._in_use):
            channel.close()

    def _method(self, kind: str, *arguments: Any, **keywords: Any) -> "_Method":
        return _Method(self, lambda channel: getattr(channel, kind)(*arguments, **keywords))

    unary_unary = partialmethod(_method, "unary_unary")
    unary_stream = partialmethod(_method, "unary_stream")
    stream_stream = partialmethod(_method, "stream_stream")


class _Method:
    def __init__(self, owner: RenewingChannel, on: Callable[[grpc.Channel], Any]) -> None:
        self._owner, self._on = owner, on

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._begin("__call__", *arguments, **keywords)

    def future(self, *arguments: Any, **keywords: Any) -> Any:
        return self._begin("future", *arguments, **keywords)

    def _begin(self, way: str, *arguments: Any, **keywords: Any) -> Any:
        owner, channel = self._owner, self._owner.present()
        try:
            result = getattr(self._on(channel), way)(*arguments, **keywords)
        except grpc.RpcError as error:
            owner.note_end(channel, error.code())
            raise
        if isinstance(result, grpc.Future):  # as streams are
            result.add_done_callback(lambda call: owner.note_end(channel, call.code()))  # type: ignore[attr-defined]
        return result

"""A process that runs one Python function or class for a daemon. Whatever that does, it ends only this."""

import marshal
import os
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from dvnfp import vnf_code
from dvnfp.errors import InputError
from dvnfp.functions import BUILT_IN
from dvnfp.limits import MAX_PAYLOAD_BYTES
from dvnfp.plugins import Plugin

SIZE = struct.Struct("!I")  # of the marshalled order or answer that follows
OUT_OF_MEMORY = 99  # its exit status

_TURN_S = 0.02  # it answers with a part of a batch after this long, so that the rest does not delay that part
_COMPLAINT_CHARACTERS = 500


class Orders:
    """The methods that a daemon can have this process run. It gets the result, or else a complaint."""

    def __init__(self) -> None:
        self._plugin: Plugin | None = None
        self._instance: Any = None
        self._call: Callable[[bytes], object] = bytes

    def describe(self, functions: dict[str, str]) -> dict[str, str]:
        return {name: kind.value for name, kind in vnf_code.kinds_of(functions).items()}

    def start(self, name: str, source: str | None, argument: str, saved: bytes | None) -> None:
        code = vnf_code.load(name, source) if source else BUILT_IN[name]
        self._plugin = Plugin.parse(source) if source else None
        if not isinstance(code, type):
            self._call = lambda payload: code(payload, argument)
            return
        with self._blamed():
            self._call = self._instance = code(argument)
            if saved is not None:
                self._instance.restore(saved)

    def call(self, messages: list[bytes | None]) -> tuple[list[bytes | None], str]:
        """Run the code on messages. Returns the first few results; and if it has failed on the next, why."""
        results, size_bytes, until_s = list[bytes | None](), 0, time.monotonic() + _TURN_S
        try:
            for message in messages:
                results.append(result := None if message is None else self._result(message))
                size_bytes += len(result or b"")
                if size_bytes >= MAX_PAYLOAD_BYTES or time.monotonic() >= until_s:
                    break
        except Exception as error:
            return results, _complaint(error)
        return results, ""

    def save(self) -> bytes:
        if not hasattr(self._instance, "save"):
            raise InputError("its class has no save and restore")
        with self._blamed():
            saved = self._instance.save()
        if not isinstance(saved, bytes | bytearray):
            raise InputError(f"its save returned {type(saved).__name__}, not bytes")
        return bytes(saved)

    def _result(self, message: bytes) -> bytes | None:
        try:
            result = self._call(message)
        except (Exception, SystemExit):
            with self._blamed():
                raise
        if result is None:
            return None
        if not isinstance(result, bytes | bytearray):
            raise InputError(f"it returned {type(result).__name__}, not bytes")
        if len(result) > MAX_PAYLOAD_BYTES:
            raise InputError(f"it gave {len(result):,} bytes; the most is {MAX_PAYLOAD_BYTES:,}")
        return bytes(result)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        with self._plugin.blamed() if self._plugin else nullcontext():
            yield


def _complaint(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, MemoryError):
            os._exit(OUT_OF_MEMORY)  # as the kernel would end it in a cgroup
        cause = cause.__cause__ or cause.__context__
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:_COMPLAINT_CHARACTERS].encode(errors="replace").decode()


def main() -> None:
    with os.fdopen(os.dup(0), "rb") as asked, os.fdopen(os.dup(1), "wb") as answers:
        # What a function prints belongs in the log, and it has nothing to read.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        orders = Orders()
        while head := asked.read(SIZE.size):
            method, *arguments = marshal.loads(asked.read(*SIZE.unpack(head)))
            try:
                answer = marshal.dumps((getattr(orders, method)(*arguments), ""))
            except Exception as error:
                answer = marshal.dumps((None, _complaint(error)))
            answers.write(SIZE.pack(len(answer)) + answer)
            answers.flush()


if __name__ == "__main__":
    main()

"""The functions and classes that the benchmarks of streams run. A VNF's process imports only this."""

import time

_BUSY_S = 0.5  # for each message


def same(payload: bytes, argument: str) -> bytes:
    return payload


def busy(payload: bytes, how: str) -> bytes:
    """It spins, or else sleeps."""
    until_s = time.monotonic() + _BUSY_S
    time.sleep(0 if how == "spin" else _BUSY_S)
    while time.monotonic() < until_s:
        pass
    return payload


class Busy:
    """The same as a class, which is held to its reservation."""

    def __init__(self, how: str) -> None:
        self._how = how

    def __call__(self, payload: bytes) -> bytes:
        return busy(payload, self._how)

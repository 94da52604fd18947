"""The room that a daemon has for payloads: those on their way, and those that wait to be collected."""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

from dvnfp.limits import MAX_CARRIED_BYTES, MAX_PAYLOADS
from dvnfp_node.data.stations import Undeliverable

_KEPT_S = 30


class Depot:
    def __init__(self, whose: str) -> None:
        self._whose = whose
        self._payloads = self._size_bytes = 0
        self._kept: dict[str, tuple[bytes, asyncio.TimerHandle]] = {}

    @contextmanager
    def room_for(self, size_bytes: int) -> Iterator[None]:
        if self._payloads >= MAX_PAYLOADS or self._size_bytes + size_bytes > MAX_CARRIED_BYTES:
            limits = f"{MAX_PAYLOADS:,} payloads or {MAX_CARRIED_BYTES >> 20} MiB"
            raise Undeliverable(f"{self._whose} is at its limit of {limits}")
        self._count(+1, size_bytes)
        try:
            yield
        finally:
            self._count(-1, size_bytes)

    def keep(self, payload: bytes) -> str:
        ticket = secrets.token_hex(16)
        self._kept[ticket] = payload, asyncio.get_running_loop().call_later(_KEPT_S, self.collect, ticket)
        self._count(+1, len(payload))
        return ticket

    def collect(self, ticket: str) -> bytes | None:
        if ticket not in self._kept:
            return None
        payload, expiry = self._kept.pop(ticket)
        expiry.cancel()
        self._count(-1, len(payload))
        return payload

    def _count(self, sign: int, size_bytes: int) -> None:
        self._payloads += sign
        self._size_bytes += sign * size_bytes

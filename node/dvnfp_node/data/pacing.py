"""Holds one edge of a chain to its reserved rate, whatever number of streams share it."""

import asyncio
import time

from dvnfp_node.data.errors import Undeliverable

_PIECE_US = 10_000  # of the edge's time that one stream takes at once; shorter pieces would cost more writes
_CATCH_UP_S = 0.02  # of its time that an edge makes up for, when the daemon was late to serve it
_SHARE = 1 - _CATCH_UP_S - _PIECE_US / 1e6  # of its rate that it keeps to, so that no one second exceeds that


class Pacer:
    """Paces an edge like a wire of its own: batches go on it in turn, and each leaves with its last bit."""

    def __init__(self, edge: int, rate_kbps: int) -> None:
        self.piece_bytes = rate_kbps * _PIECE_US // 8000
        self._name, self._rate_kbps = f"edge {edge + 1} of the chain", rate_kbps
        self._turn = asyncio.Lock()
        self._free_s = 0.0

    async def carry(self, size_bytes: int, ready_s: float, give_up_s: float | None) -> None:
        """Wait until that many bytes, which were there to be sent from `ready_s` on, have left.

        Raises `Undeliverable` if the edge has no bandwidth, or too little to send them by `give_up_s`.
        """
        if not self._rate_kbps:
            raise Undeliverable(f"{self._name} has reserved no bandwidth")
        needed_s = 8 * size_bytes / (1000 * self._rate_kbps)
        async with self._turn:
            now_s = time.monotonic()
            if give_up_s is not None and needed_s > give_up_s - now_s:
                raise Undeliverable(
                    f"at its reserved {self._rate_kbps / 1000:g} Mbps, the payload needs {needed_s:.1f} s "
                    f"for {self._name}, and has {give_up_s - now_s:.1f} s left; allow it longer"
                )
            free_s = max(self._free_s, ready_s, now_s - _CATCH_UP_S) + needed_s / _SHARE
            if free_s > now_s:
                await asyncio.sleep(free_s - now_s)
            self._free_s = free_s

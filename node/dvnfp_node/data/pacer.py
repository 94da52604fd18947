"""Holds each edge of each chain to its reserved bandwidth."""

import asyncio
from collections.abc import Hashable

from dvnfp_node.data.stations import Undeliverable


class Pacer:
    """An edge is a wire of its own: payloads go on it in turn, and each leaves when its last bit does."""

    def __init__(self) -> None:
        self._busy_until_s: dict[Hashable, float] = {}

    async def transmit(self, edge: Hashable, size_bytes: int, rate_kbps: int, give_up_s: float) -> None:
        if not size_bytes:
            return
        if not rate_kbps:
            raise Undeliverable("an edge of the chain has reserved no bandwidth")
        loop = asyncio.get_running_loop()
        now_s = loop.time()
        done_s = max(now_s, self._busy_until_s.get(edge, 0)) + 8 * size_bytes / (1000 * rate_kbps)
        if done_s > give_up_s:
            raise Undeliverable(
                f"at its reserved {rate_kbps / 1000:g} Mbps, the payload needs {done_s - now_s:.1f} s for an "
                f"edge of the chain, and has {max(0, give_up_s - now_s):.1f} s left; allow it longer"
            )
        self._busy_until_s[edge] = done_s
        loop.call_at(done_s, self._forget, edge, done_s)
        await asyncio.sleep(done_s - now_s)

    def _forget(self, edge: Hashable, done_s: float) -> None:
        if self._busy_until_s.get(edge) == done_s:
            del self._busy_until_s[edge]

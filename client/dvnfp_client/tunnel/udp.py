"""Each address that sends datagrams gets a socket to the target, and each datagram is one message."""

import queue
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from dvnfp.limits import MAX_STREAMS
from dvnfp_client.tunnel.chains import Chains
from dvnfp_client.tunnel.flows import Way, carry

_LARGEST_BYTES = 1 << 16
_WAITING = 256  # datagrams that wait for room in the chain. Any more are dropped, as by a router.
_IDLE_S = 30  # after which an address's streams end, as a NAT forgets it
_MOST_ADDRESSES = MAX_STREAMS * 3 // 4  # the other streams are for those that are being forgotten
_WAKE_S = 0.5


class _Flow:
    def __init__(self) -> None:
        self.waiting = queue.Queue[bytes](_WAITING)
        self.used_s = time.monotonic()
        self.is_over = False

    def datagrams(self, take: Callable[[], bytes]) -> Iterator[bytes]:
        while not self.is_over:
            # A refusal is the target's answer to an earlier datagram, and it may be listening by now.
            with suppress(queue.Empty, TimeoutError, ConnectionRefusedError):
                datagram, self.used_s = take(), time.monotonic()
                yield datagram
            self.is_over |= time.monotonic() - self.used_s > _IDLE_S

    def end(self) -> None:
        self.is_over = True


def serve_udp(
    listener: socket.socket, target: tuple[str, int], chains: Chains, note: Callable[[str], None]
) -> None:
    """Tunnel datagrams until the listener is closed. For room, the longest idle address is forgotten."""

    def attend(flow: _Flow, address: Any) -> None:
        try:
            family, *_, far_address = socket.getaddrinfo(*target, type=socket.SOCK_DGRAM)[0]
            with socket.socket(family, socket.SOCK_DGRAM) as far:
                far.connect(far_address)
                far.settimeout(_WAKE_S)
                out = _way(flow, lambda: flow.waiting.get(timeout=_WAKE_S), far.send)
                back = _way(
                    flow, lambda: far.recv(_LARGEST_BYTES), lambda data: listener.sendto(data, address)
                )
                if failure := carry(chains, out, back, flow.end):
                    note(f"Datagrams were lost: {failure}")
        except OSError as error:
            note(f"Cannot send to {target[0]}:{target[1]}: {error.strerror or error}")
        finally:
            flow.end()
            places.release()

    flows, places = dict[Any, _Flow](), threading.Semaphore(MAX_STREAMS)
    while True:
        datagram, address = listener.recvfrom(_LARGEST_BYTES)
        if address not in flows or flows[address].is_over:
            flows = {each: flow for each, flow in flows.items() if not flow.is_over}
            if len(flows) >= _MOST_ADDRESSES:
                min(flows.values(), key=lambda flow: flow.used_s).end()
            if not places.acquire(blocking=False):
                continue
            flows[address] = _Flow()
            threading.Thread(target=attend, args=(flows[address], address), daemon=True).start()
        with suppress(queue.Full):
            flows[address].waiting.put_nowait(datagram)


def _way(flow: _Flow, take: Callable[[], bytes], send: Callable[[bytes], object]) -> Way:
    def deliver(datagram: bytes) -> None:
        with suppress(OSError):  # nobody listens, or a VNF has made it too large
            send(datagram)

    return Way(flow.datagrams(take), deliver, lambda: None)

"""Each connection that is accepted gets one to the target, and their bytes go through the chains."""

import select
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from dvnfp.limits import MAX_STREAMS
from dvnfp_client.tunnel.chains import Chains
from dvnfp_client.tunnel.flows import Way, carry

_PIECE_BYTES = 64 << 10
_CONNECT_S = 10
_WAKE_MS = 250  # for a writer that is held up, to see whether its connection has failed
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # SO_LINGER, with no time


def serve_tcp(
    listener: socket.socket, target: tuple[str, int], chains: Chains, note: Callable[[str], None]
) -> None:
    """Tunnel connections until the listener is closed. Those beyond a chain's limit wait to be accepted."""

    def attend(near: socket.socket) -> None:
        try:
            with near:
                if failure := _connect_and_carry(near, target, chains):
                    note(f"A connection was reset: {failure}")
        finally:
            places.release()

    places = threading.Semaphore(MAX_STREAMS)
    while places.acquire():
        try:
            threading.Thread(target=attend, args=(listener.accept()[0],), daemon=True).start()
        except ConnectionError:
            places.release()


def _connect_and_carry(near: socket.socket, target: tuple[str, int], chains: Chains) -> str:
    """Connect to the target, and carry one connection. Returns why it failed, if that is worth telling.

    After a failure each side sees a reset, and so cannot take a part for the whole.
    """

    def abort() -> None:
        is_aborted.set()
        for each in near, far:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RD)  # which wakes its reader, and sends nothing

    is_aborted = threading.Event()
    near.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    try:
        far = socket.create_connection(target, _CONNECT_S)
    except OSError as error:
        return f"cannot connect to {target[0]}:{target[1]}: {error.strerror or error}"
    with far:
        for each in near, far:
            each.settimeout(None)
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        if failure := carry(chains, _way(near, far, is_aborted), _way(far, near, is_aborted), abort):
            return "" if isinstance(failure, ConnectionError) else str(failure)
        for each in near, far:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes(len(_RESET_ON_CLOSE)))
    return ""


def _way(source: socket.socket, destination: socket.socket, is_aborted: threading.Event) -> Way:
    def deliver(message: bytes) -> None:
        """Write a message, unless the connection is aborted meanwhile.

        Only a FIN could wake a plain `sendall`, and that would look like a clean end.
        """
        rest = memoryview(message)
        while rest and not is_aborted.is_set():
            try:
                rest = rest[destination.send(rest, socket.MSG_DONTWAIT) :]
            except BlockingIOError:
                (room := select.poll()).register(destination, select.POLLOUT)
                room.poll(_WAKE_MS)

    def finish() -> None:
        with suppress(OSError):  # it has closed already
            if not is_aborted.is_set():
                destination.shutdown(socket.SHUT_WR)

    return Way(iter(partial(source.recv, _PIECE_BYTES), b""), deliver, finish)

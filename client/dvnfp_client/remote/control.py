"""How `dvnfp fault` asks a launcher to kill or start its own daemons: a line of JSON each way on a socket.

It asks because a process id in a cluster file may by then be another program's. The launcher's never is.
"""

import json
import os
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from dvnfp.errors import InputError
from dvnfp_client.errors import ClusterError

_NAME = "control"
_LONGEST_ORDER_BYTES = 1 << 20


@contextmanager
def taking_orders(folder: Path, carry_out: Callable[[str, Sequence[str]], None]) -> Iterator[Path]:
    """Pass orders to `carry_out` for the length of the block: one at a time, and only from this user.

    Gives the socket's path, which is in `folder` if it can be.
    """

    class Handler(socketserver.StreamRequestHandler):
        timeout = 5

        def handle(self) -> None:
            try:
                order = json.loads(self.rfile.readline(_LONGEST_ORDER_BYTES))
                carry_out(order["action"], order["satellites"])
                answer = {}
            except (InputError, ClusterError) as error:
                answer = {"error": str(error), "bad_input": isinstance(error, InputError)}
            self.wfile.write(json.dumps(answer).encode() + b"\n")

    def bind(path: Path) -> Path:
        path.unlink(missing_ok=True)
        with _short(path) as name:
            server.socket.bind(name)
        stack.callback(path.unlink, missing_ok=True)
        path.chmod(0o600)
        return path

    with ExitStack() as stack:
        server = stack.enter_context(socketserver.UnixStreamServer("", Handler, bind_and_activate=False))
        try:
            path = bind(folder / _NAME)
        except OSError:  # a Windows drive under WSL cannot hold a socket
            try:
                path = bind(Path(stack.enter_context(TemporaryDirectory(prefix="dvnfp-"))) / _NAME)
            except OSError as error:
                cause = (
                    f"neither it nor the temporary folder can hold a Unix socket ({error.strerror or error})"
                )
                raise InputError(f"{folder}: {cause}; set TMPDIR to one that can") from None
        server.server_activate()
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        stack.callback(server.shutdown)
        yield path


def give_order(path: Path, action: str, satellites: Sequence[str]) -> None:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            with _short(path) as name:
                connection.connect(name)
            connection.sendall(json.dumps({"action": action, "satellites": satellites}).encode() + b"\n")
            answer = json.loads(connection.makefile().readline() or '{"error": "the launcher has stopped"}')
    except OSError as error:
        raise InputError(f"{path}: the launcher does not answer ({error.strerror}); is it running?") from None
    if "error" in answer:
        raise (InputError if answer.get("bad_input") else ClusterError)(answer["error"])


@contextmanager
def _short(path: Path) -> Iterator[str]:
    """Give a short name for a socket, through its open folder. Its path may have only about 100 bytes."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        through = Path(f"/proc/self/fd/{folder}")
        yield str(through / path.name if through.exists() else path)
    finally:
        os.close(folder)

"""The page's HTTP server: its files, the state once a second, and the buttons.

Whoever reaches the port may press them, but another site's page may not. It cannot post JSON here without
naming its own origin; it cannot pass for ours through its own DNS name, since only loopback names are
answered; and it cannot put our page in a frame.
"""

import json
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote

from dvnfp.errors import InputError
from dvnfp.files.text import parse_json
from dvnfp_client.dashboard.controls import ControlRequest, Controls
from dvnfp_client.dashboard.demand import MAX_RATE, Demand
from dvnfp_client.dashboard.monitor import Json, Monitor
from dvnfp_client.dashboard.picture import picture
from dvnfp_client.errors import ClusterError
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.usage import Gauge
from dvnfp_client.reports.page import POLICY as REPORT_POLICY

_PAGE = Path(__file__).with_name("page")
_FILES = {
    "/": _PAGE / "index.html",
    "/land.json": _PAGE.parents[1] / "reports" / "land.json",
    **{f"/{file.name}": file for file in _PAGE.iterdir()},
}
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# In a sandbox, a file among the runs cannot pass for our own page.
_REPORT_HEADERS = _HEADERS | {"Content-Security-Policy": f"sandbox; {REPORT_POLICY}; frame-ancestors 'none'"}
_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "[::1]")
_LONGEST_PRESS_BYTES = 10_000


@contextmanager
def serving(cluster_file: Path, host: str, port: int, runs: Path | None = None) -> Iterator[str]:
    """Serve the dashboard for the length of the block, and give its address."""
    with ExitStack() as stack:
        client = stack.enter_context(Client(cluster_file))
        monitor = Monitor(client)
        demand, stopping = Demand(client, monitor), threading.Event()
        controls = Controls(client, monitor, demand)

        gauge = Gauge(client._connections)

        def state(chosen: tuple[str, str] | None) -> Json:
            traffic = {"running": demand.running, "rate": demand.rate, "max_rate": MAX_RATE}
            snapshot = monitor.snapshot()
            running = (
                r for r, _ in snapshot.placements if (r.run, r.request.id) == chosen and r.decision.running
            )
            return picture(client.scenario, snapshot, chosen) | {
                "usage": next((asdict(gauge.read(report)) for report in running), None),
                "traffic": traffic,
                "sharing_processes": controls.sharing_processes(),
                "returns_in_s": controls.returns_in_s(),
            }

        try:
            server = stack.enter_context(ThreadingHTTPServer((host, port), _handler(state, controls, runs)))
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        monitor.sample()
        for work in monitor.keep_sampling, monitor.keep_watching:
            threading.Thread(target=_until_closed, args=(work, stopping), daemon=True).start()
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        for clean_up in stopping.set, demand.stop, server.shutdown:
            stack.callback(clean_up)
        yield f"http://127.0.0.1:{server.server_port}"


def _until_closed(work: Callable[[threading.Event], None], stopping: threading.Event) -> None:
    try:
        work(stopping)
    except Exception:
        if not stopping.is_set():  # after that, its channels are closed under it
            raise


def _report(runs: Path, path: str) -> bytes | None:
    """The contents of the file that `path` names, if it is a report and lies among the runs."""
    with suppress(OSError, ValueError):
        file = (runs / unquote(path.removeprefix("/runs/"), errors="surrogateescape")).resolve()
        if path.startswith("/runs/") and file.name == "report.html" and file.is_relative_to(runs.resolve()):
            return file.read_bytes()
    return None


def _handler(
    state: Callable[[tuple[str, str] | None], Json], controls: Controls, runs: Path | None
) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            if self._refuses_host():
                return
            if path == "/state":
                chosen = {key: values[0] for key, values in parse_qs(query).items()}
                self._answer(
                    HTTPStatus.OK, state((chosen.get("run", ""), chosen["id"]) if "id" in chosen else None)
                )
            elif file := _FILES.get(path):
                self._send(HTTPStatus.OK, _TYPES[file.suffix], file.read_bytes())
            elif runs and (report := _report(runs, path)) is not None:
                self._send(HTTPStatus.OK, _TYPES[".html"], report, _REPORT_HEADERS)
            else:
                self._answer(HTTPStatus.NOT_FOUND, {"error": "there is no such page"})

        def do_POST(self) -> None:
            if self._refuses_host():
                return
            ours, size = f"http://{self.headers['Host']}", self.headers.get("Content-Length", "")
            if self.headers.get("Origin") != ours or self.headers.get_content_type() != _TYPES[".json"]:
                self._answer(
                    HTTPStatus.FORBIDDEN, {"error": "only the dashboard's own page may press its buttons"}
                )
            elif (
                self.path != "/press"
                or not size.isdecimal()
                or len(size) > 9
                or int(size) > _LONGEST_PRESS_BYTES
            ):
                self._answer(HTTPStatus.BAD_REQUEST, {"error": "that is no press of a button"})
            else:
                self._press(self.rfile.read(int(size)).decode(errors="replace"))

        def log_message(self, *_: object) -> None:
            pass

        def _press(self, body: str) -> None:
            try:
                press = ControlRequest.parse(parse_json(body))
            except InputError as error:
                self._answer(HTTPStatus.BAD_REQUEST, {"error": str(error)})
                return
            try:
                controls.carry_out(press)
                self._answer(HTTPStatus.OK, {})
            except (InputError, ClusterError) as error:
                self._answer(
                    HTTPStatus.OK, {"error": str(error)}
                )  # for the user to read, and no fault of the page

        def _refuses_host(self) -> bool:
            host = self.headers.get("Host", "").lower()
            if refused := host not in _LOOPBACK_NAMES and host.rpartition(":")[0] not in _LOOPBACK_NAMES:
                self._answer(HTTPStatus.FORBIDDEN, {"error": "open this page as localhost or 127.0.0.1"})
            return refused

        def _answer(self, status: HTTPStatus, body: Json) -> None:
            self._send(status, _TYPES[".json"], json.dumps(body).encode())

        def _send(
            self, status: HTTPStatus, content_type: str, body: bytes, headers: Mapping[str, str] = _HEADERS
        ) -> None:
            with suppress(ConnectionError):  # the tab has been closed
                self.send_response(status)
                for header in (
                    {**headers, "Content-Type": content_type, "Content-Length": str(len(body))}
                ).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

    return Handler

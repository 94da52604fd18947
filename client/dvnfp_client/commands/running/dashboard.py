"""`dashboard`: a page on which to watch a constellation, and to break it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp_client.commands import options as o
from dvnfp_client.deploy.deployment import RUNS_VARIABLE
from dvnfp_client.errors import Unreachable
from dvnfp_client.remote.readiness import await_ready
from dvnfp_client.terminal import display

_ALL_READY_S = 60  # after the first has answered
_LAST_LINES_S = 1  # in which a gateway finds the cloud, and logs that


def dashboard(
    cluster: o.Cluster,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="Default: a free one.")] = 0,
    wait: Annotated[bool, Option("--wait", help="If no daemon answers, wait until one does.")] = False,
    everywhere: Annotated[
        bool,
        Option(
            "--allow-insecure-network", help="Listen beyond loopback, as in a container. It has no login."
        ),
    ] = False,
    runs: Annotated[
        Path | None, Option(envvar=RUNS_VARIABLE, metavar="DIR", help="Also serve the reports in here.")
    ] = None,
) -> None:
    """Serve a live page of the constellation, until interrupted."""
    with suppress(KeyboardInterrupt):
        if wait:
            await_ready(cluster, math.inf, one_is_enough=True)
        with announced_dashboard(cluster, "0.0.0.0" if everywhere else "127.0.0.1", port, runs, wait=wait):
            while True:
                time.sleep(0.5)  # a signal that lands on another thread would not end a longer wait


@contextmanager
def announced_dashboard(
    cluster_file: Path,
    host: str = "127.0.0.1",
    port: int = 0,
    runs: Path | None = None,
    *,
    wait: bool = False,
) -> Iterator[None]:
    from dvnfp_client.dashboard.server import serving  # the other commands do not pay for it

    with serving(cluster_file, host, port, runs) as address:
        try:
            if wait:  # so that the address is the last line of a start, and not lost among the daemons'
                await_ready(cluster_file, _ALL_READY_S)
                time.sleep(_LAST_LINES_S)
        except Unreachable as error:
            display.note(f"Warning: {error}")
        display.note(f"The dashboard is at {address}")
        yield

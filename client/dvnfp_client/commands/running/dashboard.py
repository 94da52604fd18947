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
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.connections import within
from dvnfp_client.terminal import display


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
            with Client(cluster) as client:
                within(math.inf, client.status, every_s=0.5)
        with announced_dashboard(cluster, "0.0.0.0" if everywhere else "127.0.0.1", port, runs):
            while True:
                time.sleep(0.5)  # a signal that lands on another thread would not end a longer wait


@contextmanager
def announced_dashboard(
    cluster_file: Path, host: str = "127.0.0.1", port: int = 0, runs: Path | None = None
) -> Iterator[None]:
    from dvnfp_client.dashboard.server import serving  # the other commands do not pay for it

    with serving(cluster_file, host, port, runs) as address:
        display.note(f"The dashboard is at {address}")
        yield

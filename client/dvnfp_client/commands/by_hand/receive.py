"""`receive`: what comes out of a stream."""

import os
import sys
from contextlib import closing
from typing import Annotated

from typer import Argument

from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.errors import RunFailed
from dvnfp_client.remote.client import Client


def receive(
    cluster: o.Cluster,
    request_id: Annotated[str, Argument(metavar="ID", help="The request whose placement carries it.")],
    run: o.Run = None,
    name: o.StreamName = "",
) -> None:
    """Wait for a stream at a placement's egress, and write it to standard output."""
    with Client(cluster) as client:
        request_id = plain_id(request_id)
        with closing(
            client.receive(request_id, run=o.run_of(client, request_id, run), name=name)
        ) as messages:
            for message in messages:
                _write(memoryview(message))


def _write(rest: memoryview) -> None:
    """Write to standard output unbuffered, since a message that has been taken is acknowledged."""
    try:
        while rest:
            rest = rest[os.write(sys.stdout.fileno(), rest) :]
    except OSError as error:
        raise RunFailed(f"cannot write to standard output: {error.strerror}") from None

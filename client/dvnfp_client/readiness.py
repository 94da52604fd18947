"""Waiting for daemons that something else is starting."""

import time
from contextlib import closing, suppress
from pathlib import Path

from dvnfp.formats.names import CLOUD, spoken
from dvnfp_client.connections import Connections
from dvnfp_client.errors import Unreachable

_RETRY_S = 1


def await_ready(cluster_file: Path, patience_s: float) -> None:
    """Raises `Unreachable` unless all are ready at one time, the cloud included."""
    give_up_s = time.monotonic() + patience_s
    while missing := _not_ready(cluster_file):
        if time.monotonic() >= give_up_s:
            (daemon, cause), *others = missing.items()
            more = f"; nor are {len(others):,} more" if others else ""
            raise Unreachable(
                f"{cluster_file}: {spoken(daemon)} is not ready after {patience_s:g} s ({cause}){more}"
            )
        time.sleep(_RETRY_S)


def _not_ready(cluster_file: Path) -> dict[str, str]:
    # New channels each time: gRPC waits ever longer before it asks again for a name that did not resolve.
    with closing(Connections(cluster_file)) as connections:
        causes = dict.fromkeys(connections.members, "no satellite answers")
        with suppress(Unreachable):
            answers, causes = connections.poll()
            causes |= {
                s: "it is linking up, or waiting out a lease" for s, a in answers.items() if not a.ready
            }
        return causes | ({CLOUD: "it does not answer"} if connections.cloud_answers() is False else {})

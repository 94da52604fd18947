"""Waiting for daemons that something else is starting."""

import time
from contextlib import closing
from pathlib import Path

from dvnfp.formats.names import CLOUD, spoken
from dvnfp_client.errors import Unreachable
from dvnfp_client.remote.connections import Connections

_RETRY_S = 0.5


def await_ready(cluster_file: Path, timeout_s: float, *, one_is_enough: bool = False) -> None:
    """Wait until all daemons are ready at once, the cloud included; or only until one answers.

    Raises `Unreachable` if the time runs out, and says what is missing.
    """
    give_up_s = time.monotonic() + timeout_s
    with closing(Connections(cluster_file)) as connections:
        while True:
            try:
                connections.poll() if one_is_enough else _check_ready(connections)
                return
            except Unreachable as error:
                if time.monotonic() >= give_up_s:
                    raise Unreachable(f"after {timeout_s:g} s, {error}") from None
            time.sleep(_RETRY_S)


def _check_ready(connections: Connections) -> None:
    answers, causes = connections.poll()
    causes |= {s: "it is linking up, or waiting out a lease" for s, a in answers.items() if not a.ready}
    if connections.cloud_answers() is False:
        causes[CLOUD] = "it does not answer"
    if causes:
        (daemon, cause), *others = causes.items()
        more = f", nor {len(others):,} more" if others else ""
        raise Unreachable(f"{connections.cluster_file}: {spoken(daemon)} is not ready ({cause}){more}")

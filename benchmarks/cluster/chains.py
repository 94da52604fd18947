"""Long-lived chains, from inside the client's container: `place` them, or wait until all are `whole`."""

import os
import sys
import time
from dataclasses import replace

import dvnfp
from dvnfp_client import Client, send_traffic
from dvnfp_client.remote.connections import within

COUNT = 60
PREFIX = "lasting-"
_PATIENCE_S = 90  # longer than a chain waits before it is lost


def place(client: Client) -> None:
    drawn = dvnfp.generate_trace(client.scenario.with_traffic(arrivals="batch", batch=COUNT, seed=2))
    chains = [replace(request, id=PREFIX + request.id, duration_us=None) for request in drawn]
    if local := send_traffic(client, chains).summary.local:
        sys.exit(f"{local} of the {COUNT} chains were not placed")


def whole_count(client: Client) -> int:
    """Those that run, on satellites and links that are up."""
    status, reports = client.status(), client.look_up()
    up = {s for s, each in status.satellites.items() if each.ready}
    links = {frozenset(link.ends) for link in status.links if link.up}
    running = [
        r.decision.spans[-1].placement
        for r in reports
        if r.request.id.startswith(PREFIX) and r.decision.running
    ]
    return sum(
        up.issuperset(s for route in placement.routes for s in route)
        and links.issuperset(map(frozenset, placement.crossings))
        for placement in running
    )


if __name__ == "__main__":
    began_s = time.monotonic()
    with Client(os.environ["DVNFP_CLUSTER"]) as connected:
        if sys.argv[1] == "place":
            place(connected)
        if not within(_PATIENCE_S, lambda: whole_count(connected) == COUNT, every_s=0.5):
            sys.exit(f"only {whole_count(connected)} of the {COUNT} chains run")
    print(f"All {COUNT} chains run, after {time.monotonic() - began_s:.1f} s.")

"""`dvnfp release`."""

from typing import Annotated

from typer import Argument, Option

from dvnfp import InputError
from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display


def release(
    cluster: o.Cluster,
    request_id: Annotated[
        str | None, Argument(metavar="[ID]", help="The request whose placement is to end.")
    ] = None,
    run: o.Run = None,
    everything: Annotated[bool, Option("--all", help="End every placement, or every one of --run.")] = False,
) -> None:
    """End a placement, and print its decision as JSON."""
    if (request_id is None) != everything:
        raise InputError("name one request's id, or give --all")
    request_id = request_id and plain_id(request_id)
    with Client(cluster) as client:
        known = client.look_up(request_id, run=run)
        if request_id is not None:
            chosen = o.one_run(request_id, known)  # none, if it is still being decided
            display.print_decision(client.release(request_id, run=chosen.run if chosen else run or ""))
            return
        for report in (report for report in known if not report.decision.over):
            display.print_decision(client.release(report.request.id, run=report.run))

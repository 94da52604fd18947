"""`dvnfp show`."""

import json
from typing import Annotated

from typer import Argument, Option

from dvnfp import InputError
from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.locator import unknown
from dvnfp_client.terminal import chains, display


def show(
    cluster: o.Cluster,
    request_id: Annotated[str | None, Argument(metavar="[ID]", help="Tell this request's story.")] = None,
    run: Annotated[str | None, Option(metavar="ID", help="Only the requests of this run.")] = None,
    everything: Annotated[
        bool, Option("--all", help="Also list what has lately ended, or was not placed.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each chain.")] = False,
) -> None:
    """List the chains that run, or tell what became of one and why."""
    request_id = request_id and plain_id(request_id)
    with Client(cluster) as client:
        reports, window_s = client.look_up(request_id, run=run), client.scenario.protocol.retry_window_s
        if silent := [name for name, satellite in client.status().satellites.items() if not satellite.up]:
            display.note(f"No answer from {', '.join(silent)}. What only they know is left out.")
    if request_id is None:
        reports = [report for report in reports if everything or not report.decision.over]
    elif chosen := o.one_run(request_id, reports):
        reports = [chosen]
    else:
        raise InputError(f"{unknown(request_id, run or '')}; they forget one {window_s:g} s after it ends")
    if as_json:
        for report in reports:
            print(json.dumps(chains.fields_of(report), ensure_ascii=False))
        return
    if request_id is not None:
        display.say("\n".join(chains.story_of(reports[0])))
    elif reports:
        headers, *rows = chains.table_of(reports)
        display.table(headers, rows, text_columns=len(headers) - 2)
    else:
        display.say("No request is known." if everything else "No chain runs.")
    if any(span.placement.hosts for report in reports for span in report.decision.spans):
        display.note(chains.LEGEND)

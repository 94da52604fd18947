"""`dvnfp submit`."""

import secrets
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dvnfp import InputError, Request
from dvnfp.errors import located
from dvnfp.files.text import parse_json, read_text
from dvnfp.formats.trace_file import parse_request
from dvnfp.model.wording import why_not_running
from dvnfp_client.commands import options as o
from dvnfp_client.commands.by_hand.requests import Satellites, Vnfs, end_fields, vnf_fields
from dvnfp_client.errors import RunFailed
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display


def submit(
    cluster: o.Cluster,
    request: Annotated[
        str | None,
        Argument(metavar="[REQUEST]", help="A line of a trace, or a file that holds one; or use the flags."),
    ] = None,
    request_id: Annotated[str | None, Option("--id", metavar="ID", help="Default: a new one.")] = None,
    source: Satellites = None,
    destination: Satellites = None,
    vnf: Vnfs = None,
    bandwidth_mbps: Annotated[
        list[float] | None, Option(metavar="N", help="One for every edge of the chain, or one for each.")
    ] = None,
    duration_s: Annotated[float | None, Option(metavar="N", help="Default: until it is released.")] = None,
    max_delay_ms: Annotated[float | None, Option(metavar="N", help="Default: no deadline.")] = None,
    fail: Annotated[bool, Option("--fail", help="Exit with status 1 unless the chain now runs.")] = False,
) -> None:
    """Place one request, and print its decision as JSON."""
    if request is None and not (source and destination and vnf and bandwidth_mbps):
        raise InputError("give a REQUEST, or all of --source, --destination, --vnf and --bandwidth-mbps")
    if vnf and bandwidth_mbps and len(bandwidth_mbps) == 1:
        bandwidth_mbps *= len(vnf) + 1
    flags = {
        "id": request_id,
        "source": end_fields("--source", source),
        "destination": end_fields("--destination", destination),
        "vnfs": [vnf_fields(text) for text in vnf] if vnf else None,
        "bandwidth_mbps": bandwidth_mbps,
        "duration_s": duration_s,
        "max_delay_ms": max_delay_ms,
    }
    parsed = _request(request, {key: value for key, value in flags.items() if value is not None})
    with Client(cluster) as client:
        display.print_decision(decision := client.submit(parsed))
        window_s = client.scenario.protocol.retry_window_s
    if not decision.running:
        complaint = f"{decision.id!r} does not run: {why_not_running(decision)}"
        if decision.over:
            complaint += (
                f". Its id gets this same answer for up to {window_s:g} s, so try again under another"
            )
        if fail:
            raise RunFailed(complaint)
        warnings.warn(complaint, stacklevel=1)


def _request(text: str | None, flags: dict[str, object]) -> Request:
    if text is None:
        return parse_request({"id": f"r-{secrets.token_hex(4)}"} | flags)
    if flags:
        raise InputError("give the request as JSON or with flags, not both")
    if text.lstrip().startswith("{"):
        with located("REQUEST"):
            return parse_request(parse_json(text))
    content = read_text(Path(text))
    with located(text):
        if sum(line.startswith("{") for line in content.splitlines()) > 1:
            raise InputError("it holds several requests; send those with dvnfp traffic --trace")
        return parse_request(parse_json(content))

"""`submit`, `release` and `status`: one call at a time."""

import json
import re
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dvnfp import Decision, InputError, Request
from dvnfp.errors import located
from dvnfp.formats.decision_file import decision_fields
from dvnfp.formats.text import format_json, parse_json, read_text
from dvnfp.formats.trace_file import parse_request
from dvnfp.model.units import plain_id
from dvnfp_client import display
from dvnfp_client.client import Client
from dvnfp_client.commands import options as o

Satellites = Annotated[
    list[str] | None,
    Option(metavar="SATELLITE", help="One that covers it, which may be repeated; or, with orbits, @LAT,LON."),
]


def submit(
    cluster: o.Cluster,
    request: Annotated[
        str | None,
        Argument(metavar="[REQUEST]", help="A line of a trace, or a file that holds one; or use the flags."),
    ] = None,
    request_id: Annotated[str | None, Option("--id", metavar="ID", help="Default: a new one.")] = None,
    source: Satellites = None,
    destination: Satellites = None,
    vnf: Annotated[
        list[str] | None,
        Option(metavar="CPU,GB,MS[,FUNCTION]", help="CPUs, memory and computing time. One for each VNF."),
    ] = None,
    bandwidth_mbps: Annotated[
        list[float] | None, Option(metavar="N", help="One for every edge of the chain, or one for each.")
    ] = None,
    duration_s: Annotated[float | None, Option(metavar="N", help="Default: until it is released.")] = None,
    max_delay_ms: Annotated[float | None, Option(metavar="N", help="Default: no deadline.")] = None,
) -> None:
    """Place one request, and print its decision as JSON."""
    if request is None and not (source and destination and vnf and bandwidth_mbps):
        raise InputError("give a REQUEST, or all of --source, --destination, --vnf and --bandwidth-mbps")
    if vnf and bandwidth_mbps and len(bandwidth_mbps) == 1:
        bandwidth_mbps *= len(vnf) + 1
    flags = {
        "id": request_id,
        "source": _end_fields("--source", source),
        "destination": _end_fields("--destination", destination),
        "vnfs": [_vnf_fields(text) for text in vnf] if vnf else None,
        "bandwidth_mbps": bandwidth_mbps,
        "duration_s": duration_s,
        "max_delay_ms": max_delay_ms,
    }
    parsed = _request(request, {key: value for key, value in flags.items() if value is not None})
    with Client(cluster) as client:
        _print(client.submit(parsed))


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
            _print(client.release(request_id, run=chosen.run if chosen else run or ""))
            return
        for report in (report for report in known if not report.decision.over):
            _print(client.release(report.request.id, run=report.run))


def status(cluster: o.Cluster, as_json: o.AsJson = False) -> None:
    """Ask each daemon what it holds."""
    with Client(cluster) as client:
        if as_json:
            print(format_json({"version": 1} | asdict(client.status())), end="")
        else:
            display.show_status(client.scenario.topology, client.status())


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


def _end_fields(flag: str, texts: list[str] | None) -> object:
    if not texts or not re.fullmatch(r"@.*,.*", texts[0]):
        return texts
    try:
        (text,) = texts
        return dict(zip(("lat", "lon"), map(float, text[1:].split(",")), strict=True))
    except ValueError:
        raise InputError(f"{flag} should be one point, like @59.9,10.7, not {' '.join(texts)!r}") from None


def _vnf_fields(text: str) -> dict[str, object]:
    parts = text.split(",", 3)
    try:
        sizes = dict(zip(("cpu", "memory_gb", "compute_ms"), map(float, parts[:3]), strict=True))
        if parts[3:] and not re.match(r"\s*[^\W\d]", parts[3]):
            raise ValueError
    except ValueError:
        raise InputError(f"--vnf should be like 1,2,25 or 1,2,25,compress, not {text!r}") from None
    return {**sizes, "function": parts[3].strip() if parts[3:] else None}


def _print(decision: Decision) -> None:
    print(json.dumps(decision_fields(decision), ensure_ascii=False))

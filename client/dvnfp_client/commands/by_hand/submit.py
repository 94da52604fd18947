"""`dvnfp submit`."""

import re
import secrets
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dvnfp import InputError, Request
from dvnfp.errors import located
from dvnfp.formats.text import parse_json, read_text
from dvnfp.formats.trace_file import parse_request
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display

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
        display.print_decision(client.submit(parsed))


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

"""`send`: one payload through a placement."""

import base64
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dvnfp import Action, InputError
from dvnfp.formats.text import format_json
from dvnfp.limits import MAX_PAYLOAD_BYTES
from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.delivery import DeliveryError, Stamp
from dvnfp_client.terminal import display

_SHOWN_CHARACTERS = 2000
_STEPS = {
    Action.UPLINK: "up to {}",
    Action.LINK: "link to {}",
    Action.TO_CLOUD: "down to {}",
    Action.FROM_CLOUD: "up to {}",
    Action.DOWNLINK: "down from {}",
}


def send(
    cluster: o.Cluster,
    request_id: Annotated[str, Argument(metavar="ID", help="The request whose placement is to carry it.")],
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="The payload; - is standard input.")] = None,
    text: Annotated[
        str | None, Option("--text", metavar="TEXT", help="The payload, in place of a file.")
    ] = None,
    run: o.Run = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A new file for what comes out.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with the result in base64.")] = False,
    timeout_s: Annotated[float, Option(metavar="N", help="How long the payload may take.")] = 60,
) -> None:
    """Send data through a placement, and show what comes out, with its hops and times."""
    if (file is None) == (text is None):
        raise InputError("give the payload as a FILE, as - for standard input, or with --text")
    payload = _read(file) if file else (text or "").encode(errors="surrogateescape")
    if out and (out.exists() or not out.parent.is_dir()):
        raise InputError(
            f"{out}: {'it already exists; name a new file' if out.exists() else 'its folder is missing'}"
        )
    with Client(cluster) as client:
        request_id = plain_id(request_id)
        known = o.one_run(request_id, client.look_up(request_id, run=run))
        try:
            delivery = client.send(
                request_id, payload, run=known.run if known else run or "", timeout_s=timeout_s
            )
        except DeliveryError as error:
            if as_json:
                _print_json(error.trace, failure=str(error))
            elif error.trace:
                _show(error.trace)
            raise
    try:
        if out:
            out.write_bytes(delivery.payload)
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}") from None
    if as_json:
        _print_json(
            delivery.trace,
            payload_base64=base64.b64encode(delivery.payload).decode(),
            delay_ms=delivery.delay_ms,
            predicted_delay_ms=delivery.predicted_delay_ms,
        )
        return
    _show(delivery.trace)
    display.say(
        f"{len(payload):,} bytes went in and {len(delivery.payload):,} came out, "
        f"after {delivery.delay_ms:,.1f} ms. The prediction is {delivery.predicted_delay_ms:,.1f} ms."
    )
    display.say(f"They are in {out}." if out else _preview(delivery.payload))


def _read(file: Path) -> bytes:
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            payload = stream.read(MAX_PAYLOAD_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}") from None
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"{file}: a payload has at most {MAX_PAYLOAD_BYTES:,} bytes; send it in parts")
    return payload


def _print_json(trace: Sequence[Stamp], **fields: object) -> None:
    print(format_json({"version": 1, **fields, "trace": [asdict(stamp) for stamp in trace]}), end="")


def _show(trace: Sequence[Stamp]) -> None:
    rows, before_ms = [], 0.0
    for stamp in trace:
        step = f"{stamp.function or 'VNF'} at {stamp.place}"
        step = _STEPS[stamp.action].format(stamp.place) if stamp.action in _STEPS else step
        rows.append(
            (
                step,
                f"{stamp.elapsed_ms - before_ms:,.1f}",
                f"{stamp.elapsed_ms:,.1f}",
                f"{stamp.size_bytes:,}",
            )
        )
        before_ms = stamp.elapsed_ms
    display.table(("Step", "Took, ms", "So far, ms", "Bytes"), rows)


def _preview(payload: bytes) -> str:
    """Nothing that could drive the terminal is printed."""
    text = payload.decode(errors="surrogateescape").removeprefix("\ufeff").replace("\r\n", "\n")
    if not text.replace("\n", "").replace("\t", "").isprintable():
        return "They are not text; keep them with --out FILE."
    more = "\n... keep all of it with --out FILE." if len(text) > _SHOWN_CHARACTERS else ""
    return "\n" + text[:_SHOWN_CHARACTERS].rstrip("\n") + more

"""`send`: one payload, or a stream, through a placement."""

import base64
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, BinaryIO

from typer import Argument, Option

from dvnfp import Action, InputError
from dvnfp.files.text import format_json
from dvnfp.limits import MAX_PAYLOAD_BYTES
from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.delivery import DeliveryError, Stamp
from dvnfp_client.terminal import display

_PIECE_BYTES = 32 << 10  # a third of a second, at 1 Mbps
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
    timeout_s: Annotated[
        float | None, Option(metavar="N", help="How long the payload may take. Default: 60.")
    ] = None,
    stream: Annotated[bool, Option("--stream", help="Stream it, of any size, to `dvnfp receive`.")] = False,
    lines: Annotated[bool, Option("--lines", help="With --stream: each line is a message.")] = False,
    name: o.StreamName = "",
) -> None:
    """Send data through a placement, and show what comes out, with its hops and times; or stream it."""
    if (file is None) == (text is None):
        raise InputError("give the payload as a FILE, as - for standard input, or with --text")
    if stream and (out or as_json or timeout_s is not None):
        raise InputError(
            "--out, --json and --timeout-s are for a lone payload; `dvnfp receive` takes a stream"
        )
    if not stream and (lines or name):
        raise InputError(f"{'--lines' if lines else '--name'} needs --stream")
    request_id = plain_id(request_id)
    with _opened(file, text or "") as source, _reading(file):
        if stream:
            with Client(cluster) as client:
                messages = _lines(source, file) if lines else iter(partial(source.read, _PIECE_BYTES), b"")
                client.send_stream(
                    request_id, messages, run=o.run_of(client, request_id, run), name=name, lines=lines
                )
            return
        payload = b"".join(_first_pieces(source))
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"{file}: a payload has at most {MAX_PAYLOAD_BYTES:,} bytes; send it with --stream")
    if out and (out.exists() or not out.parent.is_dir()):
        raise InputError(
            f"{out}: {'it already exists; name a new file' if out.exists() else 'its folder is missing'}"
        )
    with Client(cluster) as client:
        try:
            delivery = client.send(
                request_id,
                payload,
                run=o.run_of(client, request_id, run),
                timeout_s=60 if timeout_s is None else timeout_s,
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
            dropped=delivery.dropped,
            delay_ms=delivery.delay_ms,
            predicted_delay_ms=delivery.predicted_delay_ms,
        )
        return
    _show(delivery.trace)
    if delivery.dropped:
        display.say(f"{len(payload):,} bytes went in, and {delivery.trace[-1].function} dropped them.")
        return
    display.say(
        f"{len(payload):,} bytes went in and {len(delivery.payload):,} came out, "
        f"after {delivery.delay_ms:,.1f} ms. The prediction is {delivery.predicted_delay_ms:,.1f} ms."
    )
    display.say(f"They are in {out}." if out else _preview(delivery.payload))


def _opened(file: Path | None, text: str) -> BinaryIO:
    """Open the payload's source: a file, standard input or the text.

    It is unbuffered, so that a read gives what has come, and one that is waiting does not hold up an exit.
    """
    if file is None:
        return io.BytesIO(text.encode(errors="surrogateescape"))
    with _reading(file):
        return io.FileIO(sys.stdin.fileno(), closefd=False) if str(file) == "-" else io.FileIO(file)


@contextmanager
def _reading(file: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}") from None


def _first_pieces(source: BinaryIO) -> Iterator[bytes]:
    """Read to the end, or only far enough to show that the source is too large for a payload."""
    size_bytes = 0
    while size_bytes <= MAX_PAYLOAD_BYTES and (piece := source.read(_PIECE_BYTES)):
        size_bytes += len(piece)
        yield piece


def _lines(source: BinaryIO, file: Path | None) -> Iterator[bytes]:
    """The source's lines, each with its newline, so that what comes out is what went in."""
    unfinished, count = b"", 0
    while piece := source.read(_PIECE_BYTES):
        *lines, unfinished = (unfinished + piece).split(b"\n")
        yield from (line + b"\n" for line in lines)
        count += len(lines)
        if len(unfinished) > MAX_PAYLOAD_BYTES:
            raise InputError(
                f"{file}, line {count + 1}: it is longer than {MAX_PAYLOAD_BYTES:,} bytes; leave out --lines"
            )
    if unfinished:
        yield unfinished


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
    """The start of a payload as text, or a hint if printing it could drive the terminal."""
    text = payload.decode(errors="surrogateescape").removeprefix("\ufeff").replace("\r\n", "\n")
    if not text.replace("\n", "").replace("\t", "").isprintable():
        return "They are not text; keep them with --out FILE."
    more = "\n... keep all of it with --out FILE." if len(text) > _SHOWN_CHARACTERS else ""
    return "\n" + text[:_SHOWN_CHARACTERS].rstrip("\n") + more

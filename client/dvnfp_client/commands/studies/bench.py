"""`bench`: this machine's figures."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp.files.text import write_text
from dvnfp_client.commands import options as o


def bench(
    seconds: Annotated[int, Option(min=1, max=60, metavar="N", help="How long each load lasts.")] = 10,
    as_json: o.AsJson = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the JSON to this new file.")] = None,
) -> None:
    """Measure planners and daemons on this machine, beside empty gRPC calls."""
    if out and out.exists():
        raise InputError(f"--out: {out} exists; name a new file")
    if out and not os.access(out.parent, os.W_OK | os.X_OK):
        raise InputError(f"--out: {out.parent} is not a folder that can be written to")
    from dvnfp_client.bench.figures import measure, show  # the other commands do not pay for psutil

    figures = measure(seconds)
    text = json.dumps(json.loads(json.dumps(figures), parse_float=lambda s: round(float(s), 3)), indent=2)
    if out:
        write_text(out, text + "\n")
    if as_json:
        sys.stdout.write(text + "\n")
    else:
        show(figures)

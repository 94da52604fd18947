"""`compose`: a scenario as containers."""

import json
import os
from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote, urlsplit

from typer import Option

from dvnfp import InputError
from dvnfp.formats.names import CLIENT, plain_names
from dvnfp.formats.text import read_text
from dvnfp.functions import load_functions, parse_registrations
from dvnfp_client import display
from dvnfp_client.commands import options as o
from dvnfp_client.compose import COMPOSE_FILE, HEADER, compose_files
from dvnfp_proto.tls import read_identity


def compose(
    scenario_name: o.ScenarioName = "paper",
    out: Annotated[Path, Option(metavar="DIR", help="Where to write compose.yaml and compose/.")] = Path(),
    planner: o.PlannerName = None,
    link_delays: o.LinkDelays = None,
    first_port: Annotated[
        int,
        Option(metavar="N", help="On the host; the others follow it, and the dashboard has the one before."),
    ] = 15001,
    source: Annotated[
        Path | None, Option(metavar="DIR", help="The clone to build from. Default: the one this came from.")
    ] = None,
    tls: o.Tls = None,
    time_scale: o.TimeScale = None,
    functions: o.Functions = None,
) -> None:
    """Write the Compose files for a scenario."""
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    load_functions(registered := parse_registrations(functions or []))
    context = os.path.relpath(_clone(source).resolve(), out.resolve())
    if tls:
        read_identity(tls / CLIENT, None)
        for daemon, name in plain_names(scenario.topology).items():
            read_identity(tls / name, daemon)
    certificates = os.path.relpath(tls.resolve(), out.resolve()) if tls else None
    contents = compose_files(scenario, registered, source=context, first_port=first_port, tls=certificates)
    files = {out / name: content for name, content in contents.items()}

    if out.exists() and not out.is_dir():
        raise InputError(f"--out: {out} is not a folder")
    ours = (out / COMPOSE_FILE).is_file() and read_text(out / COMPOSE_FILE).startswith(HEADER)
    for path in files:
        if path.exists() and not ours:
            raise InputError(
                f"{path}: it was not generated, so it is not replaced; name another folder with --out"
            )
    # The containers' user is not the host's, and must be able to read these.
    os.umask(0o022)
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    display.say(f"Wrote {out / COMPOSE_FILE}. Run `docker compose up` beside it.")


def _clone(named: Path | None) -> Path:
    installed_from = json.loads(distribution("dvnfp").read_text("direct_url.json") or "{}").get("url", "")
    for folder in [named] if named else [Path(unquote(urlsplit(installed_from).path)), Path()]:
        if (folder / "Dockerfile").is_file() and (folder / "node" / "dvnfp_node").is_dir():
            return folder
    if named:
        raise InputError(f"--source: {named} is not a clone of dvnfp")
    raise InputError("the image is built from a clone of dvnfp, and none is at hand; name one with --source")

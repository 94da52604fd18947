"""`compose`: a scenario as containers."""

import json
import os
from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote, urlsplit

from typer import Option

from dvnfp import InputError
from dvnfp_client.commands import options as o
from dvnfp_client.deploy.compose import COMPOSE_FILE, compose_files
from dvnfp_client.deploy.deployment import Deployment
from dvnfp_client.terminal import display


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
    context = os.path.relpath(_clone(source).resolve(), out.resolve())
    deployment = Deployment(scenario, o.own_functions(functions), tls=tls, faults_enabled=True)
    certificates = os.path.relpath(tls.resolve(), out.resolve()) if tls else None
    compose_files(deployment, source=context, first_port=first_port, tls=certificates).write(out)
    display.say(f"Wrote {out / COMPOSE_FILE}. Run `docker compose up` beside it.")


def _clone(named: Path | None) -> Path:
    installed_from = json.loads(distribution("dvnfp").read_text("direct_url.json") or "{}").get("url", "")
    for folder in [named] if named else [Path(unquote(urlsplit(installed_from).path)), Path()]:
        if (folder / "Dockerfile").is_file() and (folder / "node" / "dvnfp_node").is_dir():
            return folder
    if named:
        raise InputError(f"--source: {named} is not a clone of dvnfp")
    raise InputError("the image is built from a clone of dvnfp, and none is at hand; name one with --source")

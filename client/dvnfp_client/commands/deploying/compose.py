"""`compose`: a scenario as containers."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp_client.commands import options as o
from dvnfp_client.commands.deploying.hosts import LOCAL_IMAGE, checked_image
from dvnfp_client.deploy.bundle import fingerprint
from dvnfp_client.deploy.compose import COMPOSE_FILE, SOURCE_FOLDER, Image, compose_files
from dvnfp_client.deploy.deployment import Deployment
from dvnfp_client.deploy.source import clone, installed_source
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
        Path | None, Option(metavar="DIR", help="A clone to build from. Default: what is installed.")
    ] = None,
    tls: o.Tls = None,
    time_scale: o.TimeScale = None,
    functions: o.Functions = None,
    programs: o.Programs = None,
    cpu_scale: o.CpuScale = None,
    limit_functions: o.LimitFunctions = False,
    image: Annotated[str | None, Option(metavar="NAME", help="Use this image, and build none.")] = None,
) -> None:
    """Write the Compose files for a scenario."""
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    code = o.own_code(functions, programs, cpu_scale, limit_functions)
    deployment = Deployment(scenario, code, tls=tls, faults_enabled=True)
    certificates = os.path.relpath(tls.resolve(), out.resolve()) if tls else None
    if certificates and ":" in certificates:
        raise InputError(f"--tls: Compose cannot mount {certificates}, which has a colon; rename the folder")
    compose_files(
        deployment, image=_image(image, source, out), first_port=first_port, tls=certificates
    ).write(out)
    display.say(f"Wrote {out / COMPOSE_FILE}. Run `docker compose up` beside it.")


def _image(name: str | None, named_clone: Path | None, out: Path) -> Image:
    if name and named_clone:
        raise InputError("--image and --source each say where the image comes from; choose one")
    if name:
        return Image(checked_image(name))
    if named_clone and not all((named_clone / part).exists() for part in ("Dockerfile", "node/dvnfp_node")):
        raise InputError(f"--source: {named_clone} is not a clone of dvnfp")
    if folder := named_clone or clone():
        return Image(LOCAL_IMAGE, os.path.relpath(folder.resolve(), out.resolve()))
    # Named after its source, or Compose would take an image that an earlier version built.
    files = installed_source()
    return Image(f"dvnfp:installed-{fingerprint(repr(files).encode())}", SOURCE_FOLDER, files)

"""`dvnfp swarm`."""

import socket
from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Option

from dvnfp_client.commands import options as o
from dvnfp_client.commands.deploying.hosts import (
    LOCAL_IMAGE,
    EnableFaults,
    EpochS,
    Image,
    checked_image,
    note_limits,
)
from dvnfp_client.deploy.deployment import Deployment
from dvnfp_client.deploy.swarm import STACK_FILE, TRAFFIC_FILE, stack_files
from dvnfp_client.terminal import display


def swarm(
    scenario_name: o.ScenarioName = "paper",
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the stack and swarm/.")] = Path(),
    image: Image = LOCAL_IMAGE,
    nodes: Annotated[
        list[str] | None,
        Option("--node", metavar="HOSTNAME", help="A node to use; may be repeated. Default: this host."),
    ] = None,
    subnet: Annotated[
        str | None, Option(metavar="CIDR", help="For the stack's network. Default: one that is large enough.")
    ] = None,
    dashboard_port: Annotated[
        int | None,
        Option(min=1, max=65535, metavar="N", help="Publish it, on every interface. It has no login."),
    ] = None,
    planner: o.PlannerName = None,
    functions: o.Functions = None,
    programs: o.Programs = None,
    cpu_scale: o.CpuScale = None,
    limit_functions: o.LimitFunctions = False,
    tls: o.Tls = None,
    link_delays: o.LinkDelays = None,
    time_scale: o.TimeScale = None,
    epoch_s: EpochS = None,
    enable_faults: EnableFaults = False,
) -> None:
    """Write a Docker Swarm stack for a scenario."""
    nodes = nodes or [socket.gethostname()]
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    code = o.own_code(functions, programs, cpu_scale, limit_functions)
    deployment = Deployment(scenario, code, tls=tls, faults_enabled=enable_faults, epoch_s=epoch_s)
    stack_files(
        deployment, out, image=checked_image(image), nodes=nodes, subnet=subnet, dashboard_port=dashboard_port
    ).write(out)
    note_limits(deployment)
    display.say(f"Wrote {out / STACK_FILE}, for {', '.join(nodes)}.")
    display.say(f"Run `docker stack deploy -c {quote(str(out / STACK_FILE))} dvnfp`.")
    display.say(f"For traffic: `docker stack deploy -c {quote(str(out / TRAFFIC_FILE))} dvnfp`.")

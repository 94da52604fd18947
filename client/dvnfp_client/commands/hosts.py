"""`kubernetes` and `swarm`: a scenario as containers on more than one host."""

import re
import socket
from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp_client import display
from dvnfp_client.commands import options as o
from dvnfp_client.deploy.deployment import Deployment
from dvnfp_client.deploy.kubernetes import FOLDER, JOB_FILE, Target, kubernetes_files
from dvnfp_client.deploy.swarm import STACK_FILE, TRAFFIC_FILE, stack_files

_LOCAL_IMAGE = "dvnfp:local"

Image = Annotated[str, Option(metavar="NAME", help="Built from the Dockerfile, where every host can get it.")]
EnableFaults = Annotated[
    bool, Option("--enable-faults", help="Let clients crash daemons, and cut and change their links.")
]
EpochS = Annotated[
    int | None,
    Option(min=0, max=2**32, metavar="N", help="With orbits: the Unix time of their start. Default: now."),
]


def kubernetes(
    scenario_name: o.ScenarioName = "paper",
    out: Annotated[Path, Option(metavar="DIR", help="Where to write kubernetes/.")] = Path(),
    image: Image = _LOCAL_IMAGE,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="What each object's name starts with.")
    ] = "dvnfp",
    namespace: Annotated[str | None, Option(metavar="NAME", help="Default: kubectl's.")] = None,
    storage_class: Annotated[str | None, Option(metavar="NAME", help="Default: the cluster's.")] = None,
    pull_secret: Annotated[str | None, Option(metavar="NAME", help="For a private registry.")] = None,
    planner: o.PlannerName = None,
    functions: o.Functions = None,
    tls: o.Tls = None,
    link_delays: o.LinkDelays = None,
    time_scale: o.TimeScale = None,
    epoch_s: EpochS = None,
    enable_faults: EnableFaults = False,
) -> None:
    """Write the Kubernetes manifests for a scenario."""
    target = Target(
        image=_checked(image),
        name=name,
        namespace=namespace,
        storage_class=storage_class,
        pull_secret=pull_secret,
    )
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    deployment = Deployment(
        scenario, o.own_functions(functions), tls=tls, faults_enabled=enable_faults, epoch_s=epoch_s
    )
    kubernetes_files(deployment, target).write(out)
    _note_limits(deployment)
    display.say(f"Wrote {out / FOLDER}. Run `kubectl apply -f {quote(str(out / FOLDER))}`.")
    display.say(f"For traffic: `kubectl create -f {quote(str(out / JOB_FILE))}`.")


def swarm(
    scenario_name: o.ScenarioName = "paper",
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the stack and swarm/.")] = Path(),
    image: Image = _LOCAL_IMAGE,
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
    tls: o.Tls = None,
    link_delays: o.LinkDelays = None,
    time_scale: o.TimeScale = None,
    epoch_s: EpochS = None,
    enable_faults: EnableFaults = False,
) -> None:
    """Write a Docker Swarm stack for a scenario."""
    nodes = nodes or [socket.gethostname()]
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    deployment = Deployment(
        scenario, o.own_functions(functions), tls=tls, faults_enabled=enable_faults, epoch_s=epoch_s
    )
    stack_files(
        deployment, out, image=_checked(image), nodes=nodes, subnet=subnet, dashboard_port=dashboard_port
    ).write(out)
    _note_limits(deployment)
    display.say(f"Wrote {out / STACK_FILE}, for {', '.join(nodes)}.")
    display.say(f"Run `docker stack deploy -c {quote(str(out / STACK_FILE))} dvnfp`.")
    display.say(f"For traffic: `docker stack deploy -c {quote(str(out / TRAFFIC_FILE))} dvnfp`.")


def _checked(image: str) -> str:
    if not re.fullmatch(r"[a-zA-Z0-9][\w.:/@-]*", image, re.ASCII):
        raise InputError(f"--image should be like registry.example/dvnfp:1, not {image!r}")
    return image


def _note_limits(deployment: Deployment) -> None:
    faults = deployment.scenario.faults
    if not deployment.has_tls:
        display.note("Without --tls, what the daemons send from host to host is in the clear.")
    if any(fault.satellite for fault in faults):
        display.note(
            "The traffic job cannot kill, start, pause or resume; its run will list those as failed."
        )
    if any(fault.link for fault in faults) and not deployment.faults_enabled:
        display.note("The scenario's faults on links will be refused without --enable-faults.")
    if deployment.epoch_s is not None:
        display.note(f"To generate again and keep the orbits where they are: --epoch-s {deployment.epoch_s}")

"""`dvnfp kubernetes`."""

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
from dvnfp_client.deploy.kubernetes import FOLDER, JOB_FILE, Target, kubernetes_files
from dvnfp_client.terminal import display


def kubernetes(
    scenario_name: o.ScenarioName = "paper",
    out: Annotated[Path, Option(metavar="DIR", help="Where to write kubernetes/.")] = Path(),
    image: Image = LOCAL_IMAGE,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="What each object's name starts with.")
    ] = "dvnfp",
    namespace: Annotated[str | None, Option(metavar="NAME", help="Default: kubectl's.")] = None,
    storage_class: Annotated[str | None, Option(metavar="NAME", help="Default: the cluster's.")] = None,
    pull_secret: Annotated[str | None, Option(metavar="NAME", help="For a private registry.")] = None,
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
    """Write the Kubernetes manifests for a scenario."""
    target = Target(
        image=checked_image(image),
        name=name,
        namespace=namespace,
        storage_class=storage_class,
        pull_secret=pull_secret,
    )
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    code = o.own_code(functions, programs, cpu_scale, limit_functions)
    deployment = Deployment(scenario, code, tls=tls, faults_enabled=enable_faults, epoch_s=epoch_s)
    kubernetes_files(deployment, target).write(out)
    note_limits(deployment)
    display.say(f"Wrote {out / FOLDER}. Run `kubectl apply -f {quote(str(out / FOLDER))}`.")
    display.say(f"For traffic: `kubectl create -f {quote(str(out / JOB_FILE))}`.")

"""What `kubernetes` and `swarm` share."""

import re
from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp_client.deploy.deployment import Deployment
from dvnfp_client.terminal import display

LOCAL_IMAGE = "dvnfp:local"
Image = Annotated[str, Option(metavar="NAME", help="Built from the Dockerfile, where every host can get it.")]
EnableFaults = Annotated[
    bool, Option("--enable-faults", help="Let clients crash daemons, and cut and change their links.")
]
EpochS = Annotated[
    int | None,
    Option(min=0, max=2**32, metavar="N", help="With orbits: the Unix time of their start. Default: now."),
]


def checked_image(image: str) -> str:
    if not re.fullmatch(r"[a-zA-Z0-9][\w.:/@-]*", image, re.ASCII):
        raise InputError(f"--image should be like registry.example/dvnfp:1, not {image!r}")
    return image


def note_limits(deployment: Deployment) -> None:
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

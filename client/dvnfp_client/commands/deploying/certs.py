"""`certs`: what mutual TLS needs."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import load_scenario
from dvnfp_client.commands import options as o
from dvnfp_client.terminal import display


def certs(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder. It gets one inside for each identity.")],
    scenario_name: o.ScenarioName = "paper",
    days: Annotated[int, Option(min=1, max=36_500, metavar="N", help="How long they are valid.")] = 365,
) -> None:
    """Make a certificate for each daemon, and one for clients."""
    from dvnfp_client.deploy.certificates import write_certificates  # cryptography is slow to load

    topology = load_scenario(scenario_name).topology
    write_certificates(out, topology, days)
    whose = f"{len(topology.ids)} satellites{', the cloud' if topology.cloud_links else ''} and a client"
    display.say(f"Wrote certificates for {whose}. Use them with --tls {out}")

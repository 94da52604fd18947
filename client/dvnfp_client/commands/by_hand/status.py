"""`dvnfp status`."""

from dataclasses import asdict

from dvnfp.files.text import format_json
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display


def status(cluster: o.Cluster, as_json: o.AsJson = False) -> None:
    """Ask each daemon what it holds."""
    with Client(cluster) as client:
        if as_json:
            print(format_json({"version": 1} | asdict(client.status())), end="")
        else:
            display.show_status(client.scenario.topology, client.status())

"""`dvnfp traffic`."""

from typing import Annotated

from typer import Option

from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.commands.running.recording import recorded
from dvnfp_client.commands.running.steps import play
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.readiness import await_ready
from dvnfp_client.terminal import display


def traffic(
    cluster: o.Cluster,
    trace: o.Trace = None,
    seed: o.Seed = None,
    out: o.Out = None,
    rate: o.Rate = None,
    slots: o.Slots = None,
    warm_up: o.WarmUp = None,
    continuous: o.Continuous = False,
    batch: o.Batch = None,
    sites: o.Sites = None,
    probe: o.Probe = False,
    wait_s: Annotated[
        int | None, Option(min=0, metavar="N", help="First wait up to N s for every daemon to be ready.")
    ] = None,
    patience_s: Annotated[
        int, Option(min=0, envvar="DVNFP_PATIENCE_S", metavar="N", help="If none answers, wait N s for one.")
    ] = 0,
) -> None:
    """Send traffic to a running constellation, and report."""
    if wait_s is not None or patience_s:
        with display.waiting("Waiting for the daemons"):
            await_ready(cluster, patience_s if wait_s is None else wait_s, one_is_enough=wait_s is None)
    with Client(cluster) as client:
        scenario = o.with_traffic_flags(
            client.scenario, trace, seed, batch, rate, slots, continuous, sites, warm_up
        )
        requests = o.requests(scenario, trace)
        with results_folder(out, "live") as folder, recorded(folder, requests) as run_log:
            play(run_log, client, scenario, requests, probe=probe)

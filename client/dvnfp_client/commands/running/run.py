"""`dvnfp run`."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError
from dvnfp.engines.evaluate import decide
from dvnfp.errors import check_choice
from dvnfp.formats.names import DAEMONS_FOLDER, spoken
from dvnfp.formats.run_layout import LOGS
from dvnfp.vnf_code import VnfCode
from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.commands.running.recording import recorded
from dvnfp_client.commands.running.steps import constellation, counting_decisions, play
from dvnfp_client.errors import ClusterError
from dvnfp_client.local.launcher import CLUSTER_FILE, launched
from dvnfp_client.remote.client import Client


def run(
    scenario_name: o.ScenarioName = "paper",
    trace: o.Trace = None,
    seed: o.Seed = None,
    planner: o.PlannerName = None,
    engine: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(o.ENGINE_NAMES)}.")] = "live",
    out: o.Out = None,
    rate: o.Rate = None,
    slots: o.Slots = None,
    warm_up: o.WarmUp = None,
    continuous: o.Continuous = False,
    batch: o.Batch = None,
    link_delays: o.LinkDelays = None,
    tls: o.Tls = None,
    bound: o.WithBound = False,
    sites: o.Sites = None,
    time_scale: o.TimeScale = None,
    probe: o.Probe = False,
    dashboard: o.Dashboard = False,
    per_process: o.PerProcess = 1,
) -> None:
    """Start a constellation, send it traffic, report, and stop."""
    check_choice("engine", engine, o.ENGINE_NAMES)
    live_only = {"--tls": tls, "--probe": probe, "--dashboard": dashboard, "--per-process": per_process > 1}
    for flag, given in live_only.items():
        if given and engine != "live":
            raise InputError(f"{flag}: the {engine} engine has no sockets")
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    scenario = o.with_traffic_flags(scenario, trace, seed, batch, rate, slots, continuous, sites, warm_up)
    requests = o.requests(scenario, trace, to_bound=bound)
    failed = []
    with (
        results_folder(out, engine) as folder,
        recorded(folder, requests, with_bound=bound, with_simulations=engine == "live") as run_log,
    ):
        if engine == "live":
            launching = launched(scenario, None, tls, VnfCode(), metrics=False, per_process=per_process)
            with (
                constellation(scenario, launching, dashboard=dashboard) as (cluster_file, daemons),
                _shown_in(folder, cluster_file),
                Client(cluster_file) as client,
            ):
                play(run_log, client, scenario, requests, probe=probe)
                failed = daemons.failed()
        else:
            with counting_decisions(run_log, requests):
                decide(scenario, run_log, engine)
    if failed:
        raise ClusterError(f"{spoken(failed[0])} failed during the run; see {folder / LOGS}")


@contextmanager
def _shown_in(folder: Path, cluster_file: Path) -> Iterator[None]:
    """Link the cluster file into `folder` for `status` and `fault`. Afterwards, copy the logs there."""
    try:
        with suppress(OSError):
            (folder / CLUSTER_FILE).symlink_to(cluster_file)
        yield
    finally:
        (folder / CLUSTER_FILE).unlink(missing_ok=True)
        (folder / LOGS).mkdir()
        for log in (cluster_file.parent / DAEMONS_FOLDER).glob("*.log"):
            shutil.copy(log, folder / LOGS)

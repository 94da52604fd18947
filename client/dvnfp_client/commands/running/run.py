"""`dvnfp run`."""

import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

import dvnfp
from dvnfp import InputError, Request, Run, Scenario
from dvnfp.errors import check_choice
from dvnfp.formats.names import DAEMONS_FOLDER, spoken
from dvnfp_client.commands import options as o
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.commands.running.steps import constellation, keep, play
from dvnfp_client.errors import ClusterError
from dvnfp_client.local.daemons import Daemons
from dvnfp_client.local.launcher import CLUSTER_FILE, launched
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display


def run(
    scenario_name: o.ScenarioName = "paper",
    trace: o.Trace = None,
    seed: o.Seed = None,
    planner: o.PlannerName = None,
    engine: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(o.ENGINE_NAMES)}.")] = "live",
    out: o.Out = None,
    rate: o.Rate = None,
    slots: o.Slots = None,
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
    scenario = o.with_traffic_flags(scenario, trace, seed, batch, rate, slots, continuous, sites)
    requests = o.requests(scenario, trace, to_bound=bound)
    with results_folder(out, engine) as folder:
        if engine == "live":
            launching = launched(scenario, None, tls, {}, metrics=False, per_process=per_process)
            finished, failed = _run_live(
                scenario, requests, folder, launching, probe=probe, dashboard=dashboard
            )
        else:
            with display.progress("Decided", len(requests)) as advance:
                finished = dvnfp.evaluate(scenario, requests, engine=engine, on_decision=lambda _: advance())
            failed = []
        has_a_ground = bool(scenario.topology.cloud_links)  # the controller sits at a cloud site
        keep(folder, finished, with_bound=bound, with_ground=engine == "live" and has_a_ground)
    if failed:
        raise ClusterError(f"{spoken(failed[0])} failed during the run; see {folder / 'logs'}")


def _run_live(
    scenario: Scenario,
    requests: Sequence[Request],
    folder: Path,
    launching: AbstractContextManager[tuple[Path, Daemons]],
    *,
    probe: bool,
    dashboard: bool,
) -> tuple[Run, list[str]]:
    """Returns the run, and the satellites whose daemons have stopped unasked."""
    with (
        constellation(scenario, launching, dashboard=dashboard) as (cluster_file, daemons),
        Client(cluster_file) as client,
    ):
        try:
            with suppress(OSError):
                (folder / CLUSTER_FILE).symlink_to(cluster_file)  # for `status` and `fault`, while it runs
            finished = play(client, scenario, requests, probe=probe)
        finally:
            (folder / CLUSTER_FILE).unlink(missing_ok=True)
        (folder / "logs").mkdir()
        for log in (cluster_file.parent / DAEMONS_FOLDER).glob("*.log"):
            shutil.copy(log, folder / "logs")
        return finished, daemons.failed()

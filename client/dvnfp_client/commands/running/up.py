"""`dvnfp up`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp.formats.names import DAEMONS_FOLDER
from dvnfp_client.commands import options as o
from dvnfp_client.commands.running.steps import constellation
from dvnfp_client.deploy.scraping import SCRAPE_FILE
from dvnfp_client.local.launcher import launched
from dvnfp_client.terminal import display


def up(
    folder: Annotated[
        Path, Option("--dir", metavar="DIR", help="Where to write cluster.json, the logs and the stores.")
    ],
    scenario_name: o.ScenarioName = "paper",
    planner: o.PlannerName = None,
    link_delays: o.LinkDelays = None,
    tls: o.Tls = None,
    time_scale: o.TimeScale = None,
    functions: o.Functions = None,
    programs: o.Programs = None,
    cpu_scale: o.CpuScale = None,
    limit_functions: o.LimitFunctions = False,
    metrics: Annotated[
        bool, Option("--metrics", help="Serve Prometheus, and write its configuration.")
    ] = False,
    dashboard: o.Dashboard = False,
    per_process: o.PerProcess = 1,
    verbose: Annotated[bool, Option("--verbose", help="Have the daemons log every decision.")] = False,
) -> None:
    """Run a constellation until interrupted."""
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    code = o.own_code(functions, programs, cpu_scale, limit_functions)
    launching = launched(
        scenario, folder, tls, code, metrics=metrics, per_process=per_process, verbose=verbose
    )
    with (
        suppress(KeyboardInterrupt),
        constellation(scenario, launching, dashboard=dashboard) as (cluster_file, _),
    ):
        if metrics:
            display.note(f"To scrape them: prometheus --config.file={folder / SCRAPE_FILE}")
        if verbose:
            display.note(f"The logs are in {folder / DAEMONS_FOLDER}.")
        display.note(f"The cluster file is {cluster_file}. Ctrl-C stops the daemons.")
        while True:
            time.sleep(0.5)  # a signal that lands on another thread would not end a longer wait

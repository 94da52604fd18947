"""`run`, and its two halves: `up` and `traffic`."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

import dvnfp
from dvnfp import InputError, Request, Run, Scenario
from dvnfp.errors import check_choice
from dvnfp.formats import run_folder
from dvnfp.formats.names import DAEMONS_FOLDER, spoken
from dvnfp.functions import parse_registrations
from dvnfp.model.decision import Reason
from dvnfp_client import display
from dvnfp_client.client import Client
from dvnfp_client.commands import options as o
from dvnfp_client.commands.dashboard import announced_dashboard
from dvnfp_client.commands.folders import results_folder
from dvnfp_client.daemons import Daemons
from dvnfp_client.errors import ClusterError
from dvnfp_client.figures import counted
from dvnfp_client.launcher import CLUSTER_FILE, launched
from dvnfp_client.readiness import await_ready
from dvnfp_client.scraping import SCRAPE_FILE
from dvnfp_client.traffic import send_traffic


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
            finished, failed = dvnfp.evaluate(scenario, requests, engine=engine), []
        has_a_ground = bool(scenario.topology.cloud_links)  # the controller sits at a cloud site
        _keep(folder, finished, with_bound=bound, with_ground=engine == "live" and has_a_ground)
    if failed:
        raise ClusterError(f"{spoken(failed[0])} failed during the run; see {folder / 'logs'}")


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
    metrics: Annotated[
        bool, Option("--metrics", help="Serve Prometheus, and write its configuration.")
    ] = False,
    dashboard: o.Dashboard = False,
    per_process: o.PerProcess = 1,
) -> None:
    """Run a constellation until interrupted."""
    scenario = o.flown_scenario(scenario_name, planner, link_delays, time_scale)
    registered = parse_registrations(functions or [])
    launching = launched(scenario, folder, tls, registered, metrics=metrics, per_process=per_process)
    with (
        suppress(KeyboardInterrupt),
        _constellation(scenario, launching, dashboard=dashboard) as (cluster_file, _),
    ):
        if metrics:
            display.note(f"To scrape them: prometheus --config.file={folder / SCRAPE_FILE}")
        display.note(f"The cluster file is {cluster_file}. Ctrl-C stops the daemons.")
        while True:
            time.sleep(0.5)  # a signal that lands on another thread would not end a longer wait


def traffic(
    cluster: o.Cluster,
    trace: o.Trace = None,
    seed: o.Seed = None,
    out: o.Out = None,
    rate: o.Rate = None,
    slots: o.Slots = None,
    continuous: o.Continuous = False,
    batch: o.Batch = None,
    sites: o.Sites = None,
    probe: o.Probe = False,
    wait_s: Annotated[
        int | None, Option(min=0, metavar="N", help="First wait up to N s for every daemon to be ready.")
    ] = None,
) -> None:
    """Send traffic to a running constellation, and report."""
    if wait_s is not None:
        await_ready(cluster, wait_s)
    with Client(cluster) as client:
        scenario = o.with_traffic_flags(client.scenario, trace, seed, batch, rate, slots, continuous, sites)
        requests = o.requests(scenario, trace)
        with results_folder(out, "live") as folder:
            _keep(folder, _play(client, scenario, requests, probe=probe))


@contextmanager
def _constellation(
    scenario: Scenario, launching: AbstractContextManager[tuple[Path, Daemons]], *, dashboard: bool
) -> Iterator[tuple[Path, Daemons]]:
    daemons, began_s = f"{len(scenario.topology.ids)} daemons", time.monotonic()
    with ExitStack() as stack:
        with display.waiting(f"Starting {daemons}"):
            started = stack.enter_context(launching)
        display.note(f"{daemons} were ready in {time.monotonic() - began_s:.1f} s.")
        if dashboard:
            stack.enter_context(announced_dashboard(started[0]))
        yield started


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
        _constellation(scenario, launching, dashboard=dashboard) as (cluster_file, daemons),
        Client(cluster_file) as client,
    ):
        try:
            with suppress(OSError):
                (folder / CLUSTER_FILE).symlink_to(cluster_file)  # for `status` and `fault`, while it runs
            finished = _play(client, scenario, requests, probe=probe)
        finally:
            (folder / CLUSTER_FILE).unlink(missing_ok=True)
        (folder / "logs").mkdir()
        for log in (cluster_file.parent / DAEMONS_FOLDER).glob("*.log"):
            shutil.copy(log, folder / "logs")
        return finished, daemons.failed()


def _play(client: Client, scenario: Scenario, requests: Sequence[Request], *, probe: bool) -> Run:
    span_s = requests[-1].arrival_us / 1e6 if requests else 0
    display.note(f"Sending {counted(len(requests), 'request')} over {span_s:,.0f} s.")
    if scenario.sky and (until_s := max((r.end_us or 0 for r in requests), default=0) / 1e6) > span_s:
        display.note(f"Their handovers are followed until the last lifetime ends, at {until_s:,.0f} s.")
    if scenario.faults:
        limit_s = scenario.protocol.down_limit_s
        display.note(f"What a fault leaves down is followed until it heals, or for up to {limit_s:g} s.")
    with display.progress("Decided", len(requests)) as advance:
        return send_traffic(
            client, requests, traffic=scenario.traffic, on_decision=lambda _: advance(), probe=probe
        )


def _keep(folder: Path, finished: Run, *, with_bound: bool = False, with_ground: bool = False) -> None:
    from dvnfp_client.reports.run_report import write_run_report  # matplotlib is slow to load

    # Files first: printing fails if the output is piped into something that has stopped reading.
    run_folder.fill(folder, finished)
    bound = dvnfp.bound_run(finished) if with_bound else None
    write_run_report(finished, folder / "report.html", bound)
    ground = dvnfp.evaluate(finished.scenario, finished.requests, engine="ground") if with_ground else None
    display.show_run(finished, ground)
    if with_bound:
        display.show_gaps(finished, bound)
    display.say(f"The run is in {folder}; open {folder / 'report.html'}")
    if finished.decisions and all(decision.reason is Reason.NO_AGENT for decision in finished.decisions):
        raise ClusterError("no request got an answer from the constellation")

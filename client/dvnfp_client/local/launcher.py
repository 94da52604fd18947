"""A constellation on this machine: its daemons, and the folder that says where they are."""

import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dvnfp.errors import InputError
from dvnfp.files.locks import check_can_run_daemons, lock
from dvnfp.files.text import write_text
from dvnfp.formats.cluster_file import format_cluster
from dvnfp.formats.names import CLIENT, DAEMONS_FOLDER
from dvnfp.limits import MAX_LOCAL_DAEMONS
from dvnfp.planners.registry import load_planner
from dvnfp.scenario import Scenario
from dvnfp.vnf_code import VnfCode, kinds_of, sources_of
from dvnfp_client.deploy.scraping import SCRAPE_FILE, scrape_configuration
from dvnfp_client.errors import ClusterError
from dvnfp_client.local.daemons import Daemons
from dvnfp_client.remote.connections import Connections, within
from dvnfp_client.remote.control import taking_orders
from dvnfp_proto.tls import read_identity

CLUSTER_FILE = "cluster.json"


@contextmanager
def launch(
    scenario: Scenario,
    folder: str | Path | None = None,
    *,
    tls: str | Path | None = None,
    functions: Mapping[str, str | Callable[..., Any]] | None = None,
    programs: Mapping[str, str] | None = None,
    cpu_scale: float | None = None,
    limit_functions: bool = False,
    metrics: bool = False,
    per_process: int = 1,
    verbose: bool = False,
) -> Iterator[Path]:
    """Run the scenario's daemons for the length of the block, and give their cluster file once all are ready.

    Args:
        folder: Gets the cluster file and, under `daemons/`, the logs and stores. Default: a temporary one.
        tls: A folder that `dvnfp certs` has made.
        functions: Functions and classes, by the names that VNFs use. Give each as `FILE.py:name`, or as
            itself if it is defined at the top level of a file.
        programs: Commands, by the names that VNFs use.
        cpu_scale: The real cores that a reserved CPU comes to. By default, the largest satellite is the
            whole machine.
        limit_functions: Hold plain functions to their reservations, as classes and programs are.
        metrics: Have the daemons serve Prometheus, and write its configuration into the folder.
        per_process: How many satellites may share a process, each with its own ledger, store and address.
        verbose: Have the daemons log every decision.

    Raises:
        InputError: An argument, the planner or a function is at fault, the folder is in use, there are too
            many satellites, or this system cannot run daemons.
        ClusterError: A daemon exits as it starts, or is not ready in time.
    """
    code = VnfCode(
        functions=sources_of(functions or {}),
        programs=programs or {},
        cpu_scale=cpu_scale,
        limit_functions=limit_functions,
    )
    launching = launched(
        scenario, folder, tls, code, metrics=metrics, per_process=per_process, verbose=verbose
    )
    with launching as (cluster_file, _):
        yield cluster_file


@contextmanager
def launched(
    scenario: Scenario,
    folder: str | Path | None,
    tls: str | Path | None,
    vnf_code: VnfCode,
    *,
    metrics: bool,
    per_process: int,
    verbose: bool = False,
) -> Iterator[tuple[Path, Daemons]]:
    check_can_run_daemons()
    if per_process < 1:
        raise InputError(f"per_process should be at least 1, not {per_process}")
    # Loaded here, so that a bad planner or function fails once, and not in every daemon.
    load_planner(scenario.planner)
    kinds_of(vnf_code.functions)
    if (count := len(scenario.topology.ids)) > MAX_LOCAL_DAEMONS:
        raise InputError(f"{count:,} satellites are more than the {MAX_LOCAL_DAEMONS} local daemons; use sim")
    certificates = Path(tls).absolute() if tls else None
    if certificates:
        read_identity(certificates / CLIENT, None)
    with ExitStack() as stack:
        home = Path(folder or stack.enter_context(TemporaryDirectory(prefix="dvnfp-")))
        stack.enter_context(_occupied(home))
        private = home.absolute() / DAEMONS_FOLDER
        daemons = Daemons(
            scenario,
            private,
            certificates,
            vnf_code,
            metrics=metrics,
            per_process=per_process,
            verbose=verbose,
        )
        stack.callback(daemons.stop)

        def publish(path: Path) -> None:
            client_tls = str(certificates / CLIENT) if certificates else None
            paths = {"tls": client_tls, "launcher": str(control)}
            write_text(path, format_cluster(daemons.cluster.model_copy(update=paths)))

        def carry_out(action: str, satellites: Sequence[str]) -> None:
            scenario.topology.check_known("satellite", [s for s in satellites if s not in daemons.members])
            if action == "start":
                daemons.start(satellites)
                publish(private.parent / CLUSTER_FILE)
                return
            for satellite in satellites:
                if action == "kill":
                    daemons.kill(satellite)
                elif action == "stop":
                    daemons.terminate(satellite)
                else:
                    daemons.signal(satellite, signal.SIGSTOP if action == "pause" else signal.SIGCONT)

        control = stack.enter_context(taking_orders(private, carry_out))
        daemons.start()
        if metrics:
            addresses = {daemon: member.metrics or "" for daemon, member in daemons.members.items()}
            write_text(home / SCRAPE_FILE, scrape_configuration(addresses))
        # Whoever waits for the public file may use it at once, so readiness is polled through another.
        publish(starting := private / CLUSTER_FILE)
        _await_ready(starting, daemons, daemons.start_s + scenario.protocol.lease_s)
        stack.callback((private.parent / CLUSTER_FILE).unlink, missing_ok=True)
        starting.replace(home / CLUSTER_FILE)
        yield home / CLUSTER_FILE, daemons


@contextmanager
def _occupied(home: Path) -> Iterator[None]:
    if (home / CLUSTER_FILE).exists() and not (home / DAEMONS_FOLDER / "lock").exists():
        raise InputError(f"{home / CLUSTER_FILE}: it is not from an earlier start here; name another folder")
    try:
        (home / DAEMONS_FOLDER).mkdir(parents=True, exist_ok=True)
        lock_file = (home / DAEMONS_FOLDER / "lock").open("w")
    except OSError as error:
        raise InputError(f"{home}: cannot write there: {error.strerror}") from None
    with lock_file:
        lock(lock_file, f"{home}: a constellation is already running there")
        (home / CLUSTER_FILE).unlink(missing_ok=True)  # left by a launcher that was killed
        yield


def _await_ready(cluster_file: Path, daemons: Daemons, timeout_s: float) -> None:
    """Wait for the daemons one at a time, since asking takes CPU from those that are still starting."""
    give_up_s = time.monotonic() + timeout_s

    def is_ready(satellite: str) -> bool:
        daemons.check_alive()
        return connections.are_ready([satellite])

    with closing(Connections(cluster_file)) as connections:
        for satellite in daemons.cluster.satellites:
            if not within(give_up_s - time.monotonic(), partial(is_ready, satellite)):
                raise ClusterError(f"{satellite} was not ready in time")

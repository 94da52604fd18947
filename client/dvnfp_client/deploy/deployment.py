"""What the containers of a scenario run and read, whichever engine starts them."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dvnfp import InputError, Scenario
from dvnfp.formats.cluster_file import Cluster, Member, format_cluster
from dvnfp.formats.names import CLIENT, CLOUD, plain_names
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.planners.registry import BUILT_IN, is_weights, locate
from dvnfp.plugins import Plugin
from dvnfp.vnf_code import VnfCode
from dvnfp_client.deploy.own_code import OwnCode
from dvnfp_client.deploy.scraping import scrape_configuration
from dvnfp_proto.tls import Identity, read_identity

PORT = 50051
METRICS_PORT = 9464
DASHBOARD_PORT = 15000

# These three are the Dockerfile's.
USER_ID = 10001
STORE_MOUNT = "/home/dvnfp/store"
RUNS_MOUNT = "/home/dvnfp/runs"

FILES_MOUNT = "/etc/dvnfp"
TLS_MOUNT = "/etc/dvnfp-tls"
_CLUSTER_FILE = "cluster.internal.json"

RUNS_VARIABLE, DASHBOARD_VARIABLE = "DVNFP_RUNS", "DVNFP_DASHBOARD"
CLIENT_ENVIRONMENT = {"DVNFP_CLUSTER": f"{FILES_MOUNT}/{_CLUSTER_FILE}"}
# An engine cannot hold a job back until the daemons are ready. The time allows for pulling the image.
TRAFFIC_COMMAND = ("dvnfp", "traffic", "--wait-s=600")


class Deployment:
    """The commands and files of a scenario's containers. A generator has yet to escape the commands."""

    def __init__(
        self,
        scenario: Scenario,
        vnf_code: VnfCode,
        *,
        tls: Path | None,
        faults_enabled: bool,
        epoch_s: float | None = None,
    ) -> None:
        self.scenario = scenario
        self.names = plain_names(scenario.topology)
        self.faults_enabled = faults_enabled
        if epoch_s is not None and not scenario.sky:
            raise InputError("--epoch-s: the scenario has no orbits")
        self.epoch_s = round(time.time()) if scenario.sky and epoch_s is None else epoch_s

        self.identities: dict[str, Identity] = {}  # by container's name; none without TLS
        if tls:
            self.identities[CLIENT] = read_identity(tls / CLIENT, None)
            self.identities |= {name: read_identity(tls / name, d) for d, name in self.names.items()}

        self._code = OwnCode(FILES_MOUNT)
        if is_weights(scenario.planner.name):
            self._code.add_weights(Path(scenario.planner.name))
        elif scenario.planner.name not in BUILT_IN:
            self._code.add("--planner", locate(scenario.planner.name), "planner")
        for name, function in vnf_code.functions.items():
            self._code.add(f"--function={name}", Plugin.parse(function), f"functions/{name}")
        self._code.flags += replace(vnf_code, functions={}).flags

    @property
    def has_tls(self) -> bool:
        return bool(self.identities)

    @property
    def daemon_command(self) -> list[str]:
        """The part of the command line that all daemons share. Each adds its `role_flag`."""
        # Metrics are plain HTTP, so a network that needs TLS goes without.
        insecure = ["--allow-insecure-network", f"--metrics=0.0.0.0:{METRICS_PORT}"]
        return [
            "dvnfp-node",
            f"{FILES_MOUNT}/scenario.toml",
            f"--cluster={FILES_MOUNT}/{_CLUSTER_FILE}",
            f"--listen=0.0.0.0:{PORT}",
            f"--store={STORE_MOUNT}/store.sqlite",
            *([f"--tls={TLS_MOUNT}"] if self.has_tls else insecure),
            *(["--enable-faults"] if self.faults_enabled else []),
            *self._code.flags,
        ]

    @property
    def daemon_environment(self) -> dict[str, str]:
        return {"PYTHONPATH": ":".join(self._code.folders)} if self._code.folders else {}

    def probe_command(self, daemon: str | None = None) -> list[str]:
        """A command that succeeds if the daemon is ready. Under TLS, it needs to be told which daemon."""
        identity = [daemon, TLS_MOUNT] if self.has_tls and daemon is not None else []
        return ["python", "-m", "dvnfp_node.probe", f"127.0.0.1:{PORT}", *identity]

    def cluster_text(self, members: Mapping[str, Member], client_tls: str | None) -> str:
        satellites = {daemon: member for daemon, member in members.items() if daemon != CLOUD}
        return format_cluster(
            Cluster(satellites=satellites, cloud=members.get(CLOUD), tls=client_tls, epoch_s=self.epoch_s)
        )

    def mounted_files(self, members: Mapping[str, Member], header: str) -> dict[str, bytes]:
        """What every container has in FILES_MOUNT."""
        return {
            "scenario.toml": (header + format_scenario(self.scenario)).encode(),
            _CLUSTER_FILE: self.cluster_text(members, TLS_MOUNT if self.has_tls else None).encode(),
            **self._code.files,
        }

    def scrape_text(self) -> str:
        """The Prometheus configuration, for a network on which each daemon's name is its host's."""
        return scrape_configuration({daemon: f"{name}:{METRICS_PORT}" for daemon, name in self.names.items()})


def with_reports_at(port: int) -> dict[str, str]:
    """A client's environment, where the user reaches the dashboard on this port and it shares the runs."""
    return CLIENT_ENVIRONMENT | {RUNS_VARIABLE: RUNS_MOUNT, DASHBOARD_VARIABLE: f"http://127.0.0.1:{port}"}


def role_flag(daemon: str) -> str:
    return "--cloud" if daemon == CLOUD else f"--id={daemon}"


def literal(text: str) -> str:
    """Double each dollar sign, which Compose, a stack and Kubernetes would take for a variable."""
    return text.replace("$", "$$")

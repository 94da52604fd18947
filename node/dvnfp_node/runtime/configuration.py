"""A daemon's flags and files, checked before it does anything."""

import argparse
import ipaddress
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from dvnfp.errors import InputError, located
from dvnfp.formats.cluster_file import Cluster, read_cluster, split_address
from dvnfp.formats.names import CLOUD, DAEMONS_FOLDER, plain_names
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.model.units import plain_id
from dvnfp.scenario import Scenario
from dvnfp.vnf_code import VnfCode
from dvnfp_proto.tls import Identity, read_identity

_OWN_FLAGS = ("listen", "store", "tls", "metrics")


@dataclass(frozen=True, kw_only=True)
class Configuration:
    daemon: str  # a satellite's id, or CLOUD
    scenario: Scenario
    planner: str | None
    vnf_code: VnfCode
    host: str
    port: int
    metrics: tuple[str, int] | None
    cluster: Cluster | None  # None: a supervisor will send it
    store: Path
    identity: Identity | None
    faults_enabled: bool
    shares_process: bool


def configure(arguments: argparse.Namespace) -> list[Configuration]:
    """Check the flags, and return a configuration for each daemon of the process."""
    scenario = load_scenario(arguments.scenario)
    daemons = [CLOUD] if arguments.cloud else [plain_id(satellite) for satellite in arguments.id]
    if not arguments.cloud:
        scenario.topology.check_known("--id", daemons)
    elif not scenario.topology.cloud_links:
        raise InputError("--cloud: the scenario has none")
    for daemon, times in Counter(daemons).items():
        if times > 1:
            raise InputError(f"--id: {daemon!r} is given {times} times")
    for flag in _OWN_FLAGS:
        if (values := getattr(arguments, flag)) and len(values) != len(daemons):
            raise InputError(
                f"--{flag}: give one for each daemon, which is {len(daemons)}, not {len(values)}"
            )
    cluster = None if arguments.cluster == "-" else read_cluster(Path(arguments.cluster))
    configurations = []
    for number, daemon in enumerate(daemons):
        own = {flag: values[number] for flag in _OWN_FLAGS if (values := getattr(arguments, flag))}
        its_arguments = argparse.Namespace(**vars(arguments) | own)
        configurations.append(_configure(its_arguments, daemon, scenario, cluster))
    return configurations


def _configure(
    arguments: argparse.Namespace, daemon: str, scenario: Scenario, cluster: Cluster | None
) -> Configuration:
    address = arguments.listen or "127.0.0.1:0"
    if cluster:
        with located(arguments.cluster):
            check_cluster(cluster, daemon, scenario)
        address = arguments.listen or cluster.daemons[daemon].address
    with located("--listen"):
        host, port = split_address(address)
    if not (arguments.tls or arguments.allow_insecure_network or _is_loopback(host)):
        raise InputError(f"{address} is beyond loopback; that needs --tls, or else --allow-insecure-network")
    with located("--metrics"):
        metrics = split_address(arguments.metrics) if arguments.metrics else None
        if metrics and not (arguments.allow_insecure_network or _is_loopback(metrics[0])):
            raise InputError("they are plain HTTP, so beyond loopback they need --allow-insecure-network")
    name = plain_names(scenario.topology)[daemon]
    return Configuration(
        daemon=daemon,
        scenario=scenario,
        planner=arguments.planner,
        vnf_code=VnfCode.from_flags(
            arguments.function,
            arguments.program,
            arguments.cpu_scale,
            limit_functions=arguments.limit_functions,
        ),
        host=host,
        port=port,
        metrics=metrics,
        cluster=cluster,
        store=Path(arguments.store or Path(arguments.cluster).parent / DAEMONS_FOLDER / f"{name}.sqlite"),
        identity=read_identity(Path(arguments.tls), daemon) if arguments.tls else None,
        faults_enabled=arguments.enable_faults,
        shares_process=len(arguments.id or ()) > 1,
    )


def check_cluster(cluster: Cluster, daemon: str, scenario: Scenario) -> None:
    if scenario.sky and cluster.epoch_s is None:
        raise InputError("epoch_s is missing: all must agree on the Unix time at which the orbits start")
    scenario.topology.check_known("satellites", cluster.satellites)
    if daemon == CLOUD and not cluster.cloud:
        raise InputError("cloud is missing")
    for needed in () if daemon == CLOUD else (daemon, *scenario.topology.hops[daemon]):
        if needed not in cluster.satellites:
            raise InputError(f"satellites: {needed!r} is missing")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"

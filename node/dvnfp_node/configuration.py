"""A daemon's flags and files, checked before it does anything."""

import argparse
import ipaddress
from dataclasses import dataclass
from pathlib import Path

from dvnfp.errors import InputError, located
from dvnfp.formats.cluster_file import Cluster, read_cluster, split_address
from dvnfp.formats.names import DAEMONS_FOLDER, plain_names
from dvnfp.formats.scenario_file import load_scenario
from dvnfp.model.units import plain_id
from dvnfp.planners.interface import Planner
from dvnfp.planners.registry import chosen_planner, load_planner
from dvnfp.scenario import Scenario
from dvnfp_proto.tls import Identity, read_identity


@dataclass(frozen=True, kw_only=True)
class Configuration:
    satellite: str
    scenario: Scenario
    planner: Planner
    host: str
    port: int
    cluster: Cluster | None  # None: a supervisor will send it
    store: Path
    identity: Identity | None
    faults_enabled: bool


def configure(arguments: argparse.Namespace) -> Configuration:
    satellite = plain_id(arguments.id)
    scenario = chosen_planner(load_scenario(arguments.scenario), arguments.planner)
    scenario.topology.check_known("--id", [satellite])
    cluster, address = None, arguments.listen or "127.0.0.1:0"
    if arguments.cluster != "-":
        cluster = read_cluster(Path(arguments.cluster))
        with located(arguments.cluster):
            check_cluster(cluster, satellite, scenario)
        address = arguments.listen or cluster.satellites[satellite].address
    with located("--listen"):
        host, port = split_address(address)
    if not (arguments.tls or arguments.allow_insecure_network or _is_loopback(host)):
        raise InputError(f"{address} is beyond loopback; that needs --tls, or else --allow-insecure-network")
    name = plain_names(scenario.topology.ids)[satellite]
    return Configuration(
        satellite=satellite,
        scenario=scenario,
        planner=load_planner(scenario.planner),
        host=host,
        port=port,
        cluster=cluster,
        store=Path(arguments.store or Path(arguments.cluster).parent / DAEMONS_FOLDER / f"{name}.sqlite"),
        identity=read_identity(Path(arguments.tls), satellite) if arguments.tls else None,
        faults_enabled=arguments.enable_faults,
    )


def check_cluster(cluster: Cluster, satellite: str, scenario: Scenario) -> None:
    if scenario.sky and cluster.epoch_s is None:
        raise InputError("epoch_s is missing: all must agree on the Unix time at which the orbits start")
    scenario.topology.check_known("satellites", cluster.satellites)
    for needed in (satellite, *scenario.topology.hops[satellite]):
        if needed not in cluster.satellites:
            raise InputError(f"satellites: {needed!r} is missing")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"

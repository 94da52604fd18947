"""A daemon's life: check the configuration, listen, link up, serve, stop."""

import argparse
import asyncio
import gc
import ipaddress
import logging
import signal
import socket
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from dvnfp.errors import InputError, located
from dvnfp.formats.cluster_file import Member, parse_cluster, read_cluster, split_address
from dvnfp.formats.scenario_file import load_scenario
from dvnfp.formats.text import parse_json
from dvnfp.planners.interface import Planner
from dvnfp.planners.registry import chosen_planner, load_planner
from dvnfp.scenario import Scenario
from dvnfp_node.agent_service import AgentService
from dvnfp_node.driver import Driver
from dvnfp_node.links import Links
from dvnfp_node.tasks import race
from dvnfp_proto.transport import SERVER_OPTIONS
from dvnfp_proto.v1 import client_pb2, client_pb2_grpc, peer_pb2, peer_pb2_grpc

log = logging.getLogger(__name__)

_AGENT_SERVICE = client_pb2.DESCRIPTOR.services_by_name["AgentService"].full_name
_PEER_SERVICE = peer_pb2.DESCRIPTOR.services_by_name["PeerService"].full_name


@dataclass(frozen=True)
class Configuration:
    satellite: str
    scenario: Scenario
    planner: Planner
    host: str
    port: int
    cluster: Mapping[str, Member] | None  # None: a supervisor will send it


def configure(arguments: argparse.Namespace) -> Configuration:
    satellite, scenario = arguments.id, chosen_planner(load_scenario(arguments.scenario), arguments.planner)
    scenario.topology.check_known("--id", [satellite])
    cluster, address = None, arguments.listen or "127.0.0.1:0"
    if arguments.cluster != "-":
        cluster = read_cluster(Path(arguments.cluster))
        with located(arguments.cluster):
            _check_listed(cluster, satellite, scenario)
        address = arguments.listen or cluster[satellite].address
    with located("--listen"):
        host, port = split_address(address)
    if not arguments.allow_insecure_network and not _is_loopback(host):
        raise InputError(
            f"{address} is beyond loopback and there is no TLS; that needs --allow-insecure-network"
        )
    return Configuration(satellite, scenario, load_planner(scenario.planner), host, port, cluster)


async def serve(configuration: Configuration) -> None:
    satellite, scenario = configuration.satellite, configuration.scenario
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    driver = Driver(satellite, scenario, configuration.planner)
    links = Links(driver, scenario)
    health_service = health.aio.HealthServicer()
    server = grpc.aio.server(options=SERVER_OPTIONS)
    peer_pb2_grpc.add_PeerServiceServicer_to_server(links, server)
    client_pb2_grpc.add_AgentServiceServicer_to_server(AgentService(driver, links, scenario), server)
    health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
    reflection.enable_server_reflection(
        (_AGENT_SERVICE, _PEER_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server
    )

    async def set_health(*, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for service in ("", _AGENT_SERVICE):
            await health_service.set(service, statuses.SERVING if serving else statuses.NOT_SERVING)

    async def report_ready() -> None:
        await driver.ready.wait()
        gc.freeze()
        gc.enable()
        await set_health(serving=True)
        log.info(
            "ready, with %d of %d satellites in reach",
            len(driver.agent.view.reachable),
            len(scenario.topology.ids),
        )
        await stopping.wait()

    async def link_up() -> None:
        if configuration.cluster is not None:
            await links.dial(configuration.cluster)
        else:
            print(address, file=sys.__stdout__, flush=True)
            await _dial_as_told(links, satellite, scenario)

    await set_health(serving=False)
    address = _bind(server, configuration.host, configuration.port)
    await server.start()
    log.info("listening on %s", address)
    try:
        await race(stopping.wait(), driver.run(links.send), link_up(), report_ready())
    finally:
        log.info("stopping")
        await health_service.enter_graceful_shutdown()
        await server.stop(grace=None)


async def _dial_as_told(links: Links, satellite: str, scenario: Scenario) -> None:
    """Returns when standard input closes, as it does however the supervisor dies."""
    supervisor = asyncio.StreamReader(limit=1 << 26)
    try:
        await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(supervisor), sys.stdin
        )
    except ValueError:
        raise InputError("--cluster -: standard input must be a pipe") from None
    if line := await supervisor.readline():
        with located("standard input"):
            cluster = parse_cluster(parse_json(line.decode(errors="replace")))
            _check_listed(cluster, satellite, scenario)
        await race(links.dial(cluster), supervisor.read())


def _check_listed(cluster: Mapping[str, Member], satellite: str, scenario: Scenario) -> None:
    scenario.topology.check_known("satellites", cluster)
    for needed in (satellite, *scenario.topology.hops[satellite]):
        if needed not in cluster:
            raise InputError(f"satellites: {needed!r} is missing")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def _bind(server: grpc.aio.Server, host: str, port: int) -> str:
    try:
        # gRPC does not say why a bind failed, and takes one of localhost's two addresses for success.
        family, *_, socket_address = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        socket.create_server(socket_address, family=family).close()
        return f"{host}:{server.add_insecure_port(f'{host}:{port}')}"
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from None

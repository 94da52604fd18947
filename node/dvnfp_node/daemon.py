"""A daemon's life: open the store, listen, link up, serve, stop."""

import asyncio
import ctypes
import gc
import logging
import signal
import socket
import sys
from contextlib import closing

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from dvnfp.errors import InputError, located
from dvnfp.formats.cluster_file import Cluster, parse_cluster
from dvnfp.formats.text import parse_json
from dvnfp.limits import MAX_CALLS
from dvnfp.planners.paths import shared_finder
from dvnfp.scenario import delayed
from dvnfp_node.agent_service import AgentService
from dvnfp_node.configuration import Configuration, check_cluster
from dvnfp_node.driver import Driver
from dvnfp_node.fault_service import FaultService
from dvnfp_node.gate import Gate
from dvnfp_node.links import Links
from dvnfp_node.store import Store
from dvnfp_node.tasks import forever, race
from dvnfp_proto.transport import SERVER_OPTIONS
from dvnfp_proto.v1 import client_pb2, client_pb2_grpc, peer_pb2, peer_pb2_grpc

log = logging.getLogger(__name__)

_SIGNAL_ON_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG
_AGENT_SERVICE = client_pb2.DESCRIPTOR.services_by_name["AgentService"].full_name
_SERVICES = [
    service.full_name
    for module in (client_pb2, peer_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
]


async def serve(configuration: Configuration) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    with closing(Store(configuration.store, configuration.satellite, configuration.scenario)) as store:
        await race(stopping.wait(), _serve(configuration, store))


async def _serve(configuration: Configuration, store: Store) -> None:
    # Before any neighbour listens for it: on a crowded machine, this takes long enough to look like death.
    scenario = configuration.scenario
    shared_finder(scenario.topology_at(0), scenario.planner.paths).prepare(configuration.satellite)
    server = grpc.aio.server(options=SERVER_OPTIONS, maximum_concurrent_rpcs=MAX_CALLS)
    address = _bind(server, configuration)
    if configuration.cluster:
        await _fly(configuration, configuration.cluster, store, server, address)
        return
    print(address, file=sys.__stdout__, flush=True)
    supervisor = await _supervisor()
    if line := await supervisor.readline():
        with located("standard input"):
            cluster = parse_cluster(parse_json(line.decode(errors="replace")))
            check_cluster(cluster, configuration.satellite, configuration.scenario)
        await race(_fly(configuration, cluster, store, server, address), supervisor.read())


async def _fly(
    configuration: Configuration, cluster: Cluster, store: Store, server: grpc.aio.Server, address: str
) -> None:
    satellite, scenario = configuration.satellite, delayed(configuration.scenario, cluster.epoch_s or 0)
    driver = Driver(satellite, scenario, configuration.planner, store)
    gate = Gate(uses_tls=configuration.identity is not None)
    links = Links(driver, scenario, configuration.identity, gate)
    faults = FaultService(driver, links, scenario.topology, gate, enabled=configuration.faults_enabled)
    health_service = health.aio.HealthServicer()
    peer_pb2_grpc.add_PeerServiceServicer_to_server(links, server)
    client_pb2_grpc.add_AgentServiceServicer_to_server(AgentService(driver, links, scenario, gate), server)
    client_pb2_grpc.add_FaultServiceServicer_to_server(faults, server)
    health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
    reflection.enable_server_reflection((*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server)

    async def set_health(*, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for service in ("", _AGENT_SERVICE):
            await health_service.set(service, statuses.SERVING if serving else statuses.NOT_SERVING)

    async def report_readiness() -> None:
        agent = driver.agent
        while True:
            await driver.until(lambda: agent.ready)
            if not gc.isenabled():
                gc.freeze()
                gc.enable()
            await set_health(serving=True)
            log.info(
                "ready, with %d of %d satellites in reach",
                len(agent.view.reachable),
                len(scenario.topology.ids),
            )
            await driver.until(lambda: not agent.ready)
            await set_health(serving=False)

    async def report_amnesia() -> None:
        await driver.until(lambda: driver.agent.quarantine.has_forgotten)
        log.warning(
            "its store is missing, damaged or out of date, so it may have forgotten promises; "
            "it stays out for %g s from its start, until all of them have expired",
            scenario.protocol.lease_s,
        )
        await forever()

    await set_health(serving=False)
    await server.start()
    log.info("listening on %s", address)
    if held := len(driver.agent.ledger):
        log.info("holding %d reservations from its store", held)
    try:
        await race(
            driver.run(links.send),
            links.dial(cluster.satellites),
            links.follow_motion(),
            report_readiness(),
            report_amnesia(),
        )
    finally:
        log.info("stopping")
        await health_service.enter_graceful_shutdown()
        await server.stop(grace=None)


async def _supervisor() -> asyncio.StreamReader:
    """Standard input, which closes however the supervisor dies."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(
            _SIGNAL_ON_PARENTS_DEATH, signal.SIGCONT
        )  # or, if paused, it would not see that
    supervisor = asyncio.StreamReader(limit=1 << 26)
    try:
        await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(supervisor), sys.stdin
        )
    except ValueError:
        raise InputError("--cluster -: standard input must be a pipe") from None
    return supervisor


def _bind(server: grpc.aio.Server, configuration: Configuration) -> str:
    host, port, identity = configuration.host, configuration.port, configuration.identity
    try:
        # gRPC does not say why a bind failed, and takes one of localhost's two addresses for success.
        family, *_, socket_address = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        socket.create_server(socket_address, family=family).close()
        if identity is None:
            return f"{host}:{server.add_insecure_port(f'{host}:{port}')}"
        return f"{host}:{server.add_secure_port(f'{host}:{port}', identity.server_credentials())}"
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from None

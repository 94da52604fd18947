"""What every daemon does first and last: take a port, learn the cluster, serve, and stop."""

import logging
import socket
from collections.abc import Callable, Coroutine, Iterable
from typing import TYPE_CHECKING, Any

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from dvnfp.errors import InputError, located
from dvnfp.formats.cluster_file import Cluster
from dvnfp.limits import MAX_CALLS
from dvnfp_node.runtime.configuration import Configuration, check_cluster
from dvnfp_node.runtime.supervisor import Supervisor
from dvnfp_proto.transport import SERVER_OPTIONS

if TYPE_CHECKING:
    from dvnfp_node.services.metrics import Metrics

log = logging.getLogger(__name__)

Work = Coroutine[Any, Any, object]


class Listener:
    def __init__(self, configuration: Configuration, services: Iterable[ServiceDescriptor]) -> None:
        self.server = grpc.aio.server(options=SERVER_OPTIONS, maximum_concurrent_rpcs=MAX_CALLS)
        self.metrics: Metrics | None = None
        self._configuration = configuration
        self._services = [service.full_name for service in services]
        self._health = health.aio.HealthServicer()
        self._address = _bind(self.server, configuration)
        if configuration.metrics:
            from dvnfp_node.services import metrics  # a daemon that is not scraped does not pay for it

            self.metrics = metrics.Metrics(*configuration.metrics)

    async def join(self, supervisor: Supervisor) -> Cluster:
        configuration = self._configuration
        if configuration.cluster:
            return configuration.cluster
        addresses = self._address, *([self.metrics.address] if self.metrics else [])
        cluster = await supervisor.cluster_for(configuration.daemon, *addresses)
        with located("standard input"):
            check_cluster(cluster, configuration.daemon, configuration.scenario)
        return cluster

    async def serve(self, work: Callable[[], Work]) -> None:
        """Serve what has been added to `server`, with health and reflection, for as long as `work` lasts."""
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self.server)
        names = *self._services, health.SERVICE_NAME, reflection.SERVICE_NAME
        reflection.enable_server_reflection(names, self.server)
        await self.set_health(serving=False)
        await self.server.start()
        log.info("listening on %s", self._address)
        if self.metrics:
            log.info("metrics are at http://%s/metrics", self.metrics.address)
        try:
            await work()
        finally:
            log.info("stopping")
            await self._health.enter_graceful_shutdown()
            await self.server.stop(grace=None)

    async def set_health(self, *, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for service in ("", *self._services):
            await self._health.set(service, statuses.SERVING if serving else statuses.NOT_SERVING)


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

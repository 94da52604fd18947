"""A container's health check: `python -m dvnfp_node.probe HOST:PORT` succeeds if that daemon is ready.

Under TLS, the satellite's id, or for the cloud an empty one, and the folder of its certificate follow.
"""

import sys
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dvnfp_proto.tls import open_channel, read_identity


def main(address: str, satellite: str = "", tls: str = "") -> None:
    with open_channel(address, satellite, read_identity(Path(tls), satellite) if tls else None) as channel:
        check = health_pb2_grpc.HealthStub(channel).Check  # type: ignore[attr-defined]
        try:
            reply = check(health_pb2.HealthCheckRequest(), timeout=5)
        except grpc.RpcError as error:
            sys.exit(f"{address}: {error.details()}")
    if reply.status != health_pb2.HealthCheckResponse.SERVING:
        sys.exit(f"{address}: not ready to place")


if __name__ == "__main__":
    main(*sys.argv[1:])

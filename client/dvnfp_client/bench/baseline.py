"""The yardstick: empty unary gRPC calls between two Python processes. Run as a module, it is the server."""

import asyncio
import subprocess
import sys
import time

import grpc

from dvnfp_client.errors import ClusterError
from dvnfp_proto.transport import CHANNEL_OPTIONS, SERVER_OPTIONS

IN_FLIGHT = 32


def unary_calls_per_s(seconds: float) -> float:
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, process_group=0
    ) as server:
        assert server.stdout
        if not (address := server.stdout.readline().strip()):
            raise ClusterError("the baseline's server did not start")
        return asyncio.run(_call(address, seconds))


async def _call(address: str, seconds: float) -> float:
    async with grpc.aio.insecure_channel(address, CHANNEL_OPTIONS) as channel:
        call: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary("/Baseline/Nothing")
        await call(b"")

        async def keep_calling() -> int:
            calls = 0
            while time.monotonic() < began_s + seconds:
                await call(b"")
                calls += 1
            return calls

        began_s = time.monotonic()
        calls = await asyncio.gather(*(keep_calling() for _ in range(IN_FLIGHT)))
        return sum(calls) / (time.monotonic() - began_s)


async def _serve() -> None:
    """Answer empty calls until standard input closes."""

    async def nothing(request: bytes, context: object) -> bytes:
        return b""

    handler: grpc.RpcMethodHandler[bytes, bytes] = grpc.unary_unary_rpc_method_handler(nothing)
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler("Baseline", {"Nothing": handler})],
        options=SERVER_OPTIONS,
    )
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"127.0.0.1:{port}", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await server.stop(grace=None)


if __name__ == "__main__":
    asyncio.run(_serve())

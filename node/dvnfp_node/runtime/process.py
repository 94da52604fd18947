"""One process: its daemons side by side, each under its own name in the log, until a signal."""

import asyncio
import logging
import resource
import signal
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar

from dvnfp.errors import InputError
from dvnfp_node.runtime.configuration import Configuration
from dvnfp_node.runtime.supervisor import Supervisor
from dvnfp_node.runtime.tasks import race

_FILES_A_DAEMON = 16  # its store, its links and a few clients
_FILES_FOR_VNFS = 4096  # if it can have them: each of their processes takes five
_LONGEST_DRAIN_S = 8  # Docker kills a container ten seconds after its SIGTERM

_daemon = ContextVar("daemon", default="dvnfp-node")


def start_logging(*, verbose: bool) -> None:
    def name_daemon(record: logging.LogRecord) -> bool:
        record.daemon = _daemon.get()
        return True

    handler = logging.StreamHandler()
    handler.addFilter(name_daemon)
    logging.basicConfig(handlers=[handler], format="%(asctime)s %(levelname)s %(daemon)s: %(message)s")
    logging.getLogger("dvnfp_node").setLevel(logging.DEBUG if verbose else logging.INFO)


async def run(
    configurations: Sequence[Configuration], serve: Callable[[Configuration, Supervisor], Awaitable[None]]
) -> None:
    """Serve each configuration, side by side. If one daemon fails, all stop.

    SIGTERM drains them first; SIGINT, or a second SIGTERM, does not wait.
    """

    def on_sigterm() -> None:
        (stopping if terminated.is_set() else terminated).set()

    async def drain_when_terminated() -> None:
        await terminated.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_DRAIN_S):
                await asyncio.gather(*(drain() for drain in supervisor.before_stopping))

    async def serve_by_name(configuration: Configuration) -> None:
        _daemon.set(configuration.daemon or "cloud")
        await serve(configuration, supervisor)

    _allow_files_for(len(configurations))
    stopping, terminated = asyncio.Event(), asyncio.Event()
    supervisor = Supervisor(each.daemon for each in configurations)
    asyncio.get_running_loop().add_signal_handler(signal.SIGINT, stopping.set)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, on_sigterm)
    await race(
        stopping.wait(), drain_when_terminated(), supervisor.attend(), *map(serve_by_name, configurations)
    )


def _allow_files_for(daemons: int) -> None:
    """Raise the limit on open files to suit that many daemons, or raise `InputError` if it cannot be.

    Short of files, gRPC would only fail to link up, and never say why.
    """
    needed, (allowed, most) = _FILES_A_DAEMON * (daemons + 1), resource.getrlimit(resource.RLIMIT_NOFILE)
    if most != resource.RLIM_INFINITY and most < needed:
        raise InputError(f"it needs {needed:,} open files, and `ulimit -Hn` allows {most:,}")
    wanted = (
        needed + _FILES_FOR_VNFS if most == resource.RLIM_INFINITY else min(needed + _FILES_FOR_VNFS, most)
    )
    if allowed != resource.RLIM_INFINITY and allowed < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))

"""One process: its daemons side by side, each under its own name in the log, until a signal."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable, Sequence
from contextvars import ContextVar

from dvnfp_node.configuration import Configuration
from dvnfp_node.supervisor import Supervisor
from dvnfp_node.tasks import race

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
    """If one fails, all stop."""

    async def serve_by_name(configuration: Configuration) -> None:
        _daemon.set(configuration.daemon or "cloud")
        await serve(configuration, supervisor)

    stopping, supervisor = asyncio.Event(), Supervisor(each.daemon for each in configurations)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    await race(stopping.wait(), supervisor.attend(), *map(serve_by_name, configurations))

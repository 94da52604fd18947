"""The `dvnfp` command: which commands there are, and how each kind of error ends it."""

import io
import signal
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import version
from itertools import chain
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from dvnfp.errors import BrokenPromise, InputError
from dvnfp_client.commands.by_hand import drain, fault, receive, release, send, show, status, submit, tunnel
from dvnfp_client.commands.deploying import certs, compose, kubernetes, swarm
from dvnfp_client.commands.running import dashboard, run, topology, traffic, up
from dvnfp_client.commands.studies import bench, bound, compare, examples, reproduce, search, verify
from dvnfp_client.errors import RunFailed, Unreachable

FAILED = 1
BAD_INPUT = 2

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start here": (run.run, compare.compare, up.up, examples.examples),
    "Use a running constellation": (
        *(submit.submit, show.show, release.release, status.status, traffic.traffic, dashboard.dashboard),
    ),
    "Send data through a chain": (send.send, receive.receive, tunnel.tunnel),
    "Break it": (fault.fault, drain.drain, drain.undrain, search.search),
    "Check and measure": (verify.verify, topology.topology, bound.bound, reproduce.reproduce, bench.bench),
    "Deploy": (compose.compose, kubernetes.kubernetes, swarm.swarm, certs.certs),
}


class _GroupedHelp(TyperGroup):
    """Lists the commands under the headings of `_COMMANDS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, commands in _COMMANDS.items():
            with formatter.section(heading):
                names = [command.__name__ for command in commands]
                formatter.write_dl(
                    [(n.ljust(width), self.commands[n].get_short_help_str(200)) for n in names]
                )


app = typer.Typer(
    cls=_GroupedHelp, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in chain(*_COMMANDS.values()):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _dvnfp(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Decentralized placement of network-function chains on a satellite constellation."""
    if show_version or not context.invoked_subcommand:
        print(f"dvnfp {version('dvnfp')}" if show_version else context.get_help())
        raise typer.Exit


def main() -> None:
    # Each of these unwinds the stack as Ctrl-C does, so whatever was started is stopped.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id may not suit the terminal's encoding
    warnings.formatwarning = lambda message, *_, **__: f"dvnfp: warning: {message}\n"
    try:
        sys.exit(app(prog_name="dvnfp", standalone_mode=False))
    except typer.TyperException as error:
        _fail(error.format_message(), BAD_INPUT)
    except (InputError, Unreachable) as error:
        _fail(str(error), BAD_INPUT)
    except (RunFailed, BrokenPromise) as error:
        _fail(str(error), FAILED)


def _fail(message: str, status: int) -> NoReturn:
    print("dvnfp:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)

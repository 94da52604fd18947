"""The `dvnfp` command: which commands there are, and how each kind of error ends it."""

import io
import signal
import sys
import warnings
from importlib.metadata import version
from typing import Annotated, NoReturn

import typer

from dvnfp.errors import BrokenPromise, InputError
from dvnfp_client.commands.by_hand import drain, fault, receive, release, send, show, status, submit, tunnel
from dvnfp_client.commands.deploying import certs, compose, kubernetes, swarm
from dvnfp_client.commands.running import dashboard, run, topology, traffic, up
from dvnfp_client.commands.studies import bench, bound, compare, examples, reproduce, search, verify
from dvnfp_client.errors import RunFailed, Unreachable

FAILED = 1
BAD_INPUT = 2

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(run.run, up.up, traffic.traffic, dashboard.dashboard, topology.topology),
    *(submit.submit, release.release, show.show, status.status, drain.drain, drain.undrain, fault.fault),
    *(send.send, receive.receive, tunnel.tunnel),
    *(verify.verify, compare.compare, bound.bound, reproduce.reproduce, search.search, bench.bench),
    *(compose.compose, kubernetes.kubernetes, swarm.swarm, certs.certs, examples.examples),
):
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

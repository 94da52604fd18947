"""The `dvnfp-node` command. It uses argparse, because a constellation pays for each import many times."""

import argparse
import os
import signal
import sys
import time
from contextlib import suppress

from dvnfp import garbage


def main() -> None:
    arguments = _parser().parse_args()
    if arguments.after_crash_s:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: sys.exit())  # a container's first process has no default
        time.sleep(arguments.after_crash_s)
    # gRPC's own log repeats, in its own words, errors that we report. It reads this as it is imported.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    _take_turns()
    garbage.pause_for_start()
    import asyncio

    from dvnfp.errors import InputError
    from dvnfp.files.locks import check_can_run_daemons

    try:
        check_can_run_daemons()
    except InputError as error:
        _fail(error, 2)

    from dvnfp_node.agent.store import StoreFailed
    from dvnfp_node.runtime import precise_loop, process
    from dvnfp_node.runtime.configuration import configure

    if arguments.cloud:
        from dvnfp_node.cloud import serve
    else:
        from dvnfp_node.satellite import serve

    sys.stdout = sys.stderr  # what a user's planner prints belongs in the log
    process.start_logging(verbose=arguments.verbose)
    try:
        with asyncio.Runner(loop_factory=precise_loop.new_loop) as runner:
            runner.run(process.run(configure(arguments), serve))
    except (InputError, StoreFailed) as error:
        _fail(error, 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _fail(error: Exception, status: int) -> None:
    print(f"dvnfp-node: {error}", file=sys.stderr)
    sys.exit(status)


def _take_turns() -> None:
    """On Linux, ask for the scheduling policy SCHED_BATCH, unless started with one other than the default.

    Where daemons share few cores, the receiver of a message then lets the sender finish its step. Threads
    inherit the policy, so this comes before gRPC starts any.
    """
    with suppress(AttributeError, OSError):  # it is only a hint, and only Linux takes it
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dvnfp-node", description="Run a satellite, or the cloud.", allow_abbrev=False
    )
    parser.add_argument(
        "scenario", nargs="?", default="paper", help="a preset's name or a file (default: paper)"
    )
    role = parser.add_mutually_exclusive_group(required=True)
    role.add_argument(
        "--id",
        action="append",
        help="which of the scenario's satellites this is. Repeat it to run several, "
        "and then give each of --listen, --store, --tls and --metrics once for each, or not at all",
    )
    role.add_argument("--cloud", action="store_true", help="run the functions of the cloud's sites instead")
    parser.add_argument(
        "--cluster",
        required=True,
        metavar="FILE",
        help="where its neighbours are. With -, it prints its own address, reads the cluster as one line "
        "of standard input, and stops when that input closes",
    )
    parser.add_argument(
        "--listen", action="append", metavar="HOST:PORT", help="default: its own address in the cluster file"
    )
    parser.add_argument(
        "--store",
        action="append",
        metavar="FILE",
        help="its SQLite file (default: daemons/ID.sqlite beside the cluster file)",
    )
    parser.add_argument(
        "--tls", action="append", metavar="DIR", help="its own folder among those that `dvnfp certs` makes"
    )
    parser.add_argument(
        "--enable-faults", action="store_true", help="let clients crash it, and cut and change its links"
    )
    parser.add_argument(
        "--allow-insecure-network",
        action="store_true",
        help="let it listen beyond loopback without TLS, where whoever connects can pose as a peer",
    )
    parser.add_argument("--planner", metavar="NAME", help="a name or FILE.py:Class (default: the scenario's)")
    parser.add_argument(
        "--function",
        action="append",
        default=[],
        metavar="NAME=FILE.py:name",
        help="a function or a class of your own, for VNFs to name; may be repeated",
    )
    parser.add_argument(
        "--program",
        action="append",
        metavar="NAME=COMMAND",
        help="a program for VNFs to name; may be repeated",
    )
    parser.add_argument(
        "--cpu-scale",
        type=float,
        metavar="N",
        help="real cores for each reserved CPU (default: the largest satellite is this machine)",
    )
    parser.add_argument(
        "--limit-functions",
        action="store_true",
        help="hold plain functions to their reservations, as classes and programs are",
    )
    parser.add_argument("--metrics", action="append", metavar="HOST:PORT", help="serve Prometheus there")
    parser.add_argument("--after-crash-s", type=float, help=argparse.SUPPRESS)
    parser.add_argument("--verbose", action="store_true", help="log every decision")
    return parser

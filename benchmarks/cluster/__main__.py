"""Deploy under TLS, send traffic, verify, restart every daemon under long-lived chains, and remove it all."""

import argparse
import json
import secrets
import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cluster import chains
from benchmarks.cluster.engines import Engine, Kubernetes, Swarm, dvnfp
from dvnfp_client.errors import RunFailed
from dvnfp_client.terminal.display import say

# Half the paper's load, and no bursts: on a small host, one can take longer than the shortest lifetimes.
TRAFFIC = "--rate=45", "--slots=20", "--continuous"


def await_all(engine: Engine) -> None:
    waiting = "import os, pathlib; from dvnfp_client.remote.readiness import await_ready as wait; "
    engine.in_client("python", "-c", waiting + "wait(pathlib.Path(os.environ['DVNFP_CLUSTER']), 600)")


def on_chains(engine: Engine, verb: str) -> None:
    say(engine.in_client("python", "-m", chains.__name__, verb))


def smoke(engine: Engine) -> None:
    await_all(engine)
    nodes = engine.nodes()
    say(f"{len(nodes)} containers are ready, on {', '.join(sorted(set(nodes.values())))}.")
    engine.in_client("dvnfp", "traffic", *TRAFFIC, "--out", "runs/smoke")
    metrics = json.loads(engine.in_client("cat", "runs/smoke/summary.json"))["metrics"]
    if metrics["local"]:
        raise RunFailed(f"of {metrics['requests']} requests, these went local: {metrics['reasons']}")
    say(f"All were placed. {engine.in_client('dvnfp', 'verify', 'runs/smoke').splitlines()[-1]}")

    on_chains(engine, "place")
    for daemon in sorted(nodes.keys() - {"client"}):
        engine.restart(daemon)
        await_all(engine)
        say(f"{daemon} has restarted.")
    on_chains(engine, "whole")


def main() -> None:
    parser = argparse.ArgumentParser(prog="cluster-smoke", description=__doc__)
    parser.add_argument("engine", choices=("kubernetes", "swarm"))
    parser.add_argument(
        "--context",
        action="append",
        required=True,
        help="kubectl's context; or Docker's for each node of the swarm to use, a manager's first",
    )
    parser.add_argument("--image", required=True, help="built from this version, where every node can get it")
    arguments, name = parser.parse_args(), f"dvnfp-smoke-{secrets.token_hex(3)}"
    first, *others = arguments.context
    if others and arguments.engine == "kubernetes":
        parser.error("kubernetes takes one --context")
    engine = Kubernetes(first, name) if arguments.engine == "kubernetes" else Swarm(first, name, others)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with TemporaryDirectory() as folder:
        try:
            say(f"Deploying {name}.")
            dvnfp("certs", "--out", "certs", folder=Path(folder))
            engine.deploy(Path(folder), arguments.image)
            smoke(engine)
        finally:
            engine.remove()
    say("cluster-smoke: passed, and all that it made is removed.")


if __name__ == "__main__":
    try:
        main()
    except (RunFailed, FileNotFoundError) as error:
        sys.exit(f"cluster-smoke: {error}")

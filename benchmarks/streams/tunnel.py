"""iperf3 and curl through `dvnfp tunnel`, on the paper's twelve satellites. Both must be installed."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import dvnfp
from dvnfp_client import Client, launch

_FILE_BYTES = 100_000_000
_KILL_AFTER_S = 3
_SERVER_START_S = 1


def show() -> None:
    scenario = dvnfp.load_scenario("paper")
    with launch(scenario, programs={"cat": "cat"}) as cluster_file, TemporaryDirectory() as folder:
        _show_iperf3(cluster_file)
        _show_download(cluster_file, Path(folder))


def _show_iperf3(cluster_file: Path) -> None:
    port = _free_port()
    with (
        _running("iperf3", "-s", "-B", "127.0.0.1", "-p", port),
        _tunnel(cluster_file, "iperf3", port) as near,
    ):
        for way in [], ["--reverse"]:
            said = subprocess.check_output(
                ["iperf3", "-c", "127.0.0.1", "-p", near, "-t", "10", "--json", *way]
            )
            mbps = json.loads(said)["end"]["sum_received"]["bits_per_second"] / 1e6
            print(f"{' '.join(['iperf3', *way])} in 100 Mbps: {mbps:.1f} Mbps received", flush=True)
            time.sleep(_SERVER_START_S)


def _show_download(cluster_file: Path, folder: Path) -> None:
    (folder / "file").write_bytes(os.urandom(_FILE_BYTES))
    port = _free_port()
    with (
        _running(
            sys.executable, "-m", "http.server", port, "--bind", "127.0.0.1", "--directory", str(folder)
        ),
        _tunnel(cluster_file, "curl", port, "--vnf=8,1,5,cat") as near,
        Client(cluster_file) as client,
    ):
        placement, began_s = client.look_up("curl-back")[0].decision.spans[-1].placement, time.monotonic()
        relay = next(s for route in placement.routes for s in route[1:-1] if s not in placement.hosts)
        curl = subprocess.Popen(
            ["curl", "-sS", "--noproxy", "*", "-o", folder / "copy", f"127.0.0.1:{near}/file"]
        )
        time.sleep(_KILL_AFTER_S)
        client.inject(dvnfp.Fault(action="kill", satellite=relay))
        status, took_s = curl.wait(), time.monotonic() - began_s
    is_intact = (folder / "copy").read_bytes() == (folder / "file").read_bytes()
    print(f"curl, 100 MB, {relay} killed: status {status} after {took_s:.1f} s; intact: {is_intact}")


@contextmanager
def _tunnel(cluster_file: Path, name: str, port: str, *flags: str) -> Iterator[str]:
    """Gives the port that it listens on."""
    command = (
        sys.executable,
        "-m",
        "dvnfp_client",
        "tunnel",
        f"--cluster={cluster_file}",
        f"--id={name}",
        *flags,
    )
    ends = "--source=s1", "--destination=s7", "--bandwidth-mbps=100", "--listen=0", f"--to={port}"
    with _running(*command, *ends) as process:
        assert process.stderr
        yield re.findall(r":(\d+),", process.stderr.readline())[0]


@contextmanager
def _running(*command: str) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            time.sleep(_SERVER_START_S)
            yield process
        finally:
            process.terminate()


def _free_port() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])

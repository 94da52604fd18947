"""Systems and Pythons other than this one, as far as they can be imitated."""

import errno
import os
import shutil
import socket
import subprocess
import sys

import pytest

from dvnfp import Fault
from dvnfp_client import Client, launch
from tests.support import ROOT
from tests.support.build import scenario

# Python runs this in every process, the workers of a comparison too.
WITHOUT_POSIX = """
import asyncio, multiprocessing.util, os, select, signal, socket, socketserver, subprocess, sys

for name in "fcntl resource pwd grp termios tty pty".split():
    sys.modules[name] = None
for module, names in {
    signal: "SIGKILL SIGSTOP SIGCONT SIGALRM SIGHUP SIGUSR1 setitimer",
    os: "fork killpg sched_getaffinity sched_setaffinity geteuid",
    select: "POLLRDHUP POLLHUP",
    socketserver: "UnixStreamServer",
}.items():
    for name in names.split():
        delattr(module, name)
"""


@pytest.fixture
def without_posix(tmp_path):
    def run(*arguments, module="dvnfp_client"):
        command, variables = (
            [sys.executable, "-m", module, *arguments],
            os.environ | {"PYTHONPATH": str(tmp_path)},
        )
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    return run


@pytest.mark.slow
def test_without_posix_the_simulated_engines_and_the_studies_work(without_posix):
    for line in (
        "run iridium --engine sim --slots 1 --rate 3 --out run",
        "verify run",
        "compare --engine ground --batch 3 --seeds 1 --vary planner.paths=2,3 --workers 1",
    ):
        assert (done := without_posix(*line.split())).returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("module", "line"),
    [("dvnfp_client", "run"), ("dvnfp_client", "up --dir sky"), ("dvnfp_node", "--id s1 --cluster -")],
)
def test_without_posix_daemons_say_in_one_line_what_they_need(without_posix, module, line):
    done = without_posix(*line.split(), module=module)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "need Linux, WSL or Docker" in done.stderr


@pytest.mark.live
def test_a_folder_that_cannot_hold_a_socket_still_takes_faults(tmp_path, monkeypatch):
    def bind(self, name):
        if self.family == socket.AF_UNIX and os.path.realpath(name).startswith(str(tmp_path)):
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")
        return super(socket.socket, self).bind(name)

    monkeypatch.setattr(socket.socket, "bind", bind)
    with launch(scenario({"a": 1, "b": 1}, "a-b"), tmp_path) as cluster_file, Client(cluster_file) as client:
        assert not client._connections.cluster.launcher.startswith(str(tmp_path))
        client.inject(Fault(action="kill", satellite="b"))
        assert not client.status().satellites["b"].up


@pytest.mark.parametrize(
    ("versions", "chosen", "is_pinned"),
    [
        ({"python3": 15, "python3.12": 12}, "python3.12", True),
        ({"python3": 15, "python": 10}, "python3", False),
    ],
)
def test_the_scripts_prefer_a_python_that_the_pins_support_and_take_only_wheels(
    versions, chosen, is_pinned, tmp_path
):
    (programs := tmp_path / "bin").mkdir()
    for program in "dirname", "seq", "ln":
        (programs / program).symlink_to(shutil.which(program))
    for name, minor in versions.items():
        (programs / name).write_text(
            f"#!/bin/sh\n[ $1 = -c ] || {{ echo $@; exit; }}\n"
            f'exec {sys.executable} -c "import sys; sys.version_info = (3, {minor}, 0); $2"\n'
        )
        (programs / name).chmod(0o755)
    script = f"source {ROOT}/scripts/environment; find_python\n"
    script += "ln -sf $(find_python) bin/python; install_into $PWD ''"
    command, variables = [shutil.which("bash"), "-ec", script], {"PATH": str(programs)}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    assert done.stdout == f"{chosen}\n"
    assert "--only-binary :all:" in done.stderr
    assert ("constraints.txt" in done.stderr, "newer than the pinned" in done.stderr) == (
        is_pinned,
        not is_pinned,
    )

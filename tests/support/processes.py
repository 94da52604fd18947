"""The product's commands as real processes."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

TIMEOUT_S = 90  # only a failing test waits this long


def command(program, *arguments):
    return [str(Path(sys.executable).with_name(program)), *map(str, arguments)]


def dvnfp(*arguments, cwd=None, status=0, program="dvnfp"):
    done = subprocess.run(command(program, *arguments), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def refusal(*arguments, **options):
    """The one line with which a command turns down bad input."""
    (line,) = dvnfp(*arguments, status=2, **options).stderr.splitlines()
    return line


@contextmanager
def started(program, *arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(command(program, *arguments), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    give_up_s = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < give_up_s, "the condition never held"
        time.sleep(0.05)
    return result


def members(cluster_file):
    return json.loads(Path(cluster_file).read_text())["satellites"]


def alive(pid):
    """An orphan that has exited may stay a zombie where no init reaps it."""
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False
    ).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def children(pid):
    listed = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True, check=False).stdout
    return [int(child) for child in listed.split()]


def json_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def write_json_lines(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path

"""Daemons that a test starts one by one, to tell each what it likes."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from dvnfp.formats.scenarios.writer import format_scenario


@contextmanager
def daemons(folder, flown, flags, program=("-m", "dvnfp_node"), own_scenarios=None, environments=None):
    """Gives their addresses, and a function that tells them where the others are. `flags` says which run."""
    with ExitStack() as stack:
        processes = {}
        for satellite, own in flags.items():
            (folder / f"{satellite}.toml").write_text(
                format_scenario((own_scenarios or {}).get(satellite, flown))
            )
            command = [
                sys.executable,
                *program,
                f"{satellite}.toml",
                "--id",
                satellite,
                "--cluster",
                "-",
                *own,
            ]
            log = stack.enter_context((folder / f"{satellite}.log").open("w"))
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log, "text": True}
            processes[satellite] = stack.enter_context(
                subprocess.Popen(command, cwd=folder, env=(environments or {}).get(satellite), **pipes)
            )
            stack.callback(processes[satellite].kill)

        def tell(addresses, **others):
            members = {satellite: {"address": address} for satellite, address in addresses.items()}
            (folder / "cluster.json").write_text(text := json.dumps({"satellites": members} | others))
            for process in processes.values():
                print(text, file=process.stdin, flush=True)
            return folder / "cluster.json"

        yield {satellite: process.stdout.readline().strip() for satellite, process in processes.items()}, tell

"""Whether memory stays flat when a run is ten times as long. Name engines to measure only those."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.soak import TRIANGLE
from dvnfp_client.local.launcher import launch

# The shorter run, as requests a slot and slots. On sim it is long enough to fill the retry window.
SHORT = {"rounds": (90, 2230), "sim": (30, 100), "live": (300, 30)}


def measured(*arguments: object) -> str:
    command = [str(Path(sys.executable).with_name("dvnfp")), *map(str, arguments)]
    began_s = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, use = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(command)}")
    return f"{time.monotonic() - began_s:.0f} s and {use.ru_maxrss / 1024:.0f} MiB"


def show(engine: str, rate: int, slots: int) -> None:
    with TemporaryDirectory() as folder:
        flags = "--rate", rate, "--slots", slots, "--out", folder
        if engine == "live":
            with launch(TRIANGLE) as cluster_file:
                running = measured("traffic", "--cluster", cluster_file, *flags)
        else:
            running = measured("run", "--engine", engine, *flags)
        checking = measured("verify", folder)
    print(f"{engine}, about {rate * slots:,} requests: run in {running}; verified in {checking}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or SHORT:
        a_slot, short_slots = SHORT[name]
        for times in 1, 10:
            show(name, a_slot, short_slots * times)

"""The steps that `run` shares with its two halves, `up` and `traffic`."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from dvnfp import Scenario
from dvnfp.model.trace import Trace
from dvnfp.results.run_log import RunLog
from dvnfp_client.commands.running.dashboard import announced_dashboard
from dvnfp_client.local.daemons import Daemons
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import counted
from dvnfp_client.traffic.player import play_into


@contextmanager
def constellation(
    scenario: Scenario, launching: AbstractContextManager[tuple[Path, Daemons]], *, dashboard: bool
) -> Iterator[tuple[Path, Daemons]]:
    daemons, began_s = f"{len(scenario.topology.ids)} daemons", time.monotonic()
    with ExitStack() as stack:
        with display.waiting(f"Starting {daemons}"):
            started = stack.enter_context(launching)
        display.note(f"{daemons} were ready in {time.monotonic() - began_s:.1f} s.")
        if dashboard:
            stack.enter_context(announced_dashboard(started[0]))
        yield started


def play(run_log: RunLog, client: Client, scenario: Scenario, trace: Trace, *, probe: bool) -> None:
    span_s, until_s = trace.last_arrival_us / 1e6, trace.last_end_us / 1e6
    display.note(f"Sending {counted(len(trace), 'request')} over {span_s:,.0f} s.")
    if scenario.sky and until_s > span_s:
        display.note(f"Their handovers are followed until the last lifetime ends, at {until_s:,.0f} s.")
    if scenario.faults:
        limit_s = scenario.protocol.down_limit_s
        display.note(f"What a fault leaves down is followed until it heals, or for up to {limit_s:g} s.")
    with counting_decisions(run_log, trace):
        play_into(run_log, client, scenario.traffic, probe=probe)


@contextmanager
def counting_decisions(run_log: RunLog, trace: Trace) -> Iterator[None]:
    with display.progress("Decided", len(trace)) as advance:
        run_log.listeners.append(lambda _: advance())
        yield

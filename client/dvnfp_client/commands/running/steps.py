"""The steps that `run` shares with its two halves, `up` and `traffic`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import dvnfp
from dvnfp import Request, Run, Scenario
from dvnfp.formats import run_folder
from dvnfp.model.decision import Reason
from dvnfp_client.commands.running.dashboard import announced_dashboard
from dvnfp_client.errors import ClusterError
from dvnfp_client.local.daemons import Daemons
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import counted
from dvnfp_client.traffic.player import send_traffic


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


def play(client: Client, scenario: Scenario, requests: Sequence[Request], *, probe: bool) -> Run:
    span_s = requests[-1].arrival_us / 1e6 if requests else 0
    display.note(f"Sending {counted(len(requests), 'request')} over {span_s:,.0f} s.")
    if scenario.sky and (until_s := max((r.end_us or 0 for r in requests), default=0) / 1e6) > span_s:
        display.note(f"Their handovers are followed until the last lifetime ends, at {until_s:,.0f} s.")
    if scenario.faults:
        limit_s = scenario.protocol.down_limit_s
        display.note(f"What a fault leaves down is followed until it heals, or for up to {limit_s:g} s.")
    with display.progress("Decided", len(requests)) as advance:
        return send_traffic(
            client, requests, traffic=scenario.traffic, on_decision=lambda _: advance(), probe=probe
        )


def keep(folder: Path, finished: Run, *, with_bound: bool = False, with_ground: bool = False) -> None:
    from dvnfp_client.reports.run_report import write_run_report  # matplotlib is slow to load

    # Files first: printing fails if the output is piped into something that has stopped reading.
    run_folder.fill(folder, finished)
    bound = dvnfp.bound_run(finished) if with_bound else None
    write_run_report(finished, folder / "report.html", bound)
    ground = dvnfp.evaluate(finished.scenario, finished.requests, engine="ground") if with_ground else None
    display.show_run(finished, ground)
    if with_bound:
        display.show_gaps(finished, bound)
    display.say(f"The run is in {folder}; open {folder / 'report.html'}")
    if finished.decisions and all(decision.reason is Reason.NO_AGENT for decision in finished.decisions):
        raise ClusterError("no request got an answer from the constellation")

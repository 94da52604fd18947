"""From a claimed folder to a run's files, report and figures, however the run ends."""

import os
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from urllib.parse import quote

import dvnfp
from dvnfp import Decision, Reason, Request, Scenario
from dvnfp.engines.evaluate import decide
from dvnfp.formats.run_folder import FolderRunLog
from dvnfp.formats.run_layout import LOGS
from dvnfp.model.frozen import EMPTY
from dvnfp.model.trace import Trace
from dvnfp.results.overview import Overview
from dvnfp.results.run_log import RunLog
from dvnfp.spool import Spool
from dvnfp_client.deploy.deployment import DASHBOARD_VARIABLE, RUNS_VARIABLE
from dvnfp_client.errors import ClockStepped, ClusterError, RunFailed
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import Latencies, counted

_PLANNER_FOUND_NOTHING = {Reason.NO_ROOM, Reason.NO_ROUTE, Reason.DEADLINE}
_MOST_ON_SIM = 3000  # requests, which take a few seconds there, and are enough for a p99


@contextmanager
def recorded(
    folder: Path, trace: Trace, *, with_bound: bool = False, with_simulations: bool = False
) -> Iterator[RunLog]:
    """Give a run log that fills `folder`, and afterwards write the report and print the figures.

    After Ctrl-C or a clock's step, the folder is completed with what was decided. Any other error leaves it
    as it stood.
    """
    run_log = FolderRunLog(folder, trace)
    try:
        with closing(run_log):
            yield run_log
    except BaseException as error:
        if not (decided := len(run_log)):
            run_log.withdraw()
            if not isinstance(error, ClusterError):  # for which the logs may have the cause
                shutil.rmtree(folder / LOGS, ignore_errors=True)
            raise
        display.note(f"Stopped after {decided:,} of {counted(len(trace), 'request')}. They are in {folder}.")
        if isinstance(error, KeyboardInterrupt | ClockStepped):
            _present(folder, run_log.conclude(display.tracked, is_partial=True))
        raise
    overview = run_log.conclude(display.tracked)
    # A planner that has hung or ended a daemon would do the same to this process.
    with_simulations &= overview.first_by_reason.keys().isdisjoint((Reason.PLANNER_FAILED, Reason.NO_AGENT))
    try:
        bound = dvnfp.bound_run(run_log.run()) if with_bound else None
        simulated_us = _simulated_latencies_us(overview.scenario, trace) if with_simulations else EMPTY
    except KeyboardInterrupt:
        _present(folder, overview)
        raise
    _present(folder, overview, bound, simulated_us, with_bound=with_bound)
    _check_usefulness(overview)


def _present(
    folder: Path,
    overview: Overview,
    bound: "dvnfp.Bound | None" = None,
    simulated_us: Latencies = EMPTY,
    *,
    with_bound: bool = False,
) -> None:
    from dvnfp_client.reports.run_report import write_run_report  # matplotlib is slow to load

    # Files first: printing fails if the output is piped into something that has stopped reading.
    write_run_report(overview, folder / "report.html", bound)
    display.show_run(overview, simulated_us)
    if with_bound:
        display.show_gaps(overview, bound)
    display.say(f"The run is in {folder}; open {_where_to_open(folder / 'report.html')}")


def _where_to_open(report: Path) -> str:
    """The report's path, or its address on the dashboard, since a user cannot open a container's path."""
    runs, dashboard = os.environ.get(RUNS_VARIABLE), os.environ.get(DASHBOARD_VARIABLE)
    if runs and dashboard and report.resolve().is_relative_to(runs):
        return f"{dashboard}/runs/{quote(os.fsencode(report.resolve().relative_to(runs)))}"
    return str(report)


def _simulated_latencies_us(scenario: Scenario, trace: Trace) -> Latencies:
    """The trace's decision latencies in simulation, where computing takes no time.

    They are for `sim` if link delays are on, and for `ground` if there is a site for a controller.
    """

    def on(engine: str, requests: Iterable[Request]) -> Counter[int]:
        latencies_us = Counter[int]()
        run_log = RunLog(
            requests, lambda first: latencies_us.update([first.latency_us or 0]), Spool[Decision]()
        )
        with display.waiting(f"Simulating the same traffic on {engine}"):
            decide(scenario, run_log, engine)
        return latencies_us

    on_board = {"sim": on("sim", list(islice(trace, _MOST_ON_SIM)))} if scenario.protocol.link_delays else {}
    return on_board | ({"ground": on("ground", trace)} if scenario.topology.cloud_links else {})


def _check_usefulness(overview: Overview) -> None:
    summary, firsts = overview.summary, overview.first_by_reason
    if summary.edge or summary.cloud or not summary.requests:
        return
    if firsts.keys() == {Reason.NO_AGENT}:
        raise ClusterError("no request got an answer from the constellation")
    if (first := firsts.get(Reason.PLANNER_FAILED)) and _PLANNER_FOUND_NOTHING.isdisjoint(firsts):
        if first.traceback:
            display.note(first.traceback.rstrip())
        raise RunFailed(f"every call of the planner failed; for {first.id}, {first.detail}")

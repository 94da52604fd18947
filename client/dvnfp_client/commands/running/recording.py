"""From a claimed folder to a run's files, report and figures, however the run ends."""

import os
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

import dvnfp
from dvnfp import Decision, Reason, Scenario
from dvnfp.engines.evaluate import decide
from dvnfp.formats.run_folder import FolderLogbook
from dvnfp.formats.run_layout import LOGS
from dvnfp.model.trace import Trace
from dvnfp.results.logbook import Logbook
from dvnfp.results.overview import Overview
from dvnfp.spool import Spool
from dvnfp_client.deploy.deployment import DASHBOARD_VARIABLE, RUNS_VARIABLE
from dvnfp_client.errors import ClockStepped, ClusterError, RunFailed
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import counted

_PLANNER_FOUND_NOTHING = {Reason.NO_ROOM, Reason.NO_ROUTE, Reason.DEADLINE}


@contextmanager
def recorded(
    folder: Path, trace: Trace, *, with_bound: bool = False, with_ground: bool = False
) -> Iterator[Logbook]:
    """Ctrl-C or a clock's step gives a whole folder, of what was decided. All else leaves it as it stood."""
    logbook = FolderLogbook(folder, trace)
    try:
        with closing(logbook):
            yield logbook
    except BaseException as error:
        if not (decided := len(logbook)):
            logbook.withdraw()
            if not isinstance(error, ClusterError):  # for which the logs may have the cause
                shutil.rmtree(folder / LOGS, ignore_errors=True)
            raise
        display.note(f"Stopped after {decided:,} of {counted(len(trace), 'request')}. They are in {folder}.")
        if isinstance(error, KeyboardInterrupt | ClockStepped):
            _present(folder, logbook.conclude(display.tracked, is_partial=True))
        raise
    overview = logbook.conclude(display.tracked)
    try:
        bound = dvnfp.bound_run(logbook.run()) if with_bound else None
        ground_us = _latencies_from_the_ground_us(overview.scenario, trace) if with_ground else None
    except KeyboardInterrupt:
        _present(folder, overview)
        raise
    _present(folder, overview, bound, ground_us, with_bound=with_bound)
    _check_usefulness(overview)


def _present(
    folder: Path,
    overview: Overview,
    bound: "dvnfp.Bound | None" = None,
    ground_us: Counter[int] | None = None,
    *,
    with_bound: bool = False,
) -> None:
    from dvnfp_client.reports.run_report import write_run_report  # matplotlib is slow to load

    # Files first: printing fails if the output is piped into something that has stopped reading.
    write_run_report(overview, folder / "report.html", bound)
    display.show_run(overview, ground_us)
    if with_bound:
        display.show_gaps(overview, bound)
    display.say(f"The run is in {folder}; open {_where_to_open(folder / 'report.html')}")


def _where_to_open(report: Path) -> str:
    """In a container, the user cannot open a path. The dashboard serves it."""
    runs, dashboard = os.environ.get(RUNS_VARIABLE), os.environ.get(DASHBOARD_VARIABLE)
    if runs and dashboard and report.resolve().is_relative_to(runs):
        return f"{dashboard}/runs/{quote(os.fsencode(report.resolve().relative_to(runs)))}"
    return str(report)


def _latencies_from_the_ground_us(scenario: Scenario, trace: Trace) -> Counter[int]:
    latencies_us = Counter[int]()
    logbook = Logbook(trace, lambda first: latencies_us.update([first.latency_us or 0]), Spool[Decision]())
    with display.waiting("Simulating a controller on the ground"):
        decide(scenario, logbook, "ground")
    return latencies_us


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

"""`dvnfp reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp_client.commands import options as o
from dvnfp_client.study import evaluation, pool
from dvnfp_client.study.journal import fingerprint, open_journal
from dvnfp_client.terminal import display


def reproduce(
    quick: Annotated[bool, Option("--quick", help="Fewer points and runs: under a minute.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Default: runs/reproduction, or runs/reproduction-quick.")
    ] = None,
    workers: o.Workers = None,
) -> None:
    """Make the paper's Figures 5, 6 and 7. Run it again to resume."""
    extent = evaluation.QUICK if quick else evaluation.FULL
    folder, jobs = (
        out or Path("runs", "reproduction-quick" if quick else "reproduction"),
        evaluation.jobs(extent),
    )
    with open_journal(folder, fingerprint(extent)) as journal:
        left = {key: job for key, job in jobs.items() if key not in journal.done}
        if journal.done:
            display.note(f"Resuming: {len(jobs) - len(left)} of {len(jobs)} trials are done.")
        with display.progress("Trials", len(jobs), len(jobs) - len(left)) as advance:
            for key, result in pool.results(left, workers):
                journal.add(key, result)
                advance()

        from dvnfp_client.reports.evaluation_report import write_evaluation  # matplotlib is slow to load

        write_evaluation(evaluation.Results(extent, journal.done), folder)
    display.say(f"The figures are in {folder}; open {folder / 'report.html'}")

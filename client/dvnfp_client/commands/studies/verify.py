"""`dvnfp verify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from dvnfp.verify.folder import judge_folder
from dvnfp_client.errors import RunFailed
from dvnfp_client.terminal import display, figures

_VIOLATIONS_SHOWN = 50


def verify(folder: Annotated[Path, Argument(metavar="RUN_FOLDER")]) -> None:
    """Check every constraint of a run from its files alone, and recompute its summary."""
    verdict = judge_folder(folder, display.tracked)
    if violations := verdict.violations:
        for violation in violations[:_VIOLATIONS_SHOWN]:
            display.say(str(violation))
        shown = f"; the first {_VIOLATIONS_SHOWN} are above" if len(violations) > _VIOLATIONS_SHOWN else ""
        raise RunFailed(f"{folder}: failed checks: {len(violations)}{shown}")
    wait = ("Longest wait for a start", figures.number(verdict.longest_wait_s, "s", 3))
    display.table(("", ""), [*figures.outcomes_and_costs(verdict.metrics), wait], text_columns=2)
    summary = (
        "The summary agrees." if verdict.summary_checked else "The folder has no whole summary to check."
    )
    if verdict.partial:
        display.say(figures.PARTIAL)
    display.say(f"All {verdict.metrics['requests']:,} decisions meet every constraint. {summary}")

"""What the commands print. Results go to standard output, and everything else to standard error."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from heapq import nlargest
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table

from dvnfp import Decision, Run, Topology
from dvnfp.formats.decision_file import decision_fields
from dvnfp.model import units
from dvnfp_client.remote.status import Status
from dvnfp_client.terminal import figures

if TYPE_CHECKING:
    from dvnfp import Bound

_MOST_ROWS = 24

# No markup: an id such as "[red]" is the user's text.
_out = Console(markup=False, emoji=False, highlight=False)
_err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def note(text: str) -> None:
    _err.print(text, soft_wrap=True)


def say(text: str) -> None:
    _out.print(text, soft_wrap=True)


def print_decision(decision: Decision) -> None:
    print(json.dumps(decision_fields(decision), ensure_ascii=False))


def waiting(text: str) -> AbstractContextManager[object]:
    """A spinner, on a terminal only."""
    return _err.status(text, refresh_per_second=4)


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=_err, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """The columns after the first `text_columns` hold numbers."""
    grid = Table(box=box.SIMPLE_HEAD, show_header=any(headers), show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        grid.add_column(header, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    _out.print(grid)
    _out.print()


def show_run(run: Run, ground: Run | None) -> None:
    say(f"\n{figures.title(run)}\n")
    table(("", ""), figures.headline(run, ground), text_columns=2)
    rows = []
    satellites = run.scenario.topology.satellites
    fullest = set(
        nlargest(_MOST_ROWS, run.summary.satellites, lambda s: run.summary.satellites[s].memory_gb_peak)
    )
    for satellite in (satellite for satellite in satellites if satellite.id in fullest):
        use = run.summary.satellites[satellite.id]
        cpu = f"{use.cpu_mean:.1f}", _of(use.cpu_peak, satellite.cpu_millicores)
        memory = f"{use.memory_gb_mean:.1f}", _of(use.memory_gb_peak, satellite.memory_mb)
        rows.append((satellite.id, *cpu, *memory))
    table(("Satellite", "Mean CPU", "Peak CPU", "Mean GB", "Peak GB"), rows)
    if len(satellites) > len(rows):
        say(
            f"These are the {len(rows)} fullest of {len(satellites):,} satellites; summary.json has them all."
        )
    for warning in figures.warnings(run):
        say(warning)


def show_gaps(run: Run, bound: "Bound | None") -> None:
    if bound is None:
        say("The run admitted no request, so there is nothing to bound.")
        return
    headers, *rows = figures.gaps(run, bound)
    table(headers, rows)
    say(figures.about_bound(bound))


def show_status(topology: Topology, status: Status) -> None:
    rows = []
    for satellite in topology.satellites:
        s = status.satellites[satellite.id]
        state = "drained" if s.drained else "up" if s.ready else "starting" if s.up else "down"
        rows.append(
            (
                satellite.id,
                state,
                _of(s.cpu_used, satellite.cpu_millicores),
                _of(s.memory_gb_used, satellite.memory_mb),
            )
        )
    table(("Satellite", "State", "CPU", "Memory, GB"), rows, text_columns=2)
    duplex = {link.ends for link in topology.links if link.duplex}
    directions = [1 + (link.ends in duplex) for link in status.links] + [1] * len(status.cloud_links)
    links = [
        (
            " - ".join(link.ends),
            "up" if link.up else "down",
            _of(link.used_mbps, units.capacity(link.bandwidth_mbps) * count),
            f"{link.delay_ms:g}",
        )
        for link, count in zip((*status.links, *status.cloud_links), directions, strict=True)
    ]
    if links:
        table(("Link", "State", "Mbps", "Delay, ms"), links, text_columns=2)
    if status.cloud_up is False:
        say("The cloud's daemon does not answer. Nothing is placed there until it does.")


def _of(used: float | None, capacity_thousandths: int) -> str:
    return f"{'?' if used is None else format(used, '.10g')} of {units.written(capacity_thousandths)}"

"""What the commands print. Results go to standard output, and everything else to standard error."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from heapq import nlargest
from typing import TYPE_CHECKING, TypeVar

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table

from dvnfp import Decision, Topology
from dvnfp.formats.decision_file import decision_fields
from dvnfp.model import units
from dvnfp.model.resources import CPU, MEMORY
from dvnfp.results.overview import Overview
from dvnfp_client.remote.status import SatelliteStatus, Status
from dvnfp_client.terminal import figures

if TYPE_CHECKING:
    from dvnfp import Bound

T = TypeVar("T")

_COLUMNS = {CPU: "CPU", MEMORY: "GB"}  # any other resource goes by its name
_MOST_ROWS = 24
_REDRAW_S = 0.25
_LOG_EVERY_S = 15  # longer than the demo, so that short work writes no more than its result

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
def progress(
    label: str, total: int | None, done: int = 0, *, stays: bool = True
) -> Iterator[Callable[[], None]]:
    """Show progress, and give the function that advances it: a bar on a terminal, or a line now and then."""
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    is_shown, pause_s = stays or _err.is_terminal, _REDRAW_S if _err.is_terminal else _LOG_EVERY_S
    bar = Progress(*columns, console=_err, refresh_per_second=1 / _REDRAW_S, transient=not stays)
    task, due_s = bar.add_task(label, total=total, completed=done), time.monotonic() + pause_s

    def advance() -> None:
        nonlocal done, due_s
        done += 1
        if time.monotonic() >= due_s or done == total:
            bar.update(task, completed=done)
            if not _err.is_terminal and done != total:
                note(f"{label}: {done:,}" + (f" of {total:,}" if total else ""))
            due_s = time.monotonic() + pause_s

    with bar if is_shown else nullcontext():
        try:
            yield advance
        finally:
            bar.update(task, completed=done)


def tracked(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    with progress(label, total, stays=False) as advance:
        for item in items:
            yield item
            advance()


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """Print a table. The columns after the first `text_columns` hold numbers."""
    grid = Table(box=box.SIMPLE_HEAD, show_header=any(headers), show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        grid.add_column(header, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    _out.print(grid)
    _out.print()


def show_run(run: Overview, simulated_us: figures.Latencies) -> None:
    say(f"\n{figures.title(run)}\n")
    table(("", ""), figures.headline(run, simulated_us), text_columns=2)
    if run.summary.classes:
        by_class = figures.by_class(vars(run.summary))
        table(by_class[0], by_class[1:])
    topology, uses = run.scenario.topology, run.summary.satellites
    satellites, names = topology.satellites, (CPU, MEMORY, *topology.further_names)
    fullest = set(
        nlargest(_MOST_ROWS, uses, lambda s: (uses[s].deepest_discharge or 0, uses[s].memory_gb_peak))
    )
    rows = []
    for satellite in (satellite for satellite in satellites if satellite.id in fullest):
        use, row = uses[satellite.id], [satellite.id]
        for name in names:
            row += f"{use.of(name)[0]:.1f}", _of(use.of(name)[1], satellite.sizes.get(name, 0))
        rows.append(row + [figures.percent(use.deepest_discharge, 1)] * bool(topology.powered))
    headers = [f"{which} {_COLUMNS.get(name, name)}" for name in names for which in ("Mean", "Peak")]
    table(("Satellite", *headers, *["Discharge"] * bool(topology.powered)), rows)
    if len(satellites) > len(rows):
        say(
            f"These are the {len(rows)} fullest of {len(satellites):,} satellites; summary.json has them all."
        )
    for warning in figures.warnings(run):
        say(warning)


def show_gaps(run: Overview, bound: "Bound | None") -> None:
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
        row = [
            satellite.id,
            state,
            *(_of(used, satellite.sizes.get(name, 0)) for name, used in s.used.items()),
        ]
        battery = "" if s.charge is None else f"{s.charge:.1%}, in {'sunlight' if s.sunlit else 'eclipse'}"
        rows.append(row + [battery] * bool(topology.powered))
    headers = "Satellite", "State", "CPU", "Memory, GB", *topology.further_names
    table((*headers, *["Battery"] * bool(topology.powered)), rows, text_columns=2)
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
    causes = [
        f"{name} does not answer: {each.cause}" for name, each in status.satellites.items() if each.cause
    ]
    # A link whose end is down needs no line of its own, unless the other end knows more than we do.
    causes += [
        x.cause for x in (*status.links, *status.cloud_links) if not x.cause.endswith("does not answer")
    ]
    causes += [
        f"{name} has dropped {figures.counted(each.messages_dropped, 'message')}; its log says why"
        for name, each in status.satellites.items()
        if each.messages_dropped
    ]
    for cause in list(dict.fromkeys(filter(None, causes)))[:_MOST_ROWS]:
        say(cause)
    if status.cloud_up is False:
        say("The cloud's daemon does not answer. Nothing is placed there until it does.")
    enforcing = defaultdict[str, list[str]](list)
    for name, each in status.satellites.items():
        if each.up:
            enforcing[_enforcement(each)].append(name)
    for sentence, names in enforcing.items():
        say(sentence if len(enforcing) == 1 else f"At {', '.join(names[:_MOST_ROWS])}: {sentence}")


def _enforcement(satellite: SatelliteStatus) -> str:
    limited = "Functions, classes and programs" if satellite.limits_functions else "Classes and programs"
    if satellite.enforcement == "none":
        return "No CPU or memory is enforced: plain functions are limited only with --limit-functions."
    if satellite.enforcement == "rlimit":
        return f"{limited} are held to their memory, by rlimit. CPU is not enforced: no cgroup can be made."
    scale = f"A reserved CPU is {satellite.cpu_scale:.3g} of a real core."
    return f"{limited} are held to their CPU and memory, by {satellite.enforcement}. {scale}"


def _of(used: float | None, capacity_thousandths: int) -> str:
    return f"{'?' if used is None else format(used, '.10g')} of {units.written(capacity_thousandths)}"

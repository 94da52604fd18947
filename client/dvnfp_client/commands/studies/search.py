"""`dvnfp search`."""

from collections.abc import Sequence
from functools import partial
from itertools import count, islice
from typing import TYPE_CHECKING, Annotated

from typer import Option

from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.simulator.checks import Check
from dvnfp_client.commands import options as o
from dvnfp_client.errors import RunFailed
from dvnfp_client.study import pool
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import counted

if TYPE_CHECKING:
    from dvnfp.search.findings import Findings

_SEEDS_A_JOB = 20
_FAILURES_SHOWN = 10


def search(
    schedules: Annotated[int, Option(min=1, max=10**8, metavar="N", help="How many.")] = 300,
    seed: Annotated[int, Option(min=0, max=2**62, metavar="N", help="The first one's seed.")] = 0,
    replay: Annotated[
        int | None, Option(min=0, max=2**62, metavar="SEED", help="Print this one schedule, and run it.")
    ] = None,
    workers: o.Workers = None,
    powered: Annotated[
        bool, Option("--powered", help="Take only the seeds that have batteries and a named resource.")
    ] = False,
) -> None:
    """Run seeded schedules of faults in simulation, and check every promise."""
    from dvnfp.search.findings import Findings, try_seeds
    from dvnfp.search.schedules import draw_schedule, is_powered
    from dvnfp_proto.simulated_codec import WireCodec

    if replay is not None:
        schedule, seed, schedules = draw_schedule(replay), replay, 1
        display.say("\n".join((format_scenario(schedule.scenario), *map(str, schedule.injections), "")))
    seeds: Sequence[int] = range(seed, seed + schedules)
    if powered and replay is None:
        seeds = list(islice(filter(is_powered, count(seed)), schedules))
    findings = Findings()
    firsts = range(0, schedules, _SEEDS_A_JOB)
    jobs = {n: partial(try_seeds, seeds[n : n + _SEEDS_A_JOB], WireCodec) for n in firsts}
    with display.progress("Schedules", schedules) as advance:
        for first, found in pool.results(jobs, workers):
            findings.add(found)
            for _ in seeds[first : first + _SEEDS_A_JOB]:
                advance()
    _show(findings)
    if broken := findings.broken:
        broken.sort(key=lambda failure: failure.seed)
        display.say("\n".join(map(str, broken[:_FAILURES_SHOWN])))
        raise RunFailed(
            f"{len(broken):,} of {counted(schedules, 'schedule')} broke a promise; "
            f"replay the first with: dvnfp search --replay {broken[0].seed}"
        )
    display.say(f"No promise was broken in {counted(schedules, 'schedule')}, from seed {seed}.")


def _show(findings: "Findings") -> None:
    display.table(
        ("What happened", "Times"), [(what, f"{n:,}") for what, n in sorted(findings.happened.items())]
    )
    checks = [(check, f"{findings.judged[check]:,}", f"{findings.excused[check]:,}") for check in Check]
    display.table(("Check", "Schedules judged", "With a case excused"), checks)
    if excuses := [(*excuse, f"{n:,}") for excuse, n in sorted(findings.excuses.items())]:
        display.table(("Check", "Excuse", "Schedules"), excuses, text_columns=2)

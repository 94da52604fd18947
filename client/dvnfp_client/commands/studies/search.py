"""`dvnfp search`."""

from collections import Counter
from functools import partial
from typing import Annotated

from typer import Option

from dvnfp import BrokenPromise
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp_client.commands import options as o
from dvnfp_client.errors import RunFailed
from dvnfp_client.study import pool
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import counted

_SEEDS_A_JOB = 20
_FAILURES_SHOWN = 10


def search(
    schedules: Annotated[int, Option(min=1, max=10**8, metavar="N", help="How many.")] = 300,
    seed: Annotated[int, Option(min=0, max=2**62, metavar="N", help="The first one's seed.")] = 0,
    replay: Annotated[
        int | None, Option(min=0, max=2**62, metavar="SEED", help="Print this one schedule, and run it.")
    ] = None,
    workers: o.Workers = None,
) -> None:
    """Run seeded schedules of faults in simulation, and check every promise."""
    from dvnfp.simulator.schedules import draw_schedule
    from dvnfp.simulator.trial import try_seeds

    if replay is not None:
        schedule, seed, schedules = draw_schedule(replay), replay, 1
        display.say("\n".join((format_scenario(schedule.scenario), *map(str, schedule.blows), "")))
    seeds = range(seed, seed + schedules)
    jobs = {n: partial(try_seeds, seeds[n : n + _SEEDS_A_JOB]) for n in range(0, schedules, _SEEDS_A_JOB)}
    tally, broken = Counter[str](), list[BrokenPromise]()
    with display.progress("Schedules", schedules) as advance:
        for first, (seen, failures) in pool.results(jobs, workers):
            tally += seen
            broken += failures
            for _ in seeds[first : first + _SEEDS_A_JOB]:
                advance()
    display.table(("What happened", "Times"), [(what, f"{times:,}") for what, times in sorted(tally.items())])
    if broken:
        broken.sort(key=lambda failure: failure.seed)
        display.say("\n".join(map(str, broken[:_FAILURES_SHOWN])))
        raise RunFailed(
            f"{len(broken):,} of {counted(schedules, 'schedule')} broke a promise; "
            f"replay the first with: dvnfp search --replay {broken[0].seed}"
        )
    display.say(f"No promise was broken in {counted(schedules, 'schedule')}, from seed {seed}.")

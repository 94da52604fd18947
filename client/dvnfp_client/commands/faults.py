"""`fault` and `search`: breaking a real constellation, and many simulated ones."""

from collections import Counter
from contextlib import closing
from functools import partial
from typing import Annotated

from typer import Argument, Option

from dvnfp import BrokenPromise, InputError
from dvnfp.errors import check_choice
from dvnfp.faults import LINK_ACTIONS, SATELLITE_ACTIONS, Fault
from dvnfp.formats.scenario_text import format_scenario
from dvnfp.model.units import plain_id
from dvnfp_client import display
from dvnfp_client.client import Client
from dvnfp_client.commands import options as o
from dvnfp_client.connections import Connections
from dvnfp_client.errors import RunFailed
from dvnfp_client.figures import counted
from dvnfp_client.injector import act_on_satellites
from dvnfp_client.study import pool

_SEEDS_A_JOB = 20
_FAILURES_SHOWN = 10


def fault(
    cluster: o.Cluster,
    action: Annotated[
        str, Argument(metavar="ACTION", help="kill, stop, start, pause, resume, cut, mend or change.")
    ],
    satellites: Annotated[
        list[str], Argument(metavar="SATELLITE...", help="One or more; or the two ends of a link.")
    ],
    bandwidth_mbps: Annotated[float | None, Option(metavar="N", help="For change.")] = None,
    delay_ms: Annotated[float | None, Option(metavar="N", help="For change.")] = None,
) -> None:
    """Kill, stop, start, pause or resume satellites; cut, mend or change a link."""
    check_choice("action", action, (*SATELLITE_ACTIONS, *LINK_ACTIONS))
    satellites = list(map(plain_id, satellites))
    if action in LINK_ACTIONS and len(satellites) != 2:
        raise InputError(f"{action} needs the two ends of a link, as in: {action} s1 s2")
    target = {"link": satellites} if action in LINK_ACTIONS else {"satellite": satellites[0]}
    checked = Fault.parse({"action": action, "bandwidth_mbps": bandwidth_mbps, "delay_ms": delay_ms} | target)
    if checked.link:
        with Client(cluster) as client:
            client.inject(checked)
        display.say(f"Done: {checked}.")
    else:
        with closing(Connections(cluster)) as connections:
            act_on_satellites(connections, action, satellites)
        display.say(f"Done: {action} {', '.join(satellites)}.")


def search(
    schedules: Annotated[int, Option(min=1, max=10**8, metavar="N", help="How many.")] = 300,
    seed: Annotated[int, Option(min=0, max=2**62, metavar="N", help="The first one's seed.")] = 0,
    replay: Annotated[
        int | None, Option(min=0, max=2**62, metavar="SEED", help="Print this one schedule, and run it.")
    ] = None,
    workers: o.Workers = None,
) -> None:
    """Run seeded schedules of faults in simulation, and check every promise."""
    from dvnfp.search.schedules import draw_schedule
    from dvnfp.search.trial import try_seeds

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

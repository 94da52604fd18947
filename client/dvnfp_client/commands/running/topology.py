"""`topology`: one moment of a scenario."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError, Point, Scenario, load_scenario
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.limits import MAX_WRITTEN
from dvnfp.model.units import s_to_us
from dvnfp_client.commands import options as o
from dvnfp_client.terminal import display, sky_notes

_MAP_KINDS = (".png", ".svg", ".pdf")


def topology(
    scenario_name: o.ScenarioName = "paper",
    at: Annotated[float, Option(metavar="SECONDS", help="On the scenario's clock.")] = 0,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw it on a world map too: PNG, SVG or PDF.")
    ] = None,
    time_scale: o.TimeScale = None,
) -> None:
    """Print one moment of a scenario, as a scenario that stands still."""
    scenario = o.at_time_scale(load_scenario(scenario_name), time_scale)
    sky = scenario.sky
    if not 0 <= at * max(1, sky.settings.time_scale if sky else 0) <= MAX_WRITTEN:
        raise InputError(f"--at: it should be from 0 to {MAX_WRITTEN:,} seconds of the orbits, not {at:g}")
    if map_file:
        _draw(scenario, s_to_us(at), map_file)
    for line in (*scenario.notes, *sky_notes.parting(scenario, at)):
        display.note(line)
    if sky:
        heading = (
            f"This is {sky_notes.time_text(sky.unix_s(s_to_us(at)))}. Satellites are listed plane by plane."
        )
        for line in (*sky_notes.shape(sky), heading, *sky_notes.left_out(sky)):
            print("#", "".join(filter(str.isprintable, line)))
        for line in sky_notes.warning(sky, s_to_us(at)):
            display.note(line)
        moment = replace(scenario.topology_at(at), orbiting=False)
        scenario = replace(scenario.with_traffic(sites=()), topology=moment, sky=None, faults=())
    print(format_scenario(scenario), end="")


def _draw(scenario: Scenario, at_us: int, path: Path) -> None:
    if scenario.sky is None:
        raise InputError("--map: it needs a scenario with orbits, such as the iridium preset")
    if path.suffix.lower() not in _MAP_KINDS:
        raise InputError(f"--map: {path} should end in one of {', '.join(_MAP_KINDS)}")
    from dvnfp_client.reports import charts, world_map  # matplotlib is slow to load

    sites = [Point(lat, lon) for lat, lon, _ in scenario.traffic.sites]
    try:
        with charts.style():
            world_map.WorldMap(scenario, at_us).of_shells(sites).savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    display.note(f"The map is in {path}.")

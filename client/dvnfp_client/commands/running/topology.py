"""`topology`: one moment of a scenario, or the delay between two places over time."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from dvnfp import InputError, Placement, Point, Request, Scenario, build_request, load_scenario
from dvnfp.errors import located
from dvnfp.formats.scenarios.writer import format_scenario
from dvnfp.limits import MAX_WRITTEN
from dvnfp.model.placement import footprint
from dvnfp.model.units import s_to_us
from dvnfp.routing.distances import with_delays
from dvnfp.routing.paths import PathFinder
from dvnfp.scenario import timeline_of
from dvnfp.traffic_settings import TrafficSettings
from dvnfp_client.commands import options as o
from dvnfp_client.commands.by_hand.requests import end_fields
from dvnfp_client.reports.sheets import Cell, write_rows
from dvnfp_client.terminal import display, sky_notes

_MAP_KINDS = (".png", ".svg", ".pdf")
_DELAY_HEADERS = ("time_s", "delay_ms", "round_trip_ms", "links", "ingress", "egress")


def topology(
    scenario_name: o.ScenarioName = "paper",
    at: Annotated[float, Option(metavar="SECONDS", help="On the scenario's clock.")] = 0,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw it on a world map too: PNG, SVG or PDF.")
    ] = None,
    time_scale: o.TimeScale = None,
    between: Annotated[
        tuple[str, str] | None,
        Option(
            metavar="PLACE PLACE", help="Print their least delay as CSV. Each is @LAT,LON or a satellite."
        ),
    ] = None,
    until: Annotated[
        float | None, Option(metavar="SECONDS", help="With --between: a row for each step from --at on.")
    ] = None,
) -> None:
    """Print one moment of a scenario as a scenario that stands still, or the delay between two places."""
    scenario = o.at_time_scale(load_scenario(scenario_name), time_scale)
    sky = scenario.sky
    for flag, time_s in ("--at", at), ("--until", until or 0):
        if not 0 <= time_s * max(1, sky.settings.time_scale if sky else 0) <= MAX_WRITTEN:
            limits = f"from 0 to {MAX_WRITTEN:,} seconds of the orbits"
            raise InputError(f"{flag}: it should be {limits}, not {time_s:g}")
    if until is not None and not (between and until >= at):
        raise InputError("--until: it needs --between, and must not be before --at")
    if map_file:
        _draw(scenario, s_to_us(at), map_file)
    for line in (*scenario.notes, *sky_notes.parting(scenario, at)):
        display.note(line)
    if between:
        source, destination = (end_fields("--between", [place]) for place in between)
        with located("--between"):
            request = build_request(
                id="-", source=source, destination=destination, vnfs=[], bandwidth_mbps=[0]
            )
            request.check_coverage(scenario.topology)
        write_rows(sys.stdout, _DELAY_HEADERS, _delays(scenario, request, s_to_us(at), s_to_us(until or at)))
        return
    if sky:
        heading = (
            f"This is {sky_notes.time_text(sky.unix_s(s_to_us(at)))}. Satellites are listed plane by plane."
        )
        for line in (*sky_notes.shape(sky), heading, *sky_notes.left_out(sky)):
            print("#", "".join(filter(str.isprintable, line)))
        for line in sky_notes.warning(sky, s_to_us(at)):
            display.note(line)
        moment = replace(scenario.topology_at(at), orbiting=False)
        scenario = replace(_standing_still(scenario), topology=moment, sky=None, faults=())
    print(format_scenario(scenario), end="")


def _standing_still(scenario: Scenario) -> Scenario:
    """The scenario without those keys of its traffic that need orbits."""

    def kept(keys: Mapping[str, object]) -> dict[str, object]:
        return {key: value for key, value in keys.items() if key not in ("sites", "destination_within_km")}

    classes = [kept(each.given) for each in scenario.traffic.classes]
    return replace(
        scenario, traffic=TrafficSettings.parse(kept(dict(scenario.traffic)) | {"classes": classes})
    )


def _delays(scenario: Scenario, request: Request, from_us: int, until_us: int) -> Iterator[list[Cell]]:
    """A row for each step, with the least delay between the request's ends over links alone.

    A row has only its time where a place is uncovered, or no links join the two.
    """
    timeline = timeline_of(scenario)
    at_us: int | None = from_us
    while at_us is not None and at_us <= until_us:
        topology, located_request = timeline.topology(at_us), timeline.located(request, at_us)
        sources = with_delays(located_request.source, located_request.uplinks_us)
        destinations = with_delays(located_request.destination, located_request.downlinks_us)
        if route := PathFinder(topology, 1).quickest_between(sources, destinations, lambda _: True):
            delay_ms = footprint(topology, located_request, Placement((), (route,))).delay_us / 1000
            yield [at_us / 1e6, delay_ms, 2 * delay_ms, len(route) - 1, route[0], route[-1]]
        else:
            yield [at_us / 1e6, *[None] * len(_DELAY_HEADERS[1:])]
        at_us = timeline.next_step_us(at_us)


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

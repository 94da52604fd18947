"""A snapshot as the page takes it: where everything is, and how full."""

from dataclasses import asdict
from heapq import nlargest
from itertools import count, pairwise
from statistics import fmean

import numpy as np

from dvnfp.formats.decision_file import decision_fields
from dvnfp.model import units
from dvnfp.orbits.geometry import beneath_deg, night_outline
from dvnfp.orbits.motion import Motion
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.traffic.reports import Report
from dvnfp_client.dashboard.monitor import Json, Snapshot
from dvnfp_client.reports.layout import Point, layout
from dvnfp_client.terminal import sky_notes

_PLACEMENTS_LISTED = 100
_HANDOVERS_SHOWN = 3  # of one placement, each with the way that it left
_FOR_EVER_US = 1 << 62


def picture(scenario: Scenario, snapshot: Snapshot, chosen: tuple[str, str] | None) -> Json:
    """The JSON that the page draws. `chosen` is the run and id of a placement that must be listed."""
    status, (places, sites) = snapshot.status, _places(scenario, snapshot.now_us)
    duplex = {link.ends for link in scenario.topology.links if link.duplex}
    shells = sky_notes.shells(sky) if (sky := scenario.sky) else []
    shell_of = {row: number for number, shell in enumerate(shells) for row in shell.rows}

    def prominence(placed: tuple[Report, bool]) -> tuple[bool, int]:
        report, _ = placed
        return (report.run, report.request.id) == chosen, report.request.end_us or _FOR_EVER_US

    listed = nlargest(_PLACEMENTS_LISTED, snapshot.placements, prominence)
    return {
        "name": scenario.name,
        "planner": scenario.planner.name,
        "orbits": scenario.sky is not None,
        "orbits_time": sky and sky_notes.time_text(sky.unix_s(snapshot.now_us)),
        "time_scale": sky and sky.settings.time_scale,
        "night": night_outline(sky.unix_s(snapshot.now_us)) if sky and scenario.topology.powered else [],
        "shells": [shell.name for shell in shells],
        "now_s": units.us_to_s(snapshot.now_us),
        "answering": status is not None,
        "satellites": [
            {
                "id": s.id,
                "at": places[s.id],
                "shell": shell_of.get(row),
                "cpu": units.written(s.cpu_millicores),
                "memory_gb": units.written(s.memory_mb),
                "resources": {name: units.written(size) for name, size in s.resources.items()},
                "floor": s.power and s.power.floor_ppm / 1e6,
                "faults_enabled": s.id in snapshot.faults_enabled,
                **(asdict(status.satellites[s.id]) if status else {"up": False}),
            }
            for row, s in enumerate(scenario.topology.satellites)
        ],
        "links": [
            asdict(link) | {"duplex": link.ends in duplex} for link in (status.links if status else ())
        ],
        "cloud_links": [asdict(link) for link in (status.cloud_links if status else ())],
        "sites": [
            {"id": site, "at": at, "down": bool(status and status.cloud_up is False)}
            for site, at in sites.items()
        ],
        "running": len(snapshot.placements),
        "waiting": sum(is_down for _, is_down in snapshot.placements),
        "placements": [_placement(report) | {"down": is_down} for report, is_down in listed],
        "totals": snapshot.totals,
        "availability": snapshot.availability._asdict(),
        "samples": snapshot.samples,
        "events": snapshot.events,
    }


def _places(scenario: Scenario, now_us: int) -> tuple[dict[str, Point], dict[str, Point]]:
    """Where to draw the satellites and the cloud sites: on a grid, or as longitude and latitude."""
    topology = scenario.topology
    if scenario.sky is None:
        places, sites = layout(topology), dict[str, Point]()
        for site, gateways in topology.gateways.items():
            # In the first free cell of the grid, from the one beside its gateways.
            x, y = (fmean([places[gateway][axis] for gateway in gateways]) // 1 + 0.5 for axis in (0, 1))
            sites[site] = next((x + n, y) for n in count() if (x + n, y) not in sites.values())
        return places, sites
    motion = timeline_of(scenario)
    assert isinstance(motion, Motion)
    # One that SGP4 cannot place has NaN, which JSON has not.
    lats, lons = np.nan_to_num(beneath_deg(motion.positions(now_us))).round(2).tolist()
    places = dict(zip(topology.ids, zip(lons, lats, strict=True), strict=True))
    return places, {site.id: _on_map(*site.point) for site in scenario.sky.cloud_sites}


def _on_map(lat_deg: float, lon_deg: float) -> Point:
    return (lon_deg + 180) % 360 - 180, lat_deg


def _placement(report: Report) -> Json:
    request, decision = report.request, report.decision
    return {
        "key": (report.run, request.id),
        **decision_fields(decision.with_spans(decision.spans[-1:], decision.ended)),
        "moves": len(decision.moves),
        "ends": [point and _on_map(*point) for point in (request.source_point, request.destination_point)],
        "handovers": [
            {
                "at_s": units.us_to_s(later.start_us),
                "routes": span.placement.routes,
                "site": span.placement.site,
            }
            for span, later in pairwise(decision.spans)
            if later.handover
        ][-_HANDOVERS_SHOWN:],
        "functions": [vnf.function for vnf in request.vnfs],
        "end_s": request.end_us and units.us_to_s(request.end_us),
    }

"""`drain` and `undrain`: emptying a satellite before a planned stop, and taking it back into use."""

from typing import Annotated

from typer import Argument

from dvnfp.model.units import plain_id
from dvnfp.traffic.reports import Report
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.terminal import display
from dvnfp_client.terminal.figures import counted

_MOST_ROWS = 40

Satellite = Annotated[str, Argument(metavar="SATELLITE")]


def drain(cluster: o.Cluster, satellite: Satellite) -> None:
    """Move what can be moved off a satellite, keep new plans away, and say what had to stay."""
    satellite = plain_id(satellite)
    with Client(cluster) as client, display.waiting(f"Draining {satellite}"):
        stayed = client.drain(satellite)
    if stayed:
        rows = [(r.request.id, r.run, _why_it_stayed(r, satellite)) for r in stayed[:_MOST_ROWS]]
        display.table(("Request", "Run", "Why it stayed"), rows, text_columns=3)
    listed = f" The first {_MOST_ROWS} are listed." if len(stayed) > _MOST_ROWS else ""
    left = f"{counted(len(stayed), 'placement')} had to stay.{listed}" if stayed else "Nothing had to stay."
    display.say(f"{satellite} is drained, until `dvnfp undrain`. {left}")


def undrain(cluster: o.Cluster, satellite: Satellite) -> None:
    """Let new plans use a drained satellite again. What has moved off it stays where it is."""
    satellite = plain_id(satellite)
    with Client(cluster) as client:
        client.undrain(satellite)
    display.say(f"{satellite} is in use again.")


def _why_it_stayed(report: Report, satellite: str) -> str:
    request, placement = report.request, report.decision.spans[-1].placement
    if satellite in placement.hosts:
        return "there is no room for its VNFs elsewhere"
    for end, covering in ("source", request.source), ("destination", request.destination):
        if covering == (satellite,):
            return f"no other satellite covers its {end}"
    return "no other route has room and meets its deadline"

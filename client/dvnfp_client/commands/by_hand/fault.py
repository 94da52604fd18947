"""`dvnfp fault`."""

from contextlib import closing
from typing import Annotated

from typer import Argument, Option

from dvnfp import InputError
from dvnfp.errors import check_choice
from dvnfp.faults import LINK_ACTIONS, SATELLITE_ACTIONS, Fault
from dvnfp.model.units import plain_id
from dvnfp_client.commands import options as o
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.connections import Connections
from dvnfp_client.remote.injector import act_on_satellites
from dvnfp_client.terminal import display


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

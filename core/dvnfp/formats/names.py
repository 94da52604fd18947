"""Names for files, services and hosts. A satellite's id is the user's text, and may suit none of them."""

import re

from dvnfp.model.topology import Topology

CLOUD = ""  # stands for the cloud's daemon among the satellites' ids, none of which is empty
CLOUD_NAME = "cloud"
CLIENT = "client"
DASHBOARD = "dashboard"
DAEMONS_FOLDER = "daemons"
ADDRESS_LABEL = "dvnfp.address"  # on a container, by which it is found again


def plain_names(topology: Topology) -> dict[str, str]:
    """A name for each daemon, by its id, that suits a file, a service and a host.

    The names are the ids themselves if all will do, else `satellite-1`, `satellite-2`, and so on.
    """
    names = {satellite: satellite for satellite in topology.ids}
    taken = CLIENT, DASHBOARD, CLOUD_NAME, "localhost"
    if not all(re.fullmatch(r"[a-z]([a-z0-9-]{0,38}[a-z0-9])?", s) and s not in taken for s in names):
        names = {satellite: f"satellite-{number}" for number, satellite in enumerate(names, 1)}
    return names | ({CLOUD: CLOUD_NAME} if topology.cloud_links else {})


def spoken(daemon: str) -> str:
    """What messages call a daemon: its satellite's id, or "the cloud"."""
    return "the cloud" if daemon == CLOUD else daemon

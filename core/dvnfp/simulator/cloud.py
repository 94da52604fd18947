"""The simulated cloud, and what its gateways can tell of it."""

from collections import defaultdict

from dvnfp.faults import Fault
from dvnfp.model.topology import Topology
from dvnfp.protocol.events import Event, SiteDown, SiteUp


class Cloud:
    """The cloud's faults, and which of them each gateway has been told of.

    Gateways see at once that it has died, and after a silence that it is paused.
    """

    def __init__(self, topology: Topology, suspect_us: int) -> None:
        self.cut_links: set[tuple[str, str]] = set()  # each with its gateway first
        self.suspect_us = suspect_us
        self._gateways = topology.gateways
        self._fault: str | None = None  # the action that has taken it away
        self._since_us = 0
        self._told_up = defaultdict[str, set[str]](set)  # the sites, by gateway

    def carries(self, gateway: str, site: str) -> bool:
        return self._fault is None and (gateway, site) not in self.cut_links

    def inject(self, fault: Fault, now_us: int) -> None:
        if fault.action in ("kill", "stop") or (fault.action, self._fault) == ("pause", None):
            self._fault, self._since_us = fault.action, now_us
        elif (fault.action == "resume") == (self._fault == "pause") and fault.action != "pause":
            self._fault = None

    def forget(self, gateway: str) -> None:
        self._told_up.pop(gateway, None)

    def news_for(self, gateway: str, now_us: int) -> list[Event]:
        silent_us = now_us - self._since_us if self._fault == "pause" else 0
        is_missed = self._fault not in (None, "pause") or silent_us >= self.suspect_us
        told_up, events = self._told_up[gateway], list[Event]()
        for site, gateways in self._gateways.items():
            is_cut = (gateway, site) in self.cut_links
            if gateway in gateways and site not in told_up and self.carries(gateway, site):
                told_up.add(site)
                events.append(SiteUp(site))
            elif site in told_up and (is_cut or is_missed):
                told_up.remove(site)
                events.append(SiteDown(site, 0 if is_cut else silent_us))
        return events

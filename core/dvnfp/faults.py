"""A fault that a user asks for, by hand or in a scenario's schedule."""

from typing import Literal, Self, get_args

from pydantic import model_validator

from dvnfp.errors import InputError
from dvnfp.model import units
from dvnfp.model.topology import Link, Topology
from dvnfp.schema import Amount, Id, Table

SatelliteAction = Literal["kill", "start", "pause", "resume"]
LinkAction = Literal["cut", "mend", "change"]
SATELLITE_ACTIONS: tuple[str, ...] = get_args(SatelliteAction)
LINK_ACTIONS: tuple[str, ...] = get_args(LinkAction)
DELAY_IS_GEOMETRY = "between orbits a link's delay comes from its length, and cannot be changed"


class Fault(Table):
    at_s: Amount = 0  # from the start of the traffic
    action: Literal[SatelliteAction, LinkAction]
    satellite: Id | None = None
    link: tuple[Id, Id] | None = None
    bandwidth_mbps: Amount | None = None
    delay_ms: Amount | None = None

    @model_validator(mode="after")
    def _has_what_its_action_needs(self) -> Self:
        on_link = self.action in LINK_ACTIONS
        if (self.link is not None, self.satellite is None) != (on_link, on_link):
            needed, other = ("link", "satellite") if on_link else ("satellite", "link")
            raise ValueError(f"{self.action} needs a {needed}, and no {other}")
        if self.action == "change" and self.bandwidth_mbps is None and self.delay_ms is None:
            raise ValueError("change needs a new bandwidth or delay")
        if self.action != "change" and (self.bandwidth_mbps, self.delay_ms) != (None, None):
            raise ValueError(f"{self.action} takes no bandwidth or delay; change does")
        return self

    def __str__(self) -> str:
        terms = [f"{self.bandwidth_mbps:g} Mbps"] if self.bandwidth_mbps is not None else []
        terms += [f"{self.delay_ms:g} ms"] if self.delay_ms is not None else []
        target = " - ".join(self.link) if self.link else self.satellite
        return f"{self.action} {target}" + (f" to {' and '.join(terms)}" if terms else "")

    @property
    def at_us(self) -> int:
        return units.s_to_us(self.at_s)

    @property
    def bandwidth_kbps(self) -> int | None:
        return None if self.bandwidth_mbps is None else units.capacity(self.bandwidth_mbps)

    @property
    def delay_us(self) -> int | None:
        return None if self.delay_ms is None else units.ms_to_us(self.delay_ms)

    def check(self, topology: Topology) -> None:
        if self.satellite is None:
            self.link_in(topology)
            if self.delay_ms is not None and topology.orbiting:
                raise InputError(DELAY_IS_GEOMETRY)
        else:
            topology.check_known("satellite", [self.satellite])

    def link_in(self, topology: Topology) -> Link:
        assert self.link
        topology.check_known("link", self.link)
        for link in topology.links:
            if self.link in (link.ends, link.ends[::-1]):
                return link
        first, second = self.link
        others = ", ".join(map(repr, topology.hops[first])) or "nothing"
        raise InputError(f"link: none joins {first!r} and {second!r}; {first!r} is linked to {others}")

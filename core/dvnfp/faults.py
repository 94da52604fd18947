"""A fault that a user asks for, by hand or in a scenario's schedule."""

from collections.abc import Iterable
from typing import Literal, Self, get_args

from pydantic import model_validator

from dvnfp.errors import InputError
from dvnfp.model import units
from dvnfp.model.outage import Outage, Part, link_part
from dvnfp.model.topology import Link, Topology
from dvnfp.schema import Amount, Id, Table

SatelliteAction = Literal["kill", "start", "pause", "resume", "stop", "drain", "undrain"]
LinkAction = Literal["cut", "mend", "change"]
SATELLITE_ACTIONS: tuple[str, ...] = get_args(SatelliteAction)
LINK_ACTIONS: tuple[str, ...] = get_args(LinkAction)
DRAIN_ACTIONS = ("drain", "undrain")
DELAY_IS_GEOMETRY = "between orbits a link's delay comes from its length, and cannot be changed"


class Fault(Table):
    """A fault or a repair, to be carried out on a satellite or a link.

    Fields that are invalid or do not suit the action raise pydantic's `ValidationError`, which is a
    `ValueError`. `Fault.parse` takes a dictionary, and raises `InputError` instead.

    Attributes:
        at_s: When a scenario's schedule carries it out, counted from the start of the traffic.
        action: For a satellite: kill, stop, start, pause, resume, drain or undrain. For a link: cut, mend or
            change.
        satellite: The target of a satellite's action: its id, or "cloud", or "controller".
        link: The target of a link's action: two satellites, or a gateway and its site.
        bandwidth_mbps: The link's new bandwidth. Only `change` takes it, and needs this or `delay_ms`.
        delay_ms: The link's new delay. Only `change` takes it, and not where there are orbits.
    """

    at_s: Amount = 0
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
        """`at_s` in microseconds."""
        return units.s_to_us(self.at_s)

    @property
    def bandwidth_kbps(self) -> int | None:
        """`bandwidth_mbps` in kbit/s, rounded down. None if it was not given."""
        return None if self.bandwidth_mbps is None else units.capacity(self.bandwidth_mbps)

    @property
    def delay_us(self) -> int | None:
        """`delay_ms` in microseconds. None if it was not given."""
        return None if self.delay_ms is None else units.ms_to_us(self.delay_ms)

    def check(self, topology: Topology) -> None:
        """Raises `InputError` unless the topology has the fault's target, and the action suits it."""
        part = self.part(topology)
        if part.kind in ("cloud", "controller") and self.action in DRAIN_ACTIONS:
            raise InputError(f"{self.action} is for satellites, not for the {part.kind}")
        if part.kind == "cloud_link" and self.action == "change":
            raise InputError("change is for links between satellites; one to the cloud can only be cut")
        if self.delay_ms is not None and topology.orbiting:
            raise InputError(DELAY_IS_GEOMETRY)

    def part(self, topology: Topology) -> Part:
        """The part of the topology that the fault acts on. Raises `InputError` if there is none.

        A satellite's id comes before any other meaning of the name.
        """
        if self.link:
            for gateway, site in self.link, self.link[::-1]:
                is_a_link = site in topology.hops.get(gateway, ())
                if gateway in topology.gateways.get(site, ()) and not is_a_link:
                    return Part("cloud_link", (gateway, site))
                if site in topology.gateways and site not in topology.cpu and gateway in topology.cpu:
                    raise InputError(f"link: {gateway!r} is no gateway to {site!r}")
            return link_part(*self.link_in(topology).ends)
        assert self.satellite
        for part in Part("cloud"), Part("controller"):
            if self.satellite == part.kind and part.kind not in topology.cpu and topology.cloud_links:
                return part
        topology.check_known("satellite", [self.satellite])
        return Part("satellite", (self.satellite,))

    def link_in(self, topology: Topology) -> Link:
        """The link between satellites that `link` names, in either order. Raises `InputError` if none."""
        assert self.link
        topology.check_known("link", self.link)
        for link in topology.links:
            if self.link in (link.ends, link.ends[::-1]):
                return link
        first, second = self.link
        others = ", ".join(map(repr, topology.hops[first])) or "nothing"
        raise InputError(f"link: none joins {first!r} and {second!r}; {first!r} is linked to {others}")


_REPAIRS = {"kill": "start", "stop": "start", "pause": "resume", "cut": "mend"}


def outages_from(faults: Iterable[Fault], topology: Topology, stop_us: int) -> list[tuple[Outage, Fault]]:
    """The outages that these faults cause, each with the fault that began it.

    The faults must be in order of time. A stop takes effect after `stop_us`.
    """
    ended: list[tuple[Outage, Fault]] = []
    standing: dict[tuple[Part, str], tuple[Outage, Fault]] = {}  # by what would repair it
    for fault in faults:
        part = fault.part(topology)
        if repair := _REPAIRS.get(fault.action):
            begun = Outage(part, fault.at_us + stop_us * (fault.action == "stop"), None), fault
            standing[part, repair] = min(
                standing.get((part, repair), begun), begun, key=lambda o: o[0].from_us
            )
        elif (part, fault.action) in standing:
            # A new process is not paused, whatever the old one was.
            repaired = [
                standing.pop(key) for key in ((part, fault.action), (part, "resume")) if key in standing
            ]
            ended += [(outage._replace(until_us=fault.at_us), cause) for outage, cause in repaired]
    return [(o, fault) for o, fault in ended if o.from_us < (o.until_us or 0)] + list(standing.values())

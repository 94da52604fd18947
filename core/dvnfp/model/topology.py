"""The constellation for a span of time: the paper's G(V, E) and its links to the cloud."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from dvnfp.errors import InputError, located, suggestion
from dvnfp.limits import MAX_SATELLITES
from dvnfp.model.frozen import EMPTY, FrozenDict
from dvnfp.model.power import Power
from dvnfp.model.resources import CPU, MEMORY, Amounts, Kind, Resource, check_names
from dvnfp.model.units import check_id

DEFAULT_SITE = "cloud"

Pairs = frozenset[tuple[str, str]]


@dataclass(frozen=True)
class Satellite:
    id: str
    cpu_millicores: int
    memory_mb: int
    resources: Mapping[str, int] = EMPTY  # the further ones that it has, by name, in thousandths
    power: Power | None = None  # None: energy is no limit

    def __post_init__(self) -> None:
        object.__setattr__(self, "resources", FrozenDict(sorted(self.resources.items())))

    @property
    def sizes(self) -> dict[str, int]:
        """All that it has for VNFs, by name, in thousandths: `cpu`, `memory_gb` and its `resources`."""
        return {CPU: self.cpu_millicores, MEMORY: self.memory_mb, **self.resources}


@dataclass(frozen=True)
class Link:
    """An inter-satellite link. Its first end owns it; if it is duplex, each end owns what it sends."""

    ends: tuple[str, str]
    bandwidth_kbps: int
    delay_us: int
    duplex: bool = False

    @property
    def resources(self) -> tuple[Resource, ...]:
        forward = Resource(Kind.LINK, *self.ends)
        return (forward, Resource(Kind.LINK, forward.peer, forward.owner)) if self.duplex else (forward,)


@dataclass(frozen=True)
class CloudLink:
    """A satellite-ground link, which makes its satellite a gateway to a cloud site."""

    satellite: str
    bandwidth_kbps: int
    delay_us: int
    site: str = DEFAULT_SITE

    @property
    def resource(self) -> Resource:
        return Resource(Kind.CLOUD_LINK, self.satellite, self.site)


class Terms(NamedTuple):
    """What a link's owner has changed its bandwidth and delay to."""

    owner: str
    peer: str
    bandwidth_kbps: int
    delay_us: int
    since_us: int  # nothing is admitted on the earlier terms after this
    settled_us: int | None  # what does not fit the new ones was gone by then; None while it is being moved


class Hop(NamedTuple):
    """One crossing of a link: what it is charged to and how long it takes."""

    resource: Resource
    delay_us: int


@dataclass(frozen=True)
class Topology:
    """The satellites, the links between them and their links to the cloud, for a span of time.

    Attributes:
        satellites: Each satellite, with what it has for VNFs. There is at least one.
        links: The links between satellites.
        cloud_links: The links from gateways to cloud sites.
        access_delay_us: The delay between a user and a satellite, at an end of a request that lists its
            satellites.
        orbiting: Whether the satellites have orbits, so that a request's ends can be points on the ground.

    Raises:
        InputError: If there are no satellites or too many, a name is invalid, a satellite or a link is given
            twice, or a link has an unknown end or the same one twice.
    """

    satellites: tuple[Satellite, ...]
    links: tuple[Link, ...] = ()
    cloud_links: tuple[CloudLink, ...] = ()
    access_delay_us: int = field(kw_only=True)
    orbiting: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not self.satellites:
            raise InputError("satellites: there must be at least one")
        check_satellite_count("satellites", len(self.satellites))
        for satellite in self.satellites:
            check_id("a satellite's id", satellite.id)
        _refuse_repeats("satellites", ((s.id,) for s in self.satellites))
        with located("satellites"):
            check_names(self.further_names)
        for number, link in enumerate(self.links, 1):
            self.check_known(f"links #{number}", link.ends)
            if link.ends[0] == link.ends[1]:
                raise InputError(f"links #{number}: both ends are {link.ends[0]!r}")
        _refuse_repeats("links", (tuple(sorted(link.ends)) for link in self.links))
        for number, cloud_link in enumerate(self.cloud_links, 1):
            self.check_known(f"cloud_links #{number}", [cloud_link.satellite])
            check_id(f"cloud_links #{number}: site", cloud_link.site)
        _refuse_repeats("cloud_links", ((link.satellite, link.site) for link in self.cloud_links))

    def __hash__(self) -> int:
        # Caches are asked by topology all the time, and a few of its links tell it from others well enough.
        return hash((len(self.links), self.links[:: len(self.links) // 8 + 1]))

    def check_known(self, place: str, satellites: Iterable[str]) -> None:
        """Raises `InputError` if one of `satellites` is not in the topology. `place` begins the message."""
        for satellite in satellites:
            if satellite not in self.cpu:
                raise InputError(f"{place}: unknown satellite {satellite!r}{suggestion(satellite, self.cpu)}")

    def hop_counts(
        self, origin: str, most: int = MAX_SATELLITES, works: Callable[[str, str], bool] | None = None
    ) -> dict[str, int]:
        """The fewest links from `origin` to each satellite that is at most `most` links away.

        If `works` is given, a link from `a` to `b` is crossed only if `works(a, b)`.
        """
        counts, frontier = {origin: 0}, [origin]
        for here in frontier:
            for there in self.hops[here] if counts[here] < most else ():
                if there not in counts and (works is None or works(here, there)):
                    counts[there] = counts[here] + 1
                    frontier.append(there)
        return counts

    def parts(self) -> list[Collection[str]]:
        """The groups of satellites that links connect, the largest first."""
        parts, seen = list[Collection[str]](), set[str]()
        for satellite in self.ids:
            if satellite not in seen:
                parts.append(self.hop_counts(satellite))
                seen.update(parts[-1])
        return sorted(parts, key=len, reverse=True)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """The satellites' ids, in the order of `satellites`."""
        return tuple(satellite.id for satellite in self.satellites)

    @cached_property
    def cpu(self) -> dict[str, Resource]:
        """Each satellite's CPU as a `Resource`, which is the key to amounts such as `capacity`."""
        return {satellite: Resource(Kind.CPU, satellite) for satellite in self.ids}

    @cached_property
    def memory(self) -> dict[str, Resource]:
        """Each satellite's memory as a `Resource`, which is the key to amounts such as `capacity`."""
        return {satellite: Resource(Kind.MEMORY, satellite) for satellite in self.ids}

    @cached_property
    def further_names(self) -> tuple[str, ...]:
        """The sorted names of the resources, besides CPU and memory, that any satellite has."""
        return tuple(sorted({name for satellite in self.satellites for name in satellite.resources}))

    @cached_property
    def hosting(self) -> dict[str, dict[str, Resource]]:
        """`hosting[satellite][name]` is the resource that VNFs take there under that name.

        Every satellite has every name, if only with a capacity of zero.
        """
        return {
            s: {CPU: self.cpu[s], MEMORY: self.memory[s]}
            | {name: Resource(Kind.NAMED, s, name) for name in self.further_names}
            for s in self.ids
        }

    @cached_property
    def powered(self) -> dict[str, Satellite]:
        """The satellites that have a battery, by id."""
        return {satellite.id: satellite for satellite in self.satellites if satellite.power}

    @cached_property
    def hops(self) -> dict[str, dict[str, Hop]]:
        """`hops[a][b]` is the crossing from satellite `a` to its neighbour `b`."""
        hops: dict[str, dict[str, Hop]] = {satellite: {} for satellite in self.ids}
        for link in self.links:
            first, second = link.ends
            hops[first][second] = Hop(link.resources[0], link.delay_us)
            hops[second][first] = Hop(link.resources[-1], link.delay_us)
        return hops

    @cached_property
    def gateways(self) -> dict[str, dict[str, Hop]]:
        """`gateways[site][satellite]` is the crossing between the two, in either direction."""
        gateways: dict[str, dict[str, Hop]] = {}
        for link in self.cloud_links:
            gateways.setdefault(link.site, {})[link.satellite] = Hop(link.resource, link.delay_us)
        return gateways

    @cached_property
    def capacity(self) -> Amounts:
        """The size of every resource, in thousandths of its written unit: millicores, MB or kbit/s."""
        capacity: dict[Resource, int] = {}
        for satellite in self.satellites:
            sizes = satellite.sizes
            capacity.update({r: sizes.get(name, 0) for name, r in self.hosting[satellite.id].items()})
        for link in self.links:
            capacity.update(dict.fromkeys(link.resources, link.bandwidth_kbps))
        for cloud_link in self.cloud_links:
            capacity[cloud_link.resource] = cloud_link.bandwidth_kbps
        return capacity

    @cached_property
    def owned(self) -> dict[str, tuple[Resource, ...]]:
        """Each satellite's resources: those of `hosting`, then its links and cloud links, in order."""
        owned: dict[str, list[Resource]] = {}
        for resource in self.capacity:
            owned.setdefault(resource.owner, []).append(resource)
        return {satellite: tuple(resources) for satellite, resources in owned.items()}


def in_order(a: str, b: str) -> tuple[str, str]:
    """A link's ends, the same whichever way it is crossed."""
    return (a, b) if a < b else (b, a)


def check_satellite_count(place: str, count: int) -> None:
    if count > MAX_SATELLITES:
        raise InputError(f"{place}: there are {count:,} satellites; the most is {MAX_SATELLITES:,}")


def _refuse_repeats(table: str, keys: Iterable[tuple[str, ...]]) -> None:
    first_seen: dict[tuple[str, ...], int] = {}
    for number, key in enumerate(keys, 1):
        if first_seen.setdefault(key, number) != number:
            names = " - ".join(map(repr, key))
            raise InputError(f"{table} #{number}: {names} is already {table} #{first_seen[key]}")

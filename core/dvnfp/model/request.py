"""A user request: a chain of VNFs between a source and a destination (section III-B)."""

from collections import Counter
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dvnfp.errors import InputError, located
from dvnfp.limits import MAX_CHAIN_LENGTH, MAX_COVERING
from dvnfp.model.frozen import EMPTY, FrozenDict
from dvnfp.model.resources import CPU, MEMORY, check_names
from dvnfp.model.topology import Topology
from dvnfp.model.units import check_id


class Point(NamedTuple):
    """On the ground, at sea level."""

    lat_deg: float
    lon_deg: float

    def check(self) -> None:
        if not -90 <= self.lat_deg <= 90:
            raise InputError(f"the latitude should be from -90 to 90, not {self.lat_deg:g}")
        if not -180 <= self.lon_deg <= 360:
            raise InputError(f"the longitude should be from -180 to 360, not {self.lon_deg:g}")


@dataclass(frozen=True, slots=True)
class Vnf:
    cpu_millicores: int
    memory_mb: int
    compute_us: int
    function: str = ""  # NAME or NAME:ARGUMENT; none passes data on as it is
    resources: Mapping[str, int] = EMPTY  # the further ones that it needs, by name, in thousandths

    def __post_init__(self) -> None:
        if self.resources is not EMPTY:
            check_names(self.resources)
            needed = FrozenDict({name: amount for name, amount in sorted(self.resources.items()) if amount})
            object.__setattr__(self, "resources", needed or EMPTY)

    @property
    def needs(self) -> dict[str, int]:
        """All that it takes of its host, by name, in thousandths: `cpu`, `memory_gb` and its `resources`."""
        return {CPU: self.cpu_millicores, MEMORY: self.memory_mb, **self.resources}


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    """`source` and `destination` list the covering satellites, (2) and (3); none means out of coverage.

    Where there are orbits, an end may be a point instead. A planner never sees one: it gets the satellites
    that cover the point at the time, with their access delays.

    The two access functions are not among `vnfs`, so the chain has one edge more than it has VNFs.
    """

    id: str
    source: tuple[str, ...]
    destination: tuple[str, ...]
    vnfs: tuple[Vnf, ...]
    bandwidth_kbps: tuple[int, ...]
    arrival_us: int = 0
    duration_us: int | None = None  # None: until released
    max_delay_us: int | None = None  # None: no deadline
    source_point: Point | None = None
    destination_point: Point | None = None
    uplinks_us: tuple[int, ...] = ()  # the access delay of each of `source`; none: the topology's
    downlinks_us: tuple[int, ...] = ()  # of each of `destination`
    traffic_class: str = ""
    total: Vnf = field(init=False, repr=False, compare=False)  # the sum of `vnfs`

    def __post_init__(self) -> None:
        check_id("id", self.id)
        check_edge_count("bandwidth_kbps", len(self.bandwidth_kbps), len(self.vnfs))
        if len(self.vnfs) > MAX_CHAIN_LENGTH:
            raise InputError(f"vnfs has {len(self.vnfs)} entries; the most is {MAX_CHAIN_LENGTH}")
        if self.duration_us is not None and self.duration_us <= 0:
            raise InputError(
                "the duration must be at least a microsecond; leave it out to stay until released"
            )
        if self.traffic_class:
            check_id("class", self.traffic_class)
        cpu_millicores = memory_mb = compute_us = 0
        further: Mapping[str, int] = EMPTY
        for vnf in self.vnfs:
            cpu_millicores += vnf.cpu_millicores
            memory_mb += vnf.memory_mb
            compute_us += vnf.compute_us
            if vnf.function:
                check_id("function", vnf.function)
            if vnf.resources:
                further = Counter(further) + Counter(vnf.resources)
        object.__setattr__(self, "total", Vnf(cpu_millicores, memory_mb, compute_us, "", further))

    @property
    def end_us(self) -> int | None:
        """A lifetime counts from arrival, however long the decision takes."""
        return None if self.duration_us is None else self.arrival_us + self.duration_us

    def check_coverage(self, topology: Topology) -> None:
        for end, covering, point in (
            ("source", self.source, self.source_point),
            ("destination", self.destination, self.destination_point),
        ):
            if point:
                with located(end):
                    if covering:
                        raise InputError("it is either a point or a list of satellites, and not both")
                    if not topology.orbiting:
                        raise InputError("a point needs a scenario with orbits, such as the iridium preset")
                    point.check()
            if len(covering) > MAX_COVERING:
                raise InputError(f"{end} has {len(covering)} satellites; the most is {MAX_COVERING}")
            topology.check_known(end, covering)
            if len(set(covering)) < len(covering):
                raise InputError(f"{end} names a satellite twice")


def narrowed_to(request: Request, satellites: Container[str]) -> Request:
    """With only those of its covering satellites."""

    def kept(covering: tuple[str, ...], delays_us: tuple[int, ...]) -> tuple[int, ...]:
        return tuple([us for s, us in zip(covering, delays_us, strict=False) if s in satellites])

    if all(satellite in satellites for satellite in request.source + request.destination):
        return request
    return replace(
        request,
        source=tuple(filter(satellites.__contains__, request.source)),
        destination=tuple(filter(satellites.__contains__, request.destination)),
        uplinks_us=kept(request.source, request.uplinks_us),
        downlinks_us=kept(request.destination, request.downlinks_us),
    )


def check_edge_count(key: str, entries: int, vnfs: int) -> None:
    if entries != vnfs + 1:
        raise InputError(f"{key} has {entries} entries; a chain of {vnfs} VNFs needs {vnfs + 1}")

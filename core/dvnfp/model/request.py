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
    """A place on the ground, at sea level. North and east are positive."""

    lat_deg: float
    lon_deg: float

    def check(self) -> None:
        """Raises `InputError` unless the latitude is from -90 to 90, and the longitude from -180 to 360."""
        if not -90 <= self.lat_deg <= 90:
            raise InputError(f"the latitude should be from -90 to 90, not {self.lat_deg:g}")
        if not -180 <= self.lon_deg <= 360:
            raise InputError(f"the longitude should be from -180 to 360, not {self.lon_deg:g}")


@dataclass(frozen=True, slots=True)
class Vnf:
    """One virtual network function of a chain: what it needs of its host, and what it does to data.

    Making one with a bad name in `resources`, or too many, raises `InputError`.

    Attributes:
        cpu_millicores: The CPU that it reserves, in thousandths of one.
        memory_mb: The memory that it reserves.
        compute_us: Its computing time, which is a part of the chain's delay.
        function: What it runs, as `NAME` or `NAME:ARGUMENT`. If empty, it passes data on as it is.
        resources: The further resources that it needs, by name, in thousandths.
    """

    cpu_millicores: int
    memory_mb: int
    compute_us: int
    function: str = ""
    resources: Mapping[str, int] = EMPTY

    def __post_init__(self) -> None:
        if self.resources is not EMPTY:
            check_names(self.resources)
            needed = FrozenDict({name: amount for name, amount in sorted(self.resources.items()) if amount})
            object.__setattr__(self, "resources", needed or EMPTY)

    @property
    def needs(self) -> dict[str, int]:
        """All that the VNF takes of its host, by name, in thousandths: `cpu`, `memory_gb` and `resources`."""
        return {CPU: self.cpu_millicores, MEMORY: self.memory_mb, **self.resources}


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    """A chain of VNFs that a user wants between a source and a destination.

    Where there are orbits, an end may be a point instead of a list of satellites. A planner never sees a
    point: it gets the satellites that cover it at the time, with their access delays.

    `build_request` makes one from the units that people write.

    Attributes:
        id: Its name, which no other request of a run may have.
        source: The satellites that cover the source, (2) and (3). With none and no point, it is out of
            coverage.
        destination: The satellites that cover the destination, likewise.
        vnfs: The chain, in order. The two access functions are not among them.
        bandwidth_kbps: The bandwidth of each edge of the chain, which has one edge more than it has VNFs.
        arrival_us: When it arrives, and its lifetime begins.
        duration_us: Its lifetime. None: until it is released.
        max_delay_us: The deadline for its end-to-end delay. None: it has none.
        source_point: The source as a place on the ground, if `source` is empty.
        destination_point: The destination as a place on the ground, if `destination` is empty.
        uplinks_us: The access delay of each satellite in `source`. If empty, the topology's applies.
        downlinks_us: The access delay of each satellite in `destination`, likewise.
        traffic_class: The name of its class of traffic, if it has one.
        total: The sum of `vnfs`. It is worked out, and not given.

    Raises:
        InputError: If a name is invalid, the chain is too long, the bandwidths do not match its edges, or the
            duration is not positive.
    """

    id: str
    source: tuple[str, ...]
    destination: tuple[str, ...]
    vnfs: tuple[Vnf, ...]
    bandwidth_kbps: tuple[int, ...]
    arrival_us: int = 0
    duration_us: int | None = None
    max_delay_us: int | None = None
    source_point: Point | None = None
    destination_point: Point | None = None
    uplinks_us: tuple[int, ...] = ()
    downlinks_us: tuple[int, ...] = ()
    traffic_class: str = ""
    total: Vnf = field(init=False, repr=False, compare=False)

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
        """When the lifetime ends, or None. It counts from arrival, however long the decision takes."""
        return None if self.duration_us is None else self.arrival_us + self.duration_us

    def check_coverage(self, topology: Topology) -> None:
        """Raises `InputError` unless each end is valid on this topology.

        An end is either a list of known satellites, with none twice, or a point where there are orbits.
        """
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
    """The request with only those of its covering satellites that are in `satellites`."""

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

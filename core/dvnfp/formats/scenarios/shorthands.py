"""Tables that stand for many satellites and links: a grid, a Walker shell, an orbit file and a graph."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dvnfp.formats.scenarios.power import PowerTable
from dvnfp.model.frozen import EMPTY
from dvnfp.model.topology import DEFAULT_SITE
from dvnfp.orbits.settings import Inclination, LeftOut, Orbit, Partners
from dvnfp.schema import Amount, ByResource, Count, Flag, Id, Positive, Table, one_or_list


class SatelliteTable(Table):
    """A `[[satellites]]` table. One with the id of a shorthand's satellite changes it, and needs no sizes."""

    id: Id
    cpu: Amount | None = None
    memory_gb: Amount | None = None
    resources: ByResource[Amount] = EMPTY
    power: PowerTable | None = None
    shell: Count = 1
    plane: Count | None = None
    orbit: Orbit | None = None


class CloudLinkTable(Table):
    satellite: Id
    bandwidth_mbps: Amount
    delay_ms: Amount
    site: Id = DEFAULT_SITE


class LinkTable(Table):
    ends: tuple[Id, Id]
    bandwidth_mbps: Amount
    delay_ms: Amount | None = None  # between orbits, it comes from distance
    duplex: Flag = False


@dataclass(frozen=True)
class Expansion:
    satellites: list[SatelliteTable]
    links: list[LinkTable]
    left_out: list[LeftOut] = field(default_factory=list)
    cloud_links: list[CloudLinkTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of what was assumed, for the user to check
    junctions: list[str] = field(default_factory=list)  # satellites that only relay


Size = Annotated[
    float | tuple[float, ...], one_or_list(Amount, Annotated[tuple[Amount, ...], Field(min_length=1)])
]


class Sizes(Table):
    """The sizes of a shorthand's satellites and links. Satellites take a list of sizes in turn."""

    cpu: Size
    memory_gb: Size
    resources: ByResource[Size] = EMPTY
    bandwidth_mbps: Amount
    duplex: Flag = False

    def satellite(
        self, name: str, turn: int, *, shell: int = 1, plane: int | None = None, orbit: Orbit | None = None
    ) -> SatelliteTable:
        def its(size: float | tuple[float, ...]) -> float:
            return size[turn % len(size)] if isinstance(size, tuple) else size

        return SatelliteTable(
            id=name,
            cpu=its(self.cpu),
            memory_gb=its(self.memory_gb),
            resources={resource: its(size) for resource, size in self.resources.items()},
            shell=shell,
            plane=plane,
            orbit=orbit,
        )

    def link(self, ends: tuple[str, str], delay_ms: float | None = None) -> LinkTable:
        return LinkTable(ends=ends, bandwidth_mbps=self.bandwidth_mbps, delay_ms=delay_ms, duplex=self.duplex)


class Planes(Sizes):
    """A shorthand whose satellites are in equal planes, and are named `s1`, `s2`, ..., plane by plane."""

    planes: Annotated[Count, Field(le=300)]
    per_plane: Annotated[Count, Field(le=300)]

    def name(self, plane: int, slot: int) -> str:
        return f"s{plane * self.per_plane + slot + 1}"


class GridTable(Planes):
    """The `[grid]` shorthand: satellites that stand still, each linked to the four around it."""

    in_plane_delays_ms: Annotated[tuple[Amount, ...], Field(min_length=1)]  # taken in turn along a plane
    cross_plane_delay_ms: Amount
    wrap_planes: Flag = True  # whether the last plane is linked to the first

    def expand(self) -> Expansion:
        names = [self.name(plane, slot) for plane in range(self.planes) for slot in range(self.per_plane)]
        return Expansion([self.satellite(s, turn) for turn, s in enumerate(names)], list(self._links()))

    def _links(self) -> Iterator[LinkTable]:
        delays_ms, name = self.in_plane_delays_ms, self.name
        for plane in range(self.planes):
            for slot, following in _ring(self.per_plane, closed=True):
                yield self.link((name(plane, slot), name(plane, following)), delays_ms[slot % len(delays_ms)])
        for plane, following in _ring(self.planes, closed=self.wrap_planes):
            for slot in range(self.per_plane):
                yield self.link((name(plane, slot), name(following, slot)), self.cross_plane_delay_ms)


class ShellTable(Planes):
    pattern: Literal["star", "delta"]  # whether its planes are spread over half of the equator, or all
    altitude_km: Annotated[Amount, Field(ge=150, le=100_000)] | None = None
    revs_per_day: Annotated[Positive, Field(ge=0.25, le=16.4)] | None = None  # the same range of heights
    inclination_deg: Inclination
    plane_spacing_deg: Annotated[Positive, Field(le=360)] | None = None  # None: evenly
    phasing: Amount | None = None  # Walker's F; None: each plane is half a slot ahead of the last
    partners: Partners = "nearest"

    @model_validator(mode="after")
    def _has_one_height(self) -> Self:
        if (self.altitude_km is None) == (self.revs_per_day is None):
            raise ValueError("give one of altitude_km and revs_per_day")
        return self


class OrbitsTable(Sizes):
    file: Path
    shells: Literal["largest", "all"] = "largest"
    terminals: Annotated[Count, Field(le=16)] | None = None  # of each satellite; given, geometry links all
    keep: tuple[Id, ...] = ()  # each a name, a catalogue number, or a pattern with * and ?
    leave_out: tuple[Id, ...] = ()
    inclination_deg: Inclination | None = None  # these choose among a file's shells
    altitude_km: Amount | None = None
    partners: Partners = "nearest"

    @model_validator(mode="after")
    def _is_wired_one_way(self) -> Self:
        if self.terminals and self.partners != "nearest":
            raise ValueError("terminals has geometry choose the partners; leave out one of the two")
        return self


class GraphTable(Sizes):
    """The `[graph]` shorthand. Its sizes, by default the paper's, are for nodes and edges that give none."""

    file: Path | None = None  # None: the graph comes from Python
    cpu: Size = 96
    memory_gb: Size = 112
    bandwidth_mbps: Amount = 1000
    delay_ms: Amount = 10  # of an edge that has neither a delay nor ends with coordinates
    km_per_ms: Positive = 200  # light in fibre
    # The file's own names. None: the usual ones.
    label_attribute: str | None = None
    cpu_attribute: str | None = None
    memory_attribute: str | None = None  # in GB
    resource_attributes: ByResource[str] = EMPTY
    bandwidth_attribute: str | None = None  # in Mbps
    delay_attribute: str | None = None  # in ms
    length_attribute: str | None = None
    lat_attribute: str | None = None
    lon_attribute: str | None = None
    x_attribute: str | None = None  # in a plane
    y_attribute: str | None = None
    km_per_unit: Positive = 1  # of a length, and of x and y
    coordinates: Flag = True  # whether a delay may come from them
    every_node: Flag = False  # whether the Topology Zoo's junctions and other operators' nodes are satellites

    @model_validator(mode="after")
    def _has_one_kind_of_coordinates(self) -> Self:
        if bool(self.x_attribute) != bool(self.y_attribute):
            raise ValueError("give both of x_attribute and y_attribute, or neither")
        if self.x_attribute and (self.lat_attribute or self.lon_attribute):
            raise ValueError("coordinates are either x and y, or lat and lon; name one pair")
        return self


def _ring(size: int, *, closed: bool) -> list[tuple[int, int]]:
    # Closing a ring of two would only repeat its one link.
    return [(index, (index + 1) % size) for index in range(size if closed and size > 2 else size - 1)]

"""A user request: a chain of VNFs between a source and a destination (section III-B)."""

from dataclasses import dataclass

from dvnfp.errors import InputError
from dvnfp.model.topology import Topology
from dvnfp.model.units import check_id


@dataclass(frozen=True, slots=True)
class Vnf:
    cpu_millicores: int
    memory_mb: int
    compute_us: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    """`source` and `destination` list the covering satellites, (2) and (3); none means out of coverage.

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

    def __post_init__(self) -> None:
        check_id("id", self.id)
        check_edge_count("bandwidth_kbps", len(self.bandwidth_kbps), len(self.vnfs))
        if self.duration_us is not None and self.duration_us <= 0:
            raise InputError("the duration must be at least a microsecond; leave it out to stay until released")

    @property
    def compute_us(self) -> int:
        """Equation (18)."""
        return sum([vnf.compute_us for vnf in self.vnfs])

    @property
    def end_us(self) -> int | None:
        """A lifetime counts from arrival, however long the decision takes."""
        return None if self.duration_us is None else self.arrival_us + self.duration_us

    def check_coverage(self, topology: Topology) -> None:
        for field, covering in (("source", self.source), ("destination", self.destination)):
            topology.check_known(field, covering)
            if len(set(covering)) < len(covering):
                raise InputError(f"{field} names a satellite twice")


def check_edge_count(field: str, entries: int, vnfs: int) -> None:
    if entries != vnfs + 1:
        raise InputError(f"{field} has {entries} entries; a chain of {vnfs} VNFs needs {vnfs + 1}")

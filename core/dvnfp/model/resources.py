"""What can run out, who owns it, and the one test of what fits."""

from collections.abc import Callable, Collection, Iterator, Mapping
from enum import StrEnum
from typing import ClassVar, final

from dvnfp.errors import InputError
from dvnfp.limits import MAX_NAME_LENGTH, MAX_RESOURCES

# What hosts have and VNFs need goes by the names that scenario files use. These two are always there.
CPU, MEMORY = "cpu", "memory_gb"


class Kind(StrEnum):
    CPU = "cpu"  # millicores
    MEMORY = "memory"  # MB
    NAMED = "named"  # any further one that VNFs need, in thousandths
    LINK = "link"  # kbit/s
    CLOUD_LINK = "cloud_link"  # kbit/s


@final
class Resource:
    """Something that one satellite, its owner, accounts for alone.

    There is one object for each, so that the many look-ups by resource go by identity.
    """

    __slots__ = ("kind", "name", "owner", "peer")
    kind: Kind
    owner: str
    peer: str  # a link's other end, a cloud link's site, or the name of a named one
    name: str  # by which VNFs need it; a link has none

    _known: ClassVar[dict[tuple[Kind, str, str], "Resource"]] = {}

    def __new__(cls, kind: Kind, owner: str, peer: str = "") -> "Resource":
        new = super().__new__(cls)
        new.kind, new.owner, new.peer = kind, owner, peer
        new.name = {Kind.CPU: CPU, Kind.MEMORY: MEMORY, Kind.NAMED: peer}.get(kind, "")
        return cls._known.setdefault((kind, owner, peer), new)

    def __getnewargs__(self) -> tuple[Kind, str, str]:
        return self.kind, self.owner, self.peer

    def __repr__(self) -> str:
        if not self.name:
            return f"{self.kind.replace('_', ' ')} {self.owner}-{self.peer}"
        return f"{self.peer or self.kind} of {self.owner}"


Amounts = Mapping[Resource, int]
Free = Callable[[Resource], int]


class OnDemand(Mapping[Resource, int]):
    """An amount of each resource that `like` has, worked out when it is read: most never are."""

    def __init__(self, like: Amounts, amount: Free) -> None:
        self._like = like
        self._amount = amount

    def __getitem__(self, resource: Resource) -> int:
        return self._amount(resource)

    def __iter__(self) -> Iterator[Resource]:
        return iter(self._like)

    def __len__(self) -> int:
        return len(self._like)


def check_names(names: Collection[str]) -> None:
    """Raises `InputError` unless further resources can have these names."""
    if len(names) > MAX_RESOURCES:
        raise InputError(f"there are {len(names)} named resources; the most is {MAX_RESOURCES}")
    for name in names:
        if name in (CPU, MEMORY, Kind.MEMORY):
            raise InputError(f"{name!r} is no further resource; give cpu and memory_gb as keys of their own")
        if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
            raise InputError(
                f"a resource's name must be 1 to {MAX_NAME_LENGTH} printable characters, not {name!r:.70}"
            )


def spoken_name(name: str) -> tuple[str, str]:
    """What a sentence calls the resource of that name, and its unit."""
    return {CPU: ("CPU", "CPUs"), MEMORY: ("memory", "GB")}.get(name, (name, name))


def shortfall(usage: Amounts, free: Amounts) -> Resource | None:
    """The first resource that `usage` would overdraw: constraints (8), (13) and (16)."""
    for resource, amount in usage.items():
        if amount > free[resource]:
            return resource
    return None


def add(totals: dict[Resource, int], usage: Amounts) -> None:
    for resource, amount in usage.items():
        totals[resource] += amount


def subtract(totals: dict[Resource, int], usage: Amounts) -> None:
    for resource, amount in usage.items():
        totals[resource] -= amount

"""What can run out, who owns it, and the one test of what fits."""

from collections.abc import Callable, Iterator, Mapping
from enum import StrEnum
from typing import ClassVar, final


class Kind(StrEnum):
    CPU = "cpu"  # millicores
    MEMORY = "memory"  # MB
    LINK = "link"  # kbit/s
    CLOUD_LINK = "cloud_link"  # kbit/s


@final
class Resource:
    """Something that one satellite, its owner, accounts for alone.

    There is one object for each, so that the many look-ups by resource go by identity.
    """

    __slots__ = ("kind", "owner", "peer")
    kind: Kind
    owner: str
    peer: str  # a link's other end, or a cloud link's site

    _known: ClassVar[dict[tuple[Kind, str, str], "Resource"]] = {}

    def __new__(cls, kind: Kind, owner: str, peer: str = "") -> "Resource":
        new = super().__new__(cls)
        new.kind, new.owner, new.peer = kind, owner, peer
        return cls._known.setdefault((kind, owner, peer), new)

    def __getnewargs__(self) -> tuple[Kind, str, str]:
        return self.kind, self.owner, self.peer

    def __repr__(self) -> str:
        if self.peer:
            return f"{self.kind.replace('_', ' ')} {self.owner}-{self.peer}"
        return f"{self.kind} of {self.owner}"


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

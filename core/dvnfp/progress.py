"""How the library lets a command show that long work is getting on."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Track(Protocol):
    def __call__(self, items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        """Return `items` unchanged, and show under `label` how many have been taken."""


def untracked(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    return items

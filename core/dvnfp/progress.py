"""How the library lets a command show that long work is getting on."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Track(Protocol):
    def __call__(self, items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        """The same items, counted as they are taken."""


def untracked(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    return items

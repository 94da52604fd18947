"""A dataclass that is never changed once it is made."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(kind: type[T]) -> type[T]:
    """Make a class a hashable dataclass that only the type checker holds to be frozen.

    One that is frozen at run time too takes five times as long to make.
    """
    return dataclass(slots=True, unsafe_hash=True)(kind)

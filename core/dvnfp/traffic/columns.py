"""Seeded numbers that can be drawn again, so that a trace need not be held in memory."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from itertools import chain
from typing import Any

from numpy.random import Generator
from numpy.typing import NDArray

_DRAWN_AT_ONCE = 4096

_Draw = Callable[[Generator, int], NDArray[Any]]


class Column:
    """One quantity of every request.

    A seed stands for all the arrivals, then all the lifetimes, and so on. So a column notes where its
    numbers begin in the generator's sequence, moves the generator past them, and draws them again for use.
    """

    def __init__(self, rng: Generator, size: int, draw: _Draw) -> None:
        self._start, self._size, self._draw = deepcopy(rng), size, draw
        for _ in self._pieces(rng):
            pass

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(piece.tolist() for piece in self._pieces(deepcopy(self._start)))

    def _pieces(self, rng: Generator) -> Iterator[NDArray[Any]]:
        for drawn in range(0, self._size, _DRAWN_AT_ONCE):
            yield self._draw(rng, min(_DRAWN_AT_ONCE, self._size - drawn))

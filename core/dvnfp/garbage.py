"""How often Python looks for cycles. We make almost none, and each full search goes through all we know."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# New objects between two searches of the youngest. At Python's 700, searching takes a tenth of the time.
IN_REAL_TIME = 20_000  # few enough that nobody is kept waiting for one
IN_SIMULATION = 200_000


@contextmanager
def collecting_every(objects: int) -> Iterator[None]:
    """Or more seldom, if the program has chosen that."""
    youngest, *older = gc.get_threshold()
    gc.set_threshold(youngest and max(youngest, objects), *older)
    try:
        yield
    finally:
        gc.set_threshold(youngest, *older)

"""All tuning of Python's cycle collector. We make almost no cycles, and a full search walks all we know."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# New objects between two searches of the youngest. At Python's 700, searching takes a tenth of the time.
IN_REAL_TIME = 20_000  # few enough that no search keeps anybody waiting
IN_SIMULATION = 200_000
NEVER = 0


@contextmanager
def collecting_every(objects: int) -> Iterator[None]:
    """Search for cycles only after that many new objects, unless the program has chosen a higher number."""
    youngest, *older = gc.get_threshold()
    gc.set_threshold(youngest and objects and max(youngest, objects), *older)
    try:
        yield
    finally:
        gc.set_threshold(youngest, *older)


def pause_for_start() -> None:
    """Stop collecting until `resume_after_start`. What a daemon makes as it starts is never garbage."""
    gc.disable()


def resume_after_start() -> None:
    """Collect at the pace for real time, and never search what exists by now. A second call does nothing."""
    if not gc.isenabled():
        gc.freeze()
        gc.set_threshold(IN_REAL_TIME)
        gc.enable()

"""What the checks of one simulation have looked at, and what they have let off."""

from collections.abc import Iterator
from enum import StrEnum


class Check(StrEnum):
    CAPACITY = "no over-commitment"
    FLOOR = "no battery below its floor"
    WHOLE = "all or nothing"
    LEAKS = "no leaks"
    ONCE = "safe retries"
    TWINS = "twins are cut to one"
    ANSWER = "an answer"
    CENTRE = "no centre"
    HEALING = "healing"
    LOSS = "no needless loss"
    PAUSE = "a short pause is harmless"
    RUN_LOG = "a true run log"
    DOWNTIME = "true downtime"
    LOOK_UP = "a true look-up"
    WIRE = "a readable wire"
    SHARING = "no shared memory"


Complaints = Iterator[tuple[Check, str]]  # each with what is wrong


class Checks:
    def __init__(self) -> None:
        self.judged: set[Check] = set()  # those that have met a case which could have failed them
        self.excused: set[tuple[Check, str]] = set()  # those that have let a case off, and why

    def applies(self, check: Check, excuse: str | None = None) -> bool:
        """Count a case, which is to be judged unless there is an excuse for it."""
        if excuse:
            self.excused.add((check, excuse))
        else:
            self.judged.add(check)
        return not excuse

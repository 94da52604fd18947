"""What an engine tells a planner besides what is free: the time, who is deciding, news and batteries."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from dvnfp.limits import MAX_COUNTS, MAX_NAME_LENGTH
from dvnfp.model.battery import Battery
from dvnfp.model.frozen import EMPTY
from dvnfp.model.timeline import Timeline

Numbers = Mapping[str, float]

FAILED = "failed: "  # begins the name of a count of a planner's own failures


class Situation:
    """What a context knows besides what is free: the time, who is deciding, news and batteries.

    This base class is for a context that is made by hand: it is time zero, and nothing has happened.
    """

    def __init__(self, timeline: Timeline, traffic_classes: Sequence[str] = ()) -> None:
        self.timeline = timeline
        self.traffic_classes = tuple(traffic_classes)
        self.now_us = 0
        self.counts = defaultdict[str, float](int)
        self.failures: dict[str, str] = {}  # the name of each method's count

    def here(self) -> str:
        return self.timeline.frame.ids[0]

    def heard(self, satellite: str) -> Numbers:
        return EMPTY

    def battery(self, satellite: str) -> Battery | None:
        return self.timeline.battery(satellite)

    def count(self, name: str, amount: float) -> None:
        if name not in self.counts:
            check_name(name)
            if len(self.counts) - len(self.failures) >= MAX_COUNTS:
                raise ValueError(
                    f"a planner may count {MAX_COUNTS} different things, and {name!r} is one more"
                )
        if not 0 <= amount < math.inf:
            raise ValueError(f"a count grows by a finite number that is not negative, not by {amount!r:.60}")
        self.counts[name] += amount if isinstance(amount, int) else float(amount)

    def count_failure(self, method: str, detail: str) -> None:
        """Count a failure of one of the planner's optional methods, which costs no request.

        Each method has one count, which is named after its first failure.
        """
        self.counts[self.failures.setdefault(method, f"{FAILED}{method}: {detail}")] += 1


def check_name(name: object) -> None:
    if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise ValueError(f"a name must be 1 to {MAX_NAME_LENGTH} printable characters, not {name!r:.70}")


def summed(counts: Iterable[Numbers]) -> dict[str, float]:
    """The counts added up by name, in order of name, and without those that come to zero."""
    sums = defaultdict[str, float](int)
    for each in counts:
        for name, amount in each.items():
            sums[name] += amount
    return {
        name: int(total) if total == int(total) else total for name, total in sorted(sums.items()) if total
    }

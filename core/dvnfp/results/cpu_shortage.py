"""Whether a run on daemons shows the machine that it ran on, more than the constellation."""

from collections.abc import Mapping

from dvnfp.model.decision import Reason

# Timers alone make a step about a millisecond late.
_STRAINED_US = 1500
# A decision takes ten or more steps in a row, so this adds about as much as the links of `paper` do.
_STARVED_US = 5000
_FOR_LACK_OF_TIME = (Reason.TIMED_OUT, Reason.OVERLOADED, Reason.NO_AGENT)


def cpu_shortage(cpu_wait_us: int | None, local_by_reason: Mapping[str, int]) -> str:
    """What a lack of CPU has done to the figures, and what to do. Empty if there is no sign of that."""
    late = sum(local_by_reason.get(reason, 0) for reason in _FOR_LACK_OF_TIME)
    if cpu_wait_us is None or cpu_wait_us < (_STRAINED_US if late else _STARVED_US):
        return ""
    cost = f", and {late:,} of the requests went local for lack of time" if late else ""
    return (
        f"The daemons were short of CPU: each step waited {cpu_wait_us / 1000:.1f} ms for a core, on average"
        f"{cost}. These figures tell of the machine as well as the constellation. Stop other programs, "
        "lower the rate or lengthen slot_s, or use --engine sim."
    )

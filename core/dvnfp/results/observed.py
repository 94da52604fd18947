"""What a client saw of a running or simulated constellation, besides its decisions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dvnfp.model.outage import Outage
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Terms


class SeenFault(NamedTuple):
    """Something that the client saw go wrong, or come right again."""

    at_us: int
    satellite: str
    what: str


@dataclass(frozen=True, kw_only=True)
class Observed:
    run_id: str
    stopped_us: int  # when the client stopped looking; it knows of no ending after this
    is_steady: bool = False  # a simulation knows that nothing more would have happened after that
    messages_sent: Mapping[str, int] = field(default_factory=dict)  # by kind, once for each link crossed
    initial_use: Amounts = field(default_factory=dict)  # what others held when the run began
    faults: Sequence[SeenFault] = ()
    outages: Sequence[Outage] = ()
    link_changes: Sequence[Terms] = ()  # including those from before the run
    cpu_wait_us: int | None = None  # for which a daemon waited at each step, on average; None if simulated
    probe_failures: Mapping[str, str] | None = None  # why, by request; None if no probes were asked for

"""What lets a satellite to which nothing happens cost next to nothing. None of it changes a decision.

- The start is skipped. Every agent is briefed with the records that it would have heard, from one copy.
- An agent is made only when something first reaches its satellite.
- A link between two satellites that no fault will strike is sure, and carries no heartbeats.
- What such a link brings only to be passed on, is passed on without a whole step.

The fault search goes the long way, and so does a run with jitter, for which every message draws a number.
"""

from collections.abc import Mapping
from typing import NamedTuple

from dvnfp.protocol.messages import Record
from dvnfp.scenario import Scenario


class Shortcuts(NamedTuple):
    briefing: Mapping[str, Record] = {}
    sure: frozenset[str] = frozenset()


LONG_WAY = Shortcuts()


def shortcuts_for(scenario: Scenario) -> Shortcuts:
    """They hold only while nothing goes wrong but the scenario's own faults."""
    if scenario.sim.jitter_ms:
        return LONG_WAY
    topology = scenario.topology
    struck = {name for fault in scenario.faults for name in fault.part(topology).names}
    briefing = {
        satellite: Record(
            owner=satellite,
            version=(1, 0),  # before any that its first life makes
            neighbours=tuple(sorted(topology.hops[satellite])),
            used=(0,) * len(topology.owned[satellite]),
            expiries=(),
            terms=(),
            grants=1,
            ready=True,
            prices=(),
        )
        for satellite in topology.ids
    }
    return Shortcuts(briefing, frozenset(topology.ids) - struck)

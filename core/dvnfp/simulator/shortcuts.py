"""What lets a satellite to which nothing happens cost next to nothing. None of it changes a decision.

- The start is skipped. Every agent is briefed with the records that it would have heard, from one copy.
- An agent is made only when something first reaches its satellite.
- A link between two satellites that no fault will strike is sure, and carries no heartbeats.
- What such a link brings only to be passed on, is passed on without a whole step.

The fault search goes the long way, and so does a run with jitter, for which every message draws a number.
Daemons know nothing of this: it is all in the subclasses here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import NamedTuple

from dvnfp.model.timeline import Timeline
from dvnfp.planners.interface import Planner
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.linking.detector import Detector
from dvnfp.protocol.linking.router import relay
from dvnfp.protocol.linking.view import View
from dvnfp.protocol.memory import Memory
from dvnfp.protocol.messages import Envelope, Record
from dvnfp.protocol.timing import Timing
from dvnfp.scenario import Scenario
from dvnfp.traffic.liveness import Liveness


class Shortcuts(NamedTuple):
    briefing: Mapping[str, Record] = {}
    sure: frozenset[str] = frozenset()


LONG_WAY = Shortcuts()


def shortcuts_for(scenario: Scenario, planner: Planner | None = None) -> Shortcuts:
    """The shortcuts that a scenario allows: none if it has jitter, or the planner publishes.

    They hold only while nothing goes wrong but the scenario's own faults.
    """
    if scenario.sim.jitter_ms or hasattr(planner, "publish"):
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
        )
        for satellite in topology.ids
    }
    return Shortcuts(briefing, frozenset(topology.ids) - struck)


class BriefedAgent(Agent):
    """An agent in its first life, whose start has been skipped."""

    def __init__(
        self, satellite: str, scenario: Scenario, planner: Planner, now: Instant, shortcuts: Shortcuts
    ) -> None:
        self._briefing = shortcuts.briefing
        self._sure = shortcuts.sure if satellite in shortcuts.sure else frozenset()  # of its links' far ends
        super().__init__(satellite, scenario, planner, now, Memory())

    def relayed(self, envelopes: Sequence[Envelope], now: Instant) -> dict[str, list[Envelope]] | None:
        """What a step would send if it would only pass these envelopes on; None if a whole step is needed.

        Use it only for a sure link, and before any deadline.
        """
        if now.common_us >= self.view.next_step_us:
            return None
        sends: dict[str, list[Envelope]] = {}
        for envelope in envelopes:
            if not envelope.onward:
                return None
            relay(envelope, sends)
        return None if self._gossip.sync.would_ride(now, sends) else sends

    def _new_view(self, scenario: Scenario) -> View:
        return _BriefedView(self.satellite, scenario, self._timing, self._briefing, self._sure)

    def _new_detector(self, now: Instant) -> Detector:
        return _RestingDetector(self._timing, now, self._sure, self._is_listened_to)

    def _is_listened_to(self) -> bool:
        """Whether this agent must beat: a client counts on its pulse, or it is not ready.

        Until it is ready, each beat makes it review its readiness.
        """
        return bool(self._keeper.living or len(self._proposer) or not self.ready)


class _BriefedView(View):
    def __init__(
        self,
        satellite: str,
        scenario: Scenario,
        timing: Timing,
        briefing: Mapping[str, Record],
        sure: Set[str],
    ) -> None:
        self._briefing, self._sure = briefing, sure
        super().__init__(satellite, scenario, timing)

    def record_of(self, owner: str) -> Record | None:
        return self.records.get(owner) or self._briefing.get(owner)

    def records_for(self, neighbour: str) -> Iterable[Record]:
        return (self.records if neighbour in self._sure else {**self._briefing, **self.records}).values()


class _RestingDetector(Detector):
    """A detector that skips its beats while all its links are sure, and nobody listens."""

    def __init__(
        self, timing: Timing, now: Instant, sure: Set[str], is_listened_to: Callable[[], bool]
    ) -> None:
        super().__init__(timing, now)
        self._sure, self._is_listened_to = sure, is_listened_to
        self._is_resting = False

    def link_up(self, neighbour: str, now: Instant) -> None:
        super().link_up(neighbour, now)
        if neighbour in self._sure:
            del self._heard_us[neighbour]

    def stalled(self, now: Instant) -> bool:
        if self._is_resting and now.steady_us > self._next_beat_us:
            self._next_beat_us = now.steady_us + (self._next_beat_us - now.steady_us) % self._timing.beat_us
        return super().stalled(now)

    def wait_us(self, now: Instant) -> int:
        self._is_resting = bool(self._connected) and not (self._heard_us or self._is_listened_to())
        if self._is_resting:
            return min(self.neighbours.trial_ends_us, self.sites.trial_ends_us) - now.steady_us
        return super().wait_us(now)


class SureLiveness(Liveness):
    """The client's `Liveness`, which draws nothing from the silence of a satellite that is sure."""

    def __init__(self, timeline: Timeline, timing: Timing, sure: Set[str]) -> None:
        super().__init__(timeline, timing)
        self._watched = {
            satellite: each for satellite, each in self._contacts.items() if satellite not in sure
        }

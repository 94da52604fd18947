"""The daemons' own state machines in virtual time, where a step takes none and a link takes its delay."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import count

from dvnfp.model.units import s_to_us
from dvnfp.planners.interface import Planner
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.events import Event, LinkDown, LinkUp, Received
from dvnfp.protocol.messages import Entry, Envelope, Message
from dvnfp.scenario import Scenario


class VirtualNetwork:
    """It starts before the scenario's time zero, and is ready and quiet by then."""

    def __init__(
        self,
        scenario: Scenario,
        new_planner: Callable[[], Planner],
        on_answer: Callable[[str, Entry], object],
    ) -> None:
        """`on_answer` gets what each satellite would tell a client."""
        self.now_us = self._start_us = -s_to_us(scenario.protocol.startup_grace_s)
        self.messages_sent = Counter[str]()
        # Given the sender, the receiver and the message, whether a link drops it.
        self.lose: Callable[[str, str, Message], bool] = lambda *_: False
        self._scenario = scenario
        self._on_answer = on_answer
        self._crossing: list[tuple[int, int, str, str, list[Envelope]]] = []  # a heap: when, order, from, to
        self._order = count()
        self._timers: Timers[str] = Timers()
        self._cut: set[frozenset[str]] = set()
        self.agents = {s: Agent(s, scenario, new_planner(), self._instant()) for s in scenario.topology.ids}
        for satellite, neighbours in scenario.topology.hops.items():
            self.step(satellite, map(LinkUp, neighbours))
        self.advance_to(0)
        self.messages_sent.clear()

    def step(self, satellite: str, events: Iterable[Event]) -> None:
        effects = self.agents[satellite].step(events, self._instant())
        for entry in (*effects.repeats, *effects.news):
            self._on_answer(satellite, entry)
        for neighbour, envelopes in effects.sends.items():
            self._send(satellite, neighbour, envelopes)
        self._timers.cancel(satellite)
        if effects.wait_us is not None:
            assert effects.wait_us > 0, f"{satellite} would spin"
            self._timers.set(satellite, self.now_us + effects.wait_us)

    def advance_to(self, until_us: int) -> None:
        while (next_us := self.next_us) is not None and next_us <= until_us:
            self.now_us = max(self.now_us, next_us)
            if self._crossing and self._crossing[0][0] == next_us:
                _, _, _, receiver, envelopes = heapq.heappop(self._crossing)
                self.step(receiver, [Received(envelopes)])
            else:
                self.step(next(self._timers.pop_due(next_us)), [])
        self.now_us = until_us

    @property
    def next_us(self) -> int | None:
        """When something will next happen by itself."""
        return soonest(self._crossing[0][0] if self._crossing else None, self._timers.next_us)

    def cut(self, a: str, b: str) -> None:
        """Both ends notice at once, and what is crossing the link is lost."""
        self._cut.add(link := frozenset((a, b)))
        self._crossing = sorted(frame for frame in self._crossing if set(frame[2:4]) != link)
        self.step(a, [LinkDown(b)])
        self.step(b, [LinkDown(a)])

    def mend(self, a: str, b: str) -> None:
        self._cut.discard(frozenset((a, b)))
        self.step(a, [LinkUp(b)])
        self.step(b, [LinkUp(a)])

    def _instant(self) -> Instant:
        return Instant(steady_us=self.now_us - self._start_us, common_us=self.now_us)

    def _send(self, sender: str, receiver: str, envelopes: list[Envelope]) -> None:
        if frozenset((sender, receiver)) in self._cut:
            return
        self.messages_sent.update([type(envelope.message).__name__ for envelope in envelopes])
        kept = [envelope for envelope in envelopes if not self.lose(sender, receiver, envelope.message)]
        hop = self._scenario.topology.hops[sender][receiver]
        due_us = self.now_us + hop.delay_us * self._scenario.protocol.link_delays
        heapq.heappush(self._crossing, (due_us, next(self._order), sender, receiver, kept))

"""For how long each request really could not carry data, as only the simulator can know.

It reads the network and the keepers, and nothing of the client's record. The record is held between two
truths. At the least, a placement is down while a payload could not get through it. At the most, it is down
until everything on its way is ready and trusted again, since only that can be seen from outside.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from dvnfp.model.decision import Decision
from dvnfp.model.placement import Placement
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.events import Effects, Event
from dvnfp.simulator.engine import RUN_ID
from dvnfp.simulator.network import VirtualNetwork


class State(NamedTuple):
    since_us: int
    carries: bool
    seen_start_us: int | None  # of the span that can be seen to carry, if one can


class Truth:
    def __init__(self, network: VirtualNetwork) -> None:
        self._network = network
        self._states: dict[RequestKey, list[State]] = {}
        self._sources: dict[RequestKey, Sequence[str]] = {}
        self._links: dict[str, object] = {}
        network.observers.append(self)

    def down_us(self, decision: Decision, until_us: int) -> tuple[int, int]:
        """The least and the most, from its start. What ran outside the record's spans was not seen."""
        states, from_us = self._states.get(RequestKey(RUN_ID, decision.id), []), decision.start_us or 0
        ends_us = {span.start_us: until_us if span.end_us is None else span.end_us for span in decision.spans}
        least_us = most_us = 0
        for state, end_us in zip(states, [*(state.since_us for state in states[1:]), until_us], strict=False):
            begin_us, end_us = max(state.since_us, from_us), min(end_us, until_us)
            seen_until_us = begin_us if state.seen_start_us is None else ends_us.get(state.seen_start_us, 0)
            least_us += max(0, end_us - begin_us) * (not state.carries)
            most_us += max(0, end_us - max(begin_us, seen_until_us))
        return least_us, most_us

    def look(self) -> None:
        for key in self._sources:
            self._look_at(key)

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        for entry in effects.answers:
            if entry.key.run == RUN_ID:
                self._sources[entry.key] = entry.submission.request.source
                self._look_at(entry.key)
        agent = self._network.hosts[satellite].agent
        links = agent and (agent.ready, agent.record.neighbours, agent.record.lost_sites)
        if links != self._links.get(satellite):
            self._links[satellite] = links
            self.look()

    def died(self, satellite: str) -> None:
        self.look()

    def _look_at(self, key: RequestKey) -> None:
        agents = {s: agent for s in self._sources[key] if (agent := self._network.hosts[s].agent)}
        entries = {s: agent.entries.get(key) for s, agent in agents.items()}
        spans = {s: e.decision.spans[-1] if e and e.decision.running else None for s, e in entries.items()}
        kept = [span for s, span in spans.items() if span and span.placement.ingress == s]
        carrying = [span for span in kept if self._carries(span.placement)]
        # The client may be asking any of them, so all must agree.
        is_seen = carrying and len(set(spans.values())) == 1 and self._is_trusted(carrying[0].placement)
        now = bool(carrying), carrying[0].start_us if is_seen else None
        states = self._states.setdefault(key, [])
        if not states or states[-1][1:] != now:
            states.append(State(self._network.now_us, *now))

    def _carries(self, placement: Placement) -> bool:
        network = self._network
        return (
            all(network.is_awake(satellite) for satellite in chain(*placement.routes))
            and all(network.carries(a, b) and not network.is_stalled(a, b) for a, b in placement.crossings)
            and all(network.carries_to_cloud(*ends) for ends in placement.cloud_crossings)
        )

    def _is_trusted(self, placement: Placement) -> bool:
        agents = self._network.agents
        return (
            all(agents[satellite].ready for satellite in chain(*placement.routes))
            and not any(self._network.is_stalled(b, a) for a, b in placement.crossings)
            and all(
                b in agents[a].record.neighbours and a in agents[b].record.neighbours
                for a, b in placement.crossings
            )
            and all(
                site not in agents[gateway].record.lost_sites for gateway, site in placement.cloud_crossings
            )
        )

"""For how long each request really could not carry data, as only the simulator can know.

It reads the network and the keepers, and nothing of the client's run log. The run log is held between two
truths. At the least, a placement is down while a payload could not get through it. At the most, it is down
until everything on its way is ready and trusted again, since only that can be seen from outside.

A span is taken to carry from when it is decided, though its ingress hears of that later. No run log has that
time, so the longest such wait of each request is kept apart.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from dvnfp.model.decision import Decision, Span
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.handover import delay_at_us
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.events import Effects, Event
from dvnfp.scenario import timeline_of
from dvnfp.simulator.engine import RUN_ID
from dvnfp.simulator.fault_injection import VirtualNetwork


class State(NamedTuple):
    since_us: int
    carries: bool
    seen_start_us: int | None  # of the span that can be seen to carry, if one can


class Truth:
    def __init__(self, network: VirtualNetwork) -> None:
        self._network = network
        self._states: dict[RequestKey, list[State]] = {}
        self._requests: dict[RequestKey, Request] = {}
        self._links: dict[str, object] = {}
        self._timeline = timeline_of(network.scenario)
        # Each span that was decided, with the end of its first lease; or 0 once its keeper has heard of it.
        self._unheard = defaultdict[RequestKey, dict[Span, int]](dict)
        self.unheard_us = Counter[str]()  # by request
        network.observers.append(self)
        self._follow_motion()

    def down_us(self, decision: Decision, until_us: int) -> tuple[int, int]:
        """The least and the most time that a request was down, from its start to `until_us`.

        What ran outside the run log's spans counts as not seen.
        """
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
        for key in self._requests:
            self._look_at(key)

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        for entry in effects.answers:
            if entry.key.run == RUN_ID:
                self._requests[entry.key] = entry.submission.request
                for span in entry.decision.spans[-1:] if entry.decision.running else ():
                    if span not in self._unheard[entry.key]:
                        self._unheard[entry.key][span] = entry.lease_until_us
                        for at_us in entry.lease_until_us, entry.lease_until_us + 1:
                            self._network.at(at_us, partial(self._look_at, entry.key))
                self._look_at(entry.key)
        agent = self._network.hosts[satellite].agent
        links = agent and (agent.ready, agent.record.neighbours, agent.record.lost_sites)
        if links != self._links.get(satellite):
            self._links[satellite] = links
            self.look()

    def died(self, satellite: str) -> None:
        self.look()

    def _follow_motion(self) -> None:
        if self in self._network.observers and (at_us := self._timeline.next_step_us(self._network.now_us)):
            self.look()
            self._network.at(at_us, self._follow_motion)

    def _look_at(self, key: RequestKey) -> None:
        request, now_us = self._requests[key], self._network.now_us
        entries = {s: agent.entries.get(key) for s, agent in self._network.agents.items()}
        spans = {s: e.decision.spans[-1] if e and e.decision.running else None for s, e in entries.items()}
        kept = [span for s, span in spans.items() if span and span.placement.ingress == s]
        carrying = [span for span in kept if self._carries(request, span.placement)]
        unheard = [
            span
            for span, until_us in self._unheard[key].items()
            if now_us <= until_us and self._carries(request, span.placement)
        ]
        for span in kept:
            self._unheard[key][span] = 0
        if unheard and carrying in ([], unheard[:1]):
            self.unheard_us[key.id] = max(self.unheard_us[key.id], now_us - unheard[0].start_us)
        # The client may be asking any of those that cover it, so all must agree.
        opinions = {spans[s] for s in self._timeline.covering(request, now_us) if s in spans}
        is_seen = carrying and opinions == {carrying[0]} and self._is_trusted(carrying[0].placement)
        now = bool(carrying or unheard), carrying[0].start_us if is_seen else None
        states = self._states.setdefault(key, [])
        if not states or states[-1][1:] != now:
            states.append(State(self._network.now_us, *now))

    def _carries(self, request: Request, placement: Placement) -> bool:
        network, timeline = self._network, self._timeline
        return (
            (
                not timeline.frame.orbiting
                or delay_at_us(timeline, request, placement, network.now_us) is not None
            )
            and all(network.is_awake(satellite) for satellite in chain(*placement.routes))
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

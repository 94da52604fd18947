"""The daemons' own state machines, and the links between them, in virtual time.

A step takes no time. A link is a stream: it keeps its order, and loses what is on it when it breaks.
Single messages are lost too, as they are at a relay whose next link is down.
"""

import heapq
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import Protocol

from dvnfp.limits import MAX_SATELLITES
from dvnfp.model.topology import in_order
from dvnfp.model.units import ms_to_us, s_to_us
from dvnfp.planners.interface import Planner
from dvnfp.planners.situation import summed
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.events import Effects, Event, LinkDown, LinkUp, Received
from dvnfp.protocol.messages import Envelope, Heartbeat, Message, Sealed, StateSync, kind_of
from dvnfp.protocol.timing import ACQUIRE_US, Timing
from dvnfp.scenario import ProtocolSettings, Scenario, timeline_of
from dvnfp.simulator.cloud import Cloud
from dvnfp.simulator.codec import Codec
from dvnfp.simulator.hosts import Host, Stream
from dvnfp.simulator.shortcuts import LONG_WAY, BriefedAgent, Shortcuts

_REDIAL_US = 500_000
_LAST_TURN = MAX_SATELLITES + 1  # a heartbeat's, so that it never decides which of two things comes first
_NO_DEADLINE_US = NEVER_US // 2  # what is left of "never" after any run


class Observer(Protocol):
    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None: ...

    def died(self, satellite: str) -> None: ...


class Network:
    """A simulated constellation.

    It starts before the scenario's time zero, and is ready and quiet by then.
    """

    def __init__(
        self,
        scenario: Scenario,
        new_planner: Callable[[], Planner],
        shortcuts: Shortcuts = LONG_WAY,
        codec: Codec | None = None,
        tuning: Mapping[str, ProtocolSettings] | None = None,
    ) -> None:
        """`tuning` has the settings of those satellites whose own differ from the scenario's."""
        self._codec = codec or Codec()
        self._tuned = {s: replace(scenario, protocol=settings) for s, settings in (tuning or {}).items()}
        self.scenario = scenario
        self.shortcuts = shortcuts
        self.now_us = self._began_us = -2 * s_to_us(scenario.protocol.reply_timeout_s)
        self.disturbed_us: int | None = None  # when the latest fault began or will end
        self.messages_sent = Counter[str]()
        self.observers: list[Observer] = []
        self._rng = rng = random.Random(f"network/{scenario.traffic.seed}")
        sim = scenario.sim
        # Given the sender, the receiver and a message that is not the link's own, whether it is dropped.
        self.lose: Callable[[str, str, Message | Sealed], bool] | None = (
            (lambda *_: rng.random() < sim.loss) if sim.loss else None
        )
        self.hosts = {
            s: Host(
                number,
                1 + sim.drift * rng.uniform(-0.5, 0.5),
                round(ms_to_us(sim.skew_ms) * rng.uniform(-0.5, 0.5)),
            )
            for number, s in enumerate(scenario.topology.ids, 1)
        }
        self._new_planner = new_planner
        self._jitter_us = sim.jitter_ms * 1000
        self._has_delays = scenario.protocol.link_delays
        self._cloud = Cloud(scenario.topology, s_to_us(scenario.protocol.suspect_after_s))
        self._controller = Cloud(scenario.topology, 0)  # it fails as the cloud does, and shares its links
        self._controller.cut_links = self._cloud.cut_links
        # By time. At one instant, alarms come after messages, in the order of their satellites.
        self._queue: list[tuple[int, int, int, Callable[[], object]]] = []
        self._order = count()
        self._stalls_us: dict[tuple[str, str], int] = {}  # on directions whose stream is not yet open
        self._cut: set[frozenset[str]] = set()
        self._timeline = timeline_of(scenario)
        self._absent = self._timeline.absent(self.now_us, self.now_us + ACQUIRE_US)
        self._await_step()
        self._is_starting = not shortcuts.briefing
        if self._is_starting:
            self._start_up()
        else:
            self._skip_start()
        self.advance_to(0)
        self.messages_sent.clear()

    @property
    def agents(self) -> dict[str, Agent]:
        """The agents of the satellites that are up and have needed one."""
        return {satellite: host.agent for satellite, host in self.hosts.items() if host.agent}

    @property
    def planner_counts(self) -> dict[str, float]:
        """The planners' counts, summed over the satellites. As on daemons, a count dies with its process."""
        return summed(agent.situation.counts for agent in self.agents.values())

    def carries(self, a: str, b: str) -> bool:
        """Whether a stream is open between the two, and both are awake to use it."""
        return b in self.hosts[a].streams and self.is_awake(a) and self.is_awake(b)

    def is_awake(self, satellite: str) -> bool:
        return self.hosts[satellite].agent is not None and self.hosts[satellite].backlog is None

    def is_stalled(self, sender: str, receiver: str) -> bool:
        return self.now_us < self.hosts[sender].streams[receiver].stalled_us

    def carries_to_cloud(self, gateway: str, site: str) -> bool:
        return self._cloud.carries(gateway, site)

    def carries_to_controller(self, gateway: str, site: str) -> bool:
        return (
            self.is_up(gateway)
            and self.hosts[gateway].backlog is None
            and self._controller.carries(gateway, site)
        )

    def is_up(self, satellite: str) -> bool:
        """Whether a satellite is running, even if it is paused or has not yet needed an agent."""
        return self.hosts[satellite].agent is not None or self.hosts[satellite].is_untouched

    def clock(self, satellite: str) -> Instant:
        return self.hosts[satellite].clock(self.now_us)

    def step(self, satellite: str, events: Iterable[Event]) -> None:
        host, events = self.hosts[satellite], list(events)
        if host.is_untouched:
            self._touch(satellite)
        if host.backlog is not None:
            host.backlog += events
        elif host.agent:
            host.stepped_us, effects = self.now_us, host.agent.step(events, host.clock(self.now_us))
            assert effects.wait_us > 0, f"{satellite} would spin"
            self._set_alarm(satellite, host, effects.wait_us)
            if effects.writes:
                host.unwritten.absorb(effects.writes)
                if host.unwritten.urgent:
                    host.write_to_disk(self._codec.stored(satellite, host.unwritten.take()))
            for neighbour, envelopes in effects.sends.items():
                self._send(satellite, neighbour, envelopes)
            for observer in self.observers:
                observer.stepped(satellite, events, effects)
            if host.once_drained and host.agent and host.agent.drain.settled:
                self.at(self.now_us, host.once_drained)

    def at(self, when_us: int, action: Callable[[], object], *, turn: int = 0) -> None:
        heapq.heappush(self._queue, (when_us, turn, next(self._order), action))

    def advance_to(self, until_us: int) -> None:
        queue = self._queue
        while queue and queue[0][0] <= until_us:
            when_us, _, _, action = heapq.heappop(queue)
            self.now_us = max(self.now_us, when_us)
            action()
        self.now_us = until_us

    def _tell_of_sites(self, gateway: str) -> None:
        if self.hosts[gateway].agent and (events := self._cloud.news_for(gateway, self.now_us)):
            self.step(gateway, events)

    def _start_up(self) -> None:
        """Boot and link every satellite, and hand each the others' first records.

        A flood of them all would cost steps by the million.
        """
        for satellite in self.hosts:
            self._boot(satellite)
        for link in self.scenario.topology.links:
            self._connect(*link.ends)
        self.advance_to(self.now_us + Timing(self.scenario.protocol).settle_us)  # before any gives up waiting
        everything = StateSync(tuple(agent.record for agent in self.agents.values()))
        for satellite, host in self.hosts.items():
            for neighbour in islice(host.streams, 1):
                self.step(satellite, [Received(neighbour, [Envelope(neighbour, (), everything, 0, 0)])])
        self._is_starting = False

    def _skip_start(self) -> None:
        hops, sure = self.scenario.topology.hops, self.shortcuts.sure
        for host in self.hosts.values():
            host.is_untouched = True
        for satellite in self.hosts:
            if not (hops[satellite] and sure.issuperset((satellite, *hops[satellite]))):
                self._touch(satellite)  # it has to beat
                self.step(satellite, [])

    def _touch(self, satellite: str) -> None:
        """Make a satellite's agent if it is untouched, as the start would have left it.

        What the start would have sent is in the briefing.
        """
        host, at_us = self.hosts[satellite], self._began_us
        if not host.is_untouched:
            return
        host.is_untouched, host.booted_us = False, at_us
        now, events = host.clock(at_us), self._cloud.news_for(satellite, at_us)
        for neighbour in self.scenario.topology.hops[satellite]:
            if in_order(satellite, neighbour) not in self._absent:
                host.streams[neighbour] = Stream(satellite, neighbour, at_us, at_us)
                handshake = Envelope(neighbour, (), Heartbeat(0), 0, 0)
                events += [LinkUp(neighbour), Received(neighbour, [handshake])]
        planner, briefing = self._new_planner(), self.shortcuts.briefing
        host.agent = BriefedAgent(satellite, self.scenario, planner, now, self.shortcuts)
        for neighbour in host.streams:
            host.agent.quarantine.witness(neighbour, briefing[neighbour].grants)
        host.write_to_disk(host.agent.step(events, now).writes)

    def _set_alarm(self, satellite: str, host: Host, wait_us: int) -> None:
        at_us = self.now_us + math.ceil(wait_us / host.rate) if wait_us < _NO_DEADLINE_US else None
        if host.alarm_us != at_us:
            host.alarm_us = at_us
            if at_us is not None:
                self.at(at_us, partial(self._ring, satellite), turn=host.number)

    def _ring(self, satellite: str) -> None:
        if self.hosts[satellite].alarm_us == self.now_us:
            self.step(satellite, [])

    def _await_step(self) -> None:
        if (at_us := self._timeline.next_turn_us(self.now_us, (0, ACQUIRE_US))) is not None:
            self.at(at_us, self._follow_motion)

    def _follow_motion(self) -> None:
        before, absent = self._absent, self._timeline.absent(self.now_us, self.now_us + ACQUIRE_US)
        for ends in before ^ absent:
            for satellite in ends:
                self._touch(satellite)
        self._absent = absent
        for a, b in sorted(absent - before):
            self._close(a, b)
        for a, b in sorted(before - absent):
            self._redial(a, b)
        self._await_step()

    def _close(self, a: str, b: str) -> None:
        if self._disconnect(a, b):
            self.step(a, [LinkDown(b)])
            self.step(b, [LinkDown(a)])

    def _boot(self, satellite: str) -> None:
        host = self.hosts[satellite]
        host.booted_us = self.now_us
        scenario = self._tuned.get(satellite, self.scenario)
        host.agent = Agent(satellite, scenario, self._new_planner(), self.clock(satellite), host.disk)
        host.disk.damaged = False
        self.step(satellite, [])
        self._tell_of_sites(satellite)

    def _redial(self, a: str, b: str) -> None:
        self.at(self.now_us + self._rng.randint(1, _REDIAL_US), partial(self._connect, a, b))

    def _connect(self, a: str, b: str) -> None:
        if in_order(a, b) in self._absent:
            return
        hosts = self.hosts[a], self.hosts[b]
        if b in hosts[0].streams or frozenset((a, b)) in self._cut or not all(h.agent for h in hosts):
            return
        if any(host.backlog is not None for host in hosts):
            self._redial(a, b)
            return
        for sender, receiver in (a, b), (b, a):
            clear_us = self._stalls_us.pop((sender, receiver), self.now_us)
            self.hosts[sender].streams[receiver] = Stream(sender, receiver, clear_us, clear_us)
        self.step(a, [LinkUp(b)])
        self.step(b, [LinkUp(a)])

    def _disconnect(self, a: str, b: str) -> bool:
        for sender, receiver in (a, b), (b, a):
            self._stalls_us.pop((sender, receiver), None)
            if stream := self.hosts[sender].streams.pop(receiver, None):
                stream.is_open = False
        return stream is not None

    def _send(self, sender: str, receiver: str, envelopes: list[Envelope]) -> None:
        host = self.hosts[sender]
        if (stream := host.streams.get(receiver)) is None:
            return
        if self._is_starting:
            envelopes = [_senders_own(envelope) for envelope in envelopes]
        for envelope in envelopes:
            self.messages_sent[kind_of(envelope.message)] += 1
        if lose := self.lose:
            envelopes = [
                e for e in envelopes if not (e.addressee_incarnation and lose(sender, receiver, e.message))
            ]
        assert host.agent
        at_us = self.now_us + host.agent.view.delay_us(receiver) * self._has_delays
        if self._jitter_us:
            at_us += int(self._rng.random() * self._jitter_us)
        stream.clear_us = at_us = max(at_us, stream.clear_us)
        turn = _LAST_TURN if len(envelopes) == 1 and type(envelopes[0].message) is Heartbeat else 0
        self.at(
            at_us, partial(self._arrive, stream, self._codec.carried(sender, receiver, envelopes)), turn=turn
        )

    def _arrive(self, stream: Stream, envelopes: list[Envelope]) -> None:
        if not stream.is_open:
            return
        satellite = stream.receiver
        host, sure = self.hosts[satellite], self.shortcuts.sure
        if (
            satellite in sure
            and stream.sender in sure
            and isinstance(host.agent, BriefedAgent)
            and host.alarm_us != self.now_us
            and (sends := host.agent.relayed(envelopes, host.clock(self.now_us)))
        ):
            for neighbour, onward in sends.items():
                self._send(satellite, neighbour, onward)
        else:
            self.step(satellite, [Received(stream.sender, envelopes)])


def _senders_own(envelope: Envelope) -> Envelope:
    """The envelope, with only its sender's own record if it is a state sync."""
    if not isinstance(envelope.message, StateSync):
        return envelope
    own = tuple([record for record in envelope.message.records if record.owner == envelope.sender])
    return envelope._replace(message=StateSync(own))

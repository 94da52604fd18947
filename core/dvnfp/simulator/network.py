"""The daemons' own state machines in virtual time, with everything that can go wrong around them.

A step takes no time. A link is a stream: it keeps its order, and loses what is on it when it breaks.
Single messages are lost too, as they are at a relay whose next link is down.
"""

import heapq
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from typing import Protocol, TypeVar

from dvnfp.faults import Fault
from dvnfp.model.units import ms_to_us, s_to_us
from dvnfp.planners.interface import Planner
from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.events import (
    ChangeAsked,
    DrainAsked,
    Effects,
    Event,
    LinkDown,
    LinkUp,
    Received,
    SiteDown,
    SiteUp,
)
from dvnfp.protocol.memory import Memory, Writes
from dvnfp.protocol.messages import Envelope, Message, StateSync
from dvnfp.scenario import Scenario, timeline_of

K = TypeVar("K")
V = TypeVar("V")

_BOOT_US = 1_000_000  # what a steady clock reads when its satellite starts
_REDIAL_US = 500_000


class Observer(Protocol):
    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None: ...

    def died(self, satellite: str) -> None: ...


@dataclass(slots=True)
class _Stream:
    """One direction of a link."""

    sender: str
    receiver: str
    clear_us: int  # when the last frame on it arrives
    stalled_us: int  # until when nothing arrives
    is_open: bool = True


@dataclass(slots=True)
class Host:
    rate: float  # of its steady clock
    skew_us: int  # of its wall clock
    agent: Agent | None = None
    booted_us: int = 0
    stepped_us: int = 0
    alarm_us: int | None = None
    streams: dict[str, _Stream] = field(default_factory=dict)  # the open ones from it, by receiver
    disk: Memory = field(default_factory=Memory)
    unwritten: Writes = field(default_factory=Writes)
    backlog: list[Event] | None = None  # while it is paused
    is_stopping: bool = False
    sites: set[str] = field(default_factory=set)  # that it has been told are up

    def write_to_disk(self) -> None:
        writes = self.unwritten.take()
        _update(self.disk.reservations, writes.reservations)
        _update(self.disk.entries, writes.entries)
        self.disk = replace(self.disk, standing=writes.standing or self.disk.standing)


def _update(table: dict[K, V], changes: dict[K, V | None]) -> None:
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value


class VirtualNetwork:
    """It starts before the scenario's time zero, and is ready and quiet by then."""

    def __init__(self, scenario: Scenario, new_planner: Callable[[], Planner]) -> None:
        self.scenario = scenario
        self.now_us = -2 * s_to_us(scenario.protocol.reply_timeout_s)
        self.disturbed_us: int | None = None  # when the latest fault began or will end
        self.messages_sent = Counter[str]()
        self.observers: list[Observer] = []
        self._rng = rng = random.Random(f"network/{scenario.traffic.seed}")
        sim = scenario.sim
        # Given the sender, the receiver and a message that is not the link's own, whether it is dropped.
        self.lose: Callable[[str, str, Message], bool] = lambda *_: rng.random() < sim.loss
        self.hosts = {
            s: Host(
                1 + sim.drift * rng.uniform(-0.5, 0.5), round(ms_to_us(sim.skew_ms) * rng.uniform(-0.5, 0.5))
            )
            for s in scenario.topology.ids
        }
        self._new_planner = new_planner
        self._suspect_us = s_to_us(scenario.protocol.suspect_after_s)
        # By time. At one instant, alarms come after all else.
        self._agenda: list[tuple[int, bool, int, Callable[[], object]]] = []
        self._order = count()
        self._stalls_us: dict[tuple[str, str], int] = {}  # on directions whose stream is not yet open
        self._cut: set[frozenset[str]] = set()
        self._cut_sites: set[tuple[str, str]] = set()  # each with its gateway first
        self._cloud_fault: Fault | None = None  # that has taken it away
        self._cloud_silent_us = 0  # since when, if it is paused
        self._timeline = timeline_of(scenario)
        self._hops = self._timeline.topology(self.now_us).hops
        self._await_step()
        self._is_starting = True
        self._start_up()

    @property
    def agents(self) -> dict[str, Agent]:
        """Of the satellites that are up."""
        return {satellite: host.agent for satellite, host in self.hosts.items() if host.agent}

    def carries(self, a: str, b: str) -> bool:
        """Whether a stream is open between the two, and both are awake to use it."""
        return b in self.hosts[a].streams and self.is_awake(a) and self.is_awake(b)

    def is_awake(self, satellite: str) -> bool:
        return self.hosts[satellite].agent is not None and self.hosts[satellite].backlog is None

    def is_stalled(self, sender: str, receiver: str) -> bool:
        return self.now_us < self.hosts[sender].streams[receiver].stalled_us

    def carries_to_cloud(self, gateway: str, site: str) -> bool:
        return self._cloud_fault is None and (gateway, site) not in self._cut_sites

    def clock(self, satellite: str) -> Instant:
        host = self.hosts[satellite]
        return Instant(_BOOT_US + int((self.now_us - host.booted_us) * host.rate), self.now_us + host.skew_us)

    def step(self, satellite: str, events: Iterable[Event]) -> None:
        host, events = self.hosts[satellite], list(events)
        if host.backlog is not None:
            host.backlog += events
        elif host.agent:
            host.stepped_us, effects = self.now_us, host.agent.step(events, self.clock(satellite))
            assert effects.wait_us > 0, f"{satellite} would spin"
            self._set_alarm(satellite, host, self.now_us + math.ceil(effects.wait_us / host.rate))
            if effects.writes:
                host.unwritten.absorb(effects.writes)
                if host.unwritten.urgent:
                    host.write_to_disk()
            for neighbour, envelopes in effects.sends.items():
                self._send(satellite, neighbour, envelopes)
            for observer in self.observers:
                observer.stepped(satellite, events, effects)
            if host.is_stopping and host.agent and host.agent.drain.settled:
                self.at(self.now_us, partial(self._exit, satellite))

    def at(self, when_us: int, action: Callable[[], object], *, is_alarm: bool = False) -> None:
        heapq.heappush(self._agenda, (when_us, is_alarm, next(self._order), action))

    def advance_to(self, until_us: int) -> None:
        agenda = self._agenda
        while agenda and agenda[0][0] <= until_us:
            when_us, _, _, action = heapq.heappop(agenda)
            self.now_us = max(self.now_us, when_us)
            action()
        self.now_us = until_us

    def inject(self, fault: Fault) -> None:
        part = fault.part(self.scenario.topology)
        if part.kind == "cloud":
            self._strike_cloud(fault)
        elif part.kind == "cloud_link":
            self._disturb()
            (self._cut_sites.add if fault.action == "cut" else self._cut_sites.discard)(
                (part.names[0], part.names[1])
            )
            self._tell_of_sites(part.names[0])
        elif fault.action == "change":
            self._disturb()
            for resource in fault.link_in(self.scenario.topology).resources:
                self.step(resource.owner, [ChangeAsked(resource.peer, fault.bandwidth_kbps, fault.delay_us)])
        elif part.kind != "controller":  # there is none
            getattr(self, fault.action)(*(fault.link or [fault.satellite]))

    def kill(self, satellite: str, *, silently: bool = False) -> None:
        """A dead process closes its streams. A satellite that loses power leaves them hanging."""
        host = self.hosts[satellite]
        if host.agent is None:
            return
        self._disturb()
        host.agent, host.backlog, host.unwritten, host.alarm_us = None, None, Writes(), None
        host.is_stopping, host.sites = False, set()
        for observer in self.observers:
            observer.died(satellite)
        for neighbour in self.scenario.topology.hops[satellite]:
            if self._disconnect(satellite, neighbour) and not silently:
                self.step(neighbour, [LinkDown(satellite)])

    def stop(self, satellite: str) -> None:
        """As on SIGTERM, it drains and then exits."""
        if self.hosts[satellite].agent:
            self._disturb()
            self.hosts[satellite].is_stopping = True
            self.step(satellite, [DrainAsked(to_stop=True)])

    def drain(self, satellite: str) -> None:
        self._disturb()
        self.step(satellite, [DrainAsked()])

    def undrain(self, satellite: str) -> None:
        self._disturb()
        self.step(satellite, [DrainAsked(undo=True)])

    def start(self, satellite: str) -> None:
        self._exit(satellite)
        if self.hosts[satellite].agent is None:
            self._disturb()
            self._boot(satellite)
            for neighbour in self.scenario.topology.hops[satellite]:
                self._redial(satellite, neighbour)

    def pause(self, satellite: str) -> None:
        host = self.hosts[satellite]
        if host.agent and host.backlog is None:
            self._disturb()
            host.backlog, host.alarm_us = [], None

    def resume(self, satellite: str) -> None:
        host = self.hosts[satellite]
        if (backlog := host.backlog) is not None:
            self._disturb()
            host.backlog = None
            # Its timer may fire before it reads anything, or after.
            split = self._rng.randint(0, len(backlog))
            self.step(satellite, backlog[:split])
            self.step(satellite, backlog[split:])

    def cut(self, a: str, b: str) -> None:
        """Both ends notice at once."""
        self._disturb()
        self._cut.add(frozenset((a, b)))
        self._close(a, b)

    def mend(self, a: str, b: str) -> None:
        self._disturb()
        self._cut.discard(frozenset((a, b)))
        self._connect(a, b)

    def reset(self, a: str, b: str) -> None:
        """The stream breaks, and is dialled again."""
        if b in self.hosts[a].streams:
            self.cut(a, b)
            self._cut.remove(frozenset((a, b)))
            self._redial(a, b)

    def stall(self, sender: str, receiver: str, until_us: int) -> None:
        """Nothing arrives in this direction until then, and nobody is told."""
        self._disturb(until_us)
        if stream := self.hosts[sender].streams.get(receiver):
            stream.clear_us = max(until_us, stream.clear_us)
            stream.stalled_us = max(until_us, stream.stalled_us)
        else:
            self._stalls_us[sender, receiver] = max(
                until_us, self._stalls_us.get((sender, receiver), until_us)
            )

    def _exit(self, satellite: str) -> None:
        if self.hosts[satellite].is_stopping:
            self.kill(satellite)

    def _strike_cloud(self, fault: Fault) -> None:
        """Gateways see at once that it has died, and after a silence that it is paused."""
        self._disturb()
        standing = self._cloud_fault and self._cloud_fault.action
        if fault.action in ("kill", "stop") or (fault.action, standing) == ("pause", None):
            self._cloud_fault, self._cloud_silent_us = fault, self.now_us
        elif standing and (fault.action == "resume") == (standing == "pause") and fault.action != "pause":
            self._cloud_fault = None
        for gateway in self.hosts:
            self._tell_of_sites(gateway)
            self.at(self.now_us + self._suspect_us, partial(self._tell_of_sites, gateway))

    def _tell_of_sites(self, gateway: str) -> None:
        host, is_paused = self.hosts[gateway], self._cloud_fault and self._cloud_fault.action == "pause"
        silent_us = self.now_us - self._cloud_silent_us if is_paused else 0
        events: list[Event] = []
        for site, gateways in self.scenario.topology.gateways.items() if host.agent else ():
            is_cut = (gateway, site) in self._cut_sites
            if gateway in gateways and site not in host.sites and self.carries_to_cloud(gateway, site):
                host.sites.add(site)
                events.append(SiteUp(site))
            elif site in host.sites and (
                is_cut or (self._cloud_fault and not is_paused) or silent_us >= self._suspect_us
            ):
                host.sites.remove(site)
                events.append(SiteDown(site, 0 if is_cut else silent_us))
        if events:
            self.step(gateway, events)

    def _start_up(self) -> None:
        """Each is handed the others' first records. A flood of them all would cost steps by the million."""
        for satellite in self.hosts:
            self._boot(satellite)
        for link in self.scenario.topology.links:
            self._connect(*link.ends)
        self.advance_to(self.now_us // 2)
        everything = StateSync(tuple(agent.record for agent in self.agents.values()))
        for satellite, hops in self._hops.items():
            for neighbour in islice(hops, 1):
                self.step(satellite, [Received(neighbour, [Envelope(neighbour, (), everything, 0, 0)])])
        self._is_starting = False
        self.advance_to(0)
        self.messages_sent.clear()

    def _set_alarm(self, satellite: str, host: Host, at_us: int) -> None:
        if host.alarm_us != at_us:
            host.alarm_us = at_us
            self.at(at_us, partial(self._ring, satellite), is_alarm=True)

    def _ring(self, satellite: str) -> None:
        if self.hosts[satellite].alarm_us == self.now_us:
            self.step(satellite, [])

    def _disturb(self, until_us: int | None = None) -> None:
        self.disturbed_us = max(self.now_us, until_us or self.now_us, self.disturbed_us or self.now_us)

    def _await_step(self) -> None:
        if (at_us := self._timeline.next_step_us(self.now_us)) is not None:
            self.at(at_us, self._follow_motion)

    def _follow_motion(self) -> None:
        before, self._hops = self._hops, self._timeline.topology(self.now_us).hops
        for a, b in (link.ends for link in self.scenario.topology.links):
            if b not in self._hops[a]:
                self._close(a, b)
            elif b not in before[a]:
                self._redial(a, b)
        self._await_step()

    def _close(self, a: str, b: str) -> None:
        if self._disconnect(a, b):
            self.step(a, [LinkDown(b)])
            self.step(b, [LinkDown(a)])

    def _boot(self, satellite: str) -> None:
        host = self.hosts[satellite]
        host.booted_us = self.now_us
        host.agent = Agent(satellite, self.scenario, self._new_planner(), self.clock(satellite), host.disk)
        host.disk.damaged = False
        self.step(satellite, [])
        self._tell_of_sites(satellite)

    def _redial(self, a: str, b: str) -> None:
        self.at(self.now_us + self._rng.randint(1, _REDIAL_US), partial(self._connect, a, b))

    def _connect(self, a: str, b: str) -> None:
        hosts = self.hosts[a], self.hosts[b]
        if b in hosts[0].streams or frozenset((a, b)) in self._cut or not all(h.agent for h in hosts):
            return
        if b not in self._hops[a]:
            return
        if any(host.backlog is not None for host in hosts):
            self._redial(a, b)
            return
        for sender, receiver in (a, b), (b, a):
            clear_us = self._stalls_us.pop((sender, receiver), self.now_us)
            self.hosts[sender].streams[receiver] = _Stream(sender, receiver, clear_us, clear_us)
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
        kept = []
        for envelope in envelopes:
            self.messages_sent[type(envelope.message).__name__] += 1
            if not (envelope.addressee_incarnation and self.lose(sender, receiver, envelope.message)):
                kept.append(envelope)
        agent, sim = host.agent, self.scenario.sim
        assert agent
        delay_us = agent.view.delay_us(receiver) * self.scenario.protocol.link_delays
        delay_us += int(self._rng.random() * sim.jitter_ms * 1000) if sim.jitter_ms else 0
        stream.clear_us = max(self.now_us + delay_us, stream.clear_us)
        self.at(stream.clear_us, partial(self._arrive, stream, kept))

    def _arrive(self, stream: _Stream, envelopes: list[Envelope]) -> None:
        if stream.is_open:
            self.step(stream.receiver, [Received(stream.sender, envelopes)])


def _senders_own(envelope: Envelope) -> Envelope:
    """Without the records of others."""
    if not isinstance(envelope.message, StateSync):
        return envelope
    own = tuple([record for record in envelope.message.records if record.owner == envelope.sender])
    return envelope._replace(message=StateSync(own))

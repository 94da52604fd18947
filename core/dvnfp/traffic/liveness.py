"""What a client can tell of the constellation's health, from the pulses on its streams."""

from dataclasses import dataclass
from enum import Enum, auto

from dvnfp.model.outage import Part, link_part
from dvnfp.model.placement import Placement
from dvnfp.model.timeline import Timeline
from dvnfp.model.topology import Terms
from dvnfp.protocol.events import Pulse
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.results.observed import SeenFault
from dvnfp.traffic.outage_log import OutageLog


class State(Enum):
    ANSWERING = auto()
    SILENT = auto()  # its stream is open, so it may only be slow
    GONE = auto()


@dataclass(slots=True)
class _Contact:
    state: State = State.ANSWERING
    heard_us: int = 0
    pulse: Pulse | None = None


class Liveness:
    def __init__(self, timeline: Timeline, timing: Timing) -> None:
        topology, self._timeline = timeline.frame, timeline
        self.faults: list[SeenFault] = []
        self.log = OutageLog(topology)
        self._topology = topology
        self._timing = timing
        self._contacts = {satellite: _Contact() for satellite in topology.ids}
        self._watched = self._contacts  # for silence
        self._looked_us = 0
        self._changes: dict[tuple[str, str, int], Terms] = {}

    @property
    def link_changes(self) -> list[Terms]:
        return sorted(self._changes.values(), key=lambda terms: terms.since_us)

    def state(self, satellite: str) -> State:
        return self._contacts[satellite].state

    def told_until_us(self, satellite: str) -> int:
        """The time of a satellite's last pulse, or 0. It has said all that it knew by then."""
        pulse = self._contacts[satellite].pulse
        return pulse.as_of_us if pulse else 0

    def hurts(self, placement: Placement) -> bool:
        """Whether a placement crosses a link that is down, or is being changed."""
        changing = {link_part(*key[:2]) for key, terms in self._changes.items() if terms.settled_us is None}
        return any(
            part in changing or (part in self.log and part.kind != "satellite") for part in placement.parts
        )

    def on_pulse(self, satellite: str, pulse: Pulse, now_us: int) -> bool:
        """Take in a pulse, and what it shows of links. Returns whether the satellite has come back."""
        contact = self._contacts[satellite]
        if returned := contact.state is not State.ANSWERING:
            self._note(now_us, satellite, "it answers again")
            self.log.end(Part("satellite", (satellite,)), now_us)
        if returned or contact.pulse is None or contact.pulse.neighbours != pulse.neighbours:
            self._note_links(satellite, pulse, now_us)
        self._note_sites(satellite, contact.pulse, pulse, now_us)
        self._note_terms(contact.pulse, pulse)
        contact.state, contact.heard_us, contact.pulse = State.ANSWERING, now_us, pulse
        return returned

    def on_break(self, satellite: str, cause: str, now_us: int, *, is_silence: bool = False) -> None:
        """Note that the stream to a satellite has broken. The close counts as its last contact."""
        self.log.begin(Part("satellite", (satellite,)), now_us, now_us, is_silence=is_silence)
        if self._contacts[satellite].state is not State.GONE:
            self._contacts[satellite].state = State.GONE
            self._note(now_us, satellite, cause)

    def newly_silent(self, now_us: int) -> list[str]:
        # A client that has itself been held up has not been listening.
        stalled_us = max(0, now_us - self._looked_us - self._timing.beat_us)
        self._looked_us, silent = now_us, []
        for satellite, contact in self._watched.items():
            contact.heard_us = min(max(now_us, 0), contact.heard_us + stalled_us)
            suspect_us = (contact.pulse and contact.pulse.suspect_us) or self._timing.suspect_us
            if contact.state is State.ANSWERING and now_us - contact.heard_us >= suspect_us:
                contact.state = State.SILENT
                self._note(now_us, satellite, "it has fallen silent")
                self.log.begin(
                    Part("satellite", (satellite,)), self.told_until_us(satellite), now_us, is_silence=True
                )
                silent.append(satellite)
        return silent

    def _note_links(self, satellite: str, pulse: Pulse, now_us: int) -> None:
        # One that motion has taken is no fault.
        away = self._timeline.interrupted(pulse.as_of_us - MAX_SKEW_US, pulse.as_of_us + MAX_SKEW_US)
        for neighbour in self._topology.hops[satellite]:
            link, far = link_part(satellite, neighbour), self._contacts[neighbour]
            if neighbour not in pulse.neighbours:
                if link not in self.log and link.names not in away:
                    self.log.begin(link, pulse.lost_neighbours.get(neighbour, pulse.as_of_us), now_us)
                    self._note(now_us, satellite, f"its link to {neighbour} is down")
            elif link in self.log and (
                far.state is not State.ANSWERING or not far.pulse or satellite in far.pulse.neighbours
            ):
                self.log.end(link, pulse.as_of_us)
                self._note(now_us, satellite, f"its link to {neighbour} is up again")

    def _note_sites(self, gateway: str, before: Pulse | None, pulse: Pulse, now_us: int) -> None:
        for site in sorted({*pulse.lost_sites, *(before.lost_sites if before else ())}):
            link = Part("cloud_link", (gateway, site))
            if site not in pulse.lost_sites:
                self.log.end(link, pulse.as_of_us)
                self._note(now_us, gateway, f"its link to {site} is up again")
            elif link not in self.log:
                self.log.begin(link, pulse.lost_sites[site], now_us)
                self._note(now_us, gateway, f"its link to {site} is down")

    def _note_terms(self, before: Pulse | None, pulse: Pulse) -> None:
        terms = list(pulse.terms)
        for old in before.terms if before else ():
            if before and old.peer not in [new.peer for new in pulse.terms]:
                # Its owner has lost its store, and with that the change.
                hop = self._topology.hops[old.owner][old.peer]
                size_kbps, since_us = self._topology.capacity[hop.resource], before.as_of_us + 1
                terms.append(Terms(old.owner, old.peer, size_kbps, hop.delay_us, since_us, pulse.as_of_us))
        self._changes |= {(new.owner, new.peer, new.since_us): new for new in terms}
        for new in terms:
            # One that was overtaken by the next settles with it.
            for key, old in self._changes.items():
                if key[:2] == new[:2] and old.settled_us is None:
                    self._changes[key] = old._replace(settled_us=new.settled_us)

    def _note(self, now_us: int, satellite: str, what: str) -> None:
        self.faults.append(SeenFault(max(0, now_us), satellite, what))

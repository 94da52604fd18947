"""What one satellite believes about all the others. It may be stale; safety never depends on it."""

from collections.abc import Iterable, Set
from dataclasses import replace

from dvnfp.model.battery import Battery
from dvnfp.model.placement import Walk
from dvnfp.model.resources import Free
from dvnfp.model.topology import Link, Pairs, Topology, in_order
from dvnfp.planners.snapshot import Snapshot
from dvnfp.protocol.clock import NEVER_US, Instant
from dvnfp.protocol.linking.room import Room
from dvnfp.protocol.messages import Record
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.protocol.versions import WireVersion
from dvnfp.routing.damage import Damage, finder_without, newcomers, part_with
from dvnfp.routing.paths import PathFinder
from dvnfp.scenario import Scenario, timeline_of


class View:
    def __init__(self, satellite: str, scenario: Scenario, timing: Timing) -> None:
        topology = scenario.topology
        self.timeline = timeline_of(scenario)
        self.common_us = 0
        self.records: dict[str, Record] = {}  # that it has heard
        self.next_step_us = -NEVER_US if topology.orbiting else NEVER_US  # when motion next changes it
        self.revisions: dict[str, int] = {}  # of the owners that have changed a link
        self.calm_from_us = 0  # until then, news of a change of links may still be on its way
        self._is_rerouted = False  # since changes were last taken
        self._sync_hops = scenario.protocol.sync_hops
        self._near: Set[str] | None = None
        self._satellite = satellite
        self._frame = topology
        self.path_count = scenario.planner.paths
        self._timing = timing
        self._topology: Topology | None = topology
        self._delays_us: dict[str, int] = {}  # of its own links
        self._finder: PathFinder | None = None
        self._reachable: frozenset[str] | None = None
        self._broken = Pairs()
        self._lost_sites: dict[str, tuple[str, ...]] = {}  # by gateway, where there are any
        self._damage: Damage | None = None
        self.drained = frozenset[str]()
        self._released: set[str] = set()  # the daemons of an earlier release
        self._relinked: set[str] = set()  # owners whose links `_broken` has yet to catch up with
        self._in_reach = frozenset[str]()  # when last asked
        self._restarted: set[str] = set()  # since then
        # For so long that no request meets the same refusal twice.
        self._room = Room(self.timeline, self.record_of, belief_us=timing.decision_us)

    @property
    def near(self) -> Set[str]:
        """The satellites of whose every change this one is sure to hear. News does not make long detours."""
        if self._near is None:
            self._near = set(self._frame.hop_counts(self._satellite, self._sync_hops, self.joins))
        return self._near

    def advance(self, now: Instant) -> bool:
        """Bring the view to `now`. Returns whether motion may have changed it."""
        self.common_us = now_us = now.common_us
        if now_us < self.next_step_us:
            return False
        turn_us = self.timeline.next_turn_us(now_us, (0, MAX_SKEW_US, self._timing.resend_us))
        self.next_step_us = NEVER_US if turn_us is None else turn_us
        self._finder, self._reachable, self._delays_us = None, None, {}
        return True

    def out_of_sight(self, within_us: int) -> set[str]:
        """The neighbours whose links motion has taken away, or will take within this time."""
        me, away = self._satellite, self.timeline.interrupted(self.common_us, self.common_us + within_us)
        return {neighbour for neighbour in self._frame.hops[me] if in_order(me, neighbour) in away}

    def accept(self, record: Record, now: Instant) -> bool:
        """Keep the record if it is newer than the one known."""
        owner = record.owner
        known = self.record_of(owner)
        if known is None or known.version <= record.version:
            self._room.heard(record, now.common_us)
        if known is not None and not record.supersedes(known):
            return False
        self.records[owner] = record
        if record.reroutes(known):
            if (record.terms or owner in self.revisions) and record.revision != self.revisions.get(owner, 0):
                self.revisions[owner], self._topology, self._delays_us = record.revision, None, {}
            if known and known.version[0] != record.version[0]:
                self._restarted.add(owner)
            self._lost_sites.pop(owner, None)
            if record.lost_sites:
                self._lost_sites[owner] = record.lost_sites
            if record.draining != (owner in self.drained):
                self.drained ^= {owner}
            is_released = record.wire_version < WireVersion.SUMMARIES
            (self._released.add if is_released else self._released.discard)(owner)
            self._finder = self._reachable = self._near = self._damage = None
            self._relinked.add(owner)
            self._is_rerouted = True
            self.unsettle(now)
        return True

    def unsettle(self, now: Instant) -> None:
        self.calm_from_us = now.steady_us + self._timing.settle_us

    def incarnation(self, satellite: str) -> int:
        return record.version[0] if (record := self.record_of(satellite)) else 0

    def wire_version(self, satellite: str) -> int:
        return record.wire_version if (record := self.record_of(satellite)) else 0

    @property
    def all_are_new(self) -> bool:
        """Whether this satellite has heard of no released daemon, even one that is now out of reach."""
        return not self._released

    def restored(self, record: Record) -> Record:
        """The record with its owner's known wire version put back, if a released daemon has dropped that."""
        known = None if record.wire_version else self.record_of(record.owner)
        if known and known.wire_version and known.version[0] == record.version[0]:
            return replace(record, wire_version=known.wire_version)
        return record

    def record_of(self, owner: str) -> Record | None:
        return self.records.get(owner)

    def records_for(self, neighbour: str) -> Iterable[Record]:
        """The records that a neighbour may have missed while the link to it was down."""
        return self.records.values()

    @property
    def topology(self) -> Topology:
        """Every link that ever exists, working or not, on its latest terms."""
        if self._topology is None:
            links = tuple(map(self._on_latest_terms, self._frame.links))
            self._topology = replace(self._frame, links=links)
        return self._topology

    @property
    def finder(self) -> PathFinder:
        """Paths over the links that work."""
        if self._finder is None:
            self._finder = finder_without(self._routable(), self.damage, frozenset(), self.path_count)
        return self._finder

    @property
    def damage(self) -> Damage:
        if self._damage is None:
            lost = frozenset((gateway, site) for gateway, sites in self._lost_sites.items() for site in sites)
            self._damage = Damage(self._broken_links(), lost)
        return self._damage

    @property
    def snapshot(self) -> Snapshot:
        return Snapshot(
            self.timeline, self.common_us, self.damage, self.drained, self.reachable, self._finder_until
        )

    def delay_us(self, neighbour: str) -> int:
        """The present delay of the link to a neighbour."""
        if neighbour not in self._delays_us:
            me = self._satellite
            self._delays_us[neighbour] = (
                self.timeline.delay_us(me, neighbour, self.common_us)
                if self._frame.orbiting
                else self.topology.hops[me][neighbour].delay_us
            )
        return self._delays_us[neighbour]

    @property
    def reachable(self) -> frozenset[str]:
        """The satellites that messages can get to. Asked at each change of links, so it finds no paths."""
        if self._reachable is None:
            self._reachable = part_with(self._satellite, self._routable(), self._broken_links())
        return self._reachable

    def take_changes(self) -> tuple[Set[str], Set[str]] | None:
        """The satellites that have come in reach or restarted, and those that have gone, since the last call.

        None if no link has failed, returned or changed either.
        """
        reachable = self.reachable
        if not self._is_rerouted and (reachable is self._in_reach or reachable == self._in_reach):
            return None
        returned, restarted = newcomers(reachable, self._in_reach), self._restarted & reachable
        gone = newcomers(self._in_reach, reachable)
        self._in_reach, self._restarted, self._is_rerouted = reachable, set(), False
        return returned | restarted if restarted else returned, gone

    def route_to(self, satellite: str) -> Walk:
        """The quickest route to a satellite, which must be reachable."""
        return self.finder.route(self._satellite, satellite)

    def joins(self, a: str, b: str) -> bool:
        """Whether the link between two satellites works, by their records.

        A dead satellite's last record still lists its links, so both ends must vouch for one.
        """
        first, second = self.record_of(a), self.record_of(b)
        return bool(first and second and b in first.neighbours and a in second.neighbours)

    def lacks_links(self) -> bool:
        """Whether a link that should exist now starts at a reachable satellite and does not work."""
        away = self.timeline.interrupted(self.common_us, self.common_us + self._timing.resend_us)
        lacking = [*self._lost_sites, *(end for ends in self._broken_links() - away for end in ends)]
        return not self.reachable.isdisjoint(lacking)

    def reaches_a_ready_one(self) -> bool:
        return any(record.ready for record in map(self.record_of, self.reachable) if record)

    def free(self) -> Free:
        return self._room.at(self.common_us, self.near)

    def battery(self, satellite: str) -> Battery | None:
        self.free()
        return self._room.battery(satellite)

    def _routable(self) -> Topology:
        """The topology that messages are routed on.

        It has no link that motion may take away while a message is on its way.
        """
        return self._lasting(self.common_us + self._timing.resend_us)

    def _lasting(self, until_us: int) -> Topology:
        """The topology of the links that motion leaves until `until_us`.

        With orbits it ignores terms: they change only a link's bandwidth there, and `free` has that.
        """
        return self.timeline.topology(self.common_us, until_us) if self._frame.orbiting else self.topology

    def _finder_until(self, until_us: int, shunned: frozenset[str]) -> PathFinder:
        """Paths over the links that work, and that motion leaves until then."""
        if not (self._frame.orbiting or shunned):
            return self.finder
        return finder_without(self._lasting(until_us), self.damage, shunned, self.path_count)

    def _broken_links(self) -> Pairs:
        """The links that do not work.

        One between two satellites that are unheard of is left out: nothing leads to it.
        """
        if self._relinked:
            hops, relinked, self._relinked = self._frame.hops, self._relinked, set()
            kept = [(a, b) for a, b in self._broken if a not in relinked and b not in relinked]
            down = [in_order(a, b) for a in relinked for b in hops[a] if not self.joins(a, b)]
            self._broken = frozenset(kept + down)
        return self._broken

    def _on_latest_terms(self, link: Link) -> Link:
        records = [self.records[end] for end in link.ends if end in self.records]
        terms = [term for record in records for term in record.terms if term.peer in link.ends]
        if not terms:
            return link
        latest = max(terms, key=lambda term: term.since_us)
        return replace(link, bandwidth_kbps=latest.bandwidth_kbps, delay_us=latest.delay_us)

"""When a request may be placed twice. These are the cases that docs/promises.md lists, and no others."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.timing import MAX_SKEW_US, Timing
from dvnfp.routing.ingress import likeliest_ingress
from dvnfp.scenario import timeline_of
from dvnfp.simulator.fault_injection import VirtualNetwork


@dataclass(slots=True)
class _Deciding:
    """A request, from when an agent is given it."""

    asked_us: int
    arrival_us: int
    covering: tuple[str, ...]
    reaches: set[frozenset[str]] = field(default_factory=set)  # that its ready covering satellites have had


class _Placed(NamedTuple):
    entry: Entry
    agent: str
    asked_us: int
    placed_us: int


class Twins:
    def __init__(self, network: VirtualNetwork) -> None:
        self._network = network
        self._timeline = timeline_of(network.scenario)
        self._timing = Timing(network.scenario.protocol)
        self._deciding: dict[tuple[str, RequestKey], _Deciding] = {}
        self._placed: dict[RequestKey, list[_Placed]] = {}
        self._reaches: dict[str, frozenset[str] | None] = {}  # as last noted
        self._store_lost_us: dict[str, int] = {}

    def asked(self, agent: str, submission: Submission) -> None:
        now_us = self._network.now_us
        covering = self._timeline.covering(submission.request, now_us - MAX_SKEW_US, now_us + MAX_SKEW_US)
        self._deciding[agent, submission.key] = deciding = _Deciding(
            now_us, submission.request.arrival_us, (agent, *covering)
        )
        deciding.reaches.update(filter(None, map(self._reach_of, deciding.covering)))

    def answered(self, agent: str, key: RequestKey) -> None:
        self._deciding.pop((agent, key), None)

    def stepped(self, satellite: str) -> None:
        if (reach := self._reach_of(satellite)) is not self._reaches.get(satellite):
            self._reaches[satellite] = reach
            for deciding in self._deciding.values():
                if reach and satellite in deciding.covering:
                    deciding.reaches.add(reach)

    def store_lost(self, satellite: str) -> None:
        self._store_lost_us[satellite] = self._network.now_us

    def forget(self, key: RequestKey) -> None:
        """Forget the placements of a request whose retry window has closed."""
        self._placed.pop(key, None)

    def excuses(self, satellite: str, entry: Entry) -> list[str | None]:
        """For each earlier placement of a request that the satellite has just placed, why a twin is allowed.

        An item is None where there is no excuse. The list is empty if the entry is no new placement of the
        satellite's.
        """
        deciding, claim = self._deciding.get((satellite, entry.key)), entry.claim
        if not (deciding and claim and claim.agent == satellite and not claim.generation):
            return []
        placed = self._placed.setdefault(entry.key, [])
        if any(each.entry.claim == claim for each in placed):
            return []
        earlier = [each for each in placed if each.entry.submission.repeats(entry.submission)]
        placed.append(_Placed(entry, satellite, deciding.asked_us, self._network.now_us))
        return [self._excuse(first, satellite, deciding) for first in earlier]

    def _excuse(self, first: _Placed, agent: str, deciding: _Deciding) -> str | None:
        now_us, request = self._network.now_us, first.entry.submission.request
        if any((first.agent in reach) != (agent in reach) for reach in deciding.reaches):
            return "its two agents were apart"
        if any(self._store_lost_us.get(s, first.asked_us - 1) >= first.asked_us for s in deciding.covering):
            return "a covering satellite lost its store"
        if self._network.scenario.sim.loss and now_us - first.placed_us >= self._timing.lease_us:
            return "messages were lost for a lease"
        from_us, until_us = min(first.asked_us, deciding.asked_us) - MAX_SKEW_US, now_us + MAX_SKEW_US
        always = self._timeline.located(request, from_us, until_us).source
        if set(always) != set(self._timeline.covering(request, from_us, until_us)):
            return "other satellites came to cover it"
        paths = self._network.scenario.planner.paths
        before, after = (likeliest_ingress(request, us, self._timeline, paths) for us in (from_us, until_us))
        is_late = (
            self._network.scenario.sim.loss or first.placed_us - first.asked_us >= self._timing.resend_us
        )
        if before != after and is_late and deciding.arrival_us != request.arrival_us:
            return "its registrar changed before it heard"
        return None

    def _reach_of(self, satellite: str) -> frozenset[str] | None:
        """The satellites in this one's reach.

        None unless it is ready and awake, and can have lost sight of another.
        """
        network = self._network
        agent = network.hosts[satellite].agent
        if agent is None or not agent.ready or not network.is_awake(satellite):
            return None
        return None if network.disturbed_us is None and network.shortcuts.sure else agent.view.reachable

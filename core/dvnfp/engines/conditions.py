"""What a controller can plan on at each moment, and what it knows to be wrong."""

from collections.abc import Iterable, Set
from functools import partial

from dvnfp.errors import InputError
from dvnfp.model.decision import Cause
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.topology import Topology
from dvnfp.planners.snapshot import Snapshot
from dvnfp.routing.damage import Damage, finder_without
from dvnfp.routing.paths import PathFinder
from dvnfp.scenario import Scenario, timeline_of


class Conditions:
    """What a controller knows of the network.

    This base class is for the paper's experiments: nothing fails, and no message takes time. `ground` has its
    own.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.timeline = timeline_of(scenario)
        # Whether anything can go wrong with a running placement.
        self.may_trouble = scenario.topology.orbiting or bool(scenario.faults)
        self._path_count = scenario.planner.paths
        self._everywhere = frozenset(scenario.topology.ids)

    @classmethod
    def without_faults(cls, scenario: Scenario) -> "Conditions":
        if scenario.faults:
            raise InputError("the scenario schedules faults, which only live, sim and ground carry out")
        return cls(scenario)

    def resizings(self, at_us: int) -> Iterable[tuple[Resource, int]]:
        """Each link that has been resized since the last call, and by how much its bandwidth has grown."""
        return ()

    def trouble(
        self, request: Request, placement: Placement, usage: Amounts, free: Amounts, at_us: int
    ) -> Cause | None:
        """Why the controller would move a running placement now, if it would."""
        return None

    def settle(self, at_us: int) -> None:
        """Take note that `trouble` has been asked about every placement, so links' changes have settled."""

    def ready_in_us(self, owners: Iterable[str], ingress: str, at_us: int) -> int | None:
        """The time from a plan until the ingress knows that every owner holds its share.

        None if an order would be lost.
        """
        return 0

    def snapshot(self, at_us: int) -> Snapshot:
        damage = self._damage(at_us)
        finder = partial(self._finder, damage, at_us)
        return Snapshot(self.timeline, at_us, damage, self._drained(at_us), self.reachable(at_us), finder)

    def reachable(self, at_us: int) -> Set[str]:
        return self._everywhere

    def _damage(self, at_us: int) -> Damage:
        return Damage()

    def _drained(self, at_us: int) -> frozenset[str]:
        return frozenset()

    def _topology(self, from_us: int, until_us: int | None = None) -> Topology:
        return self.timeline.topology(from_us, until_us)

    def _finder(self, damage: Damage, from_us: int, until_us: int, shunned: frozenset[str]) -> PathFinder:
        return finder_without(self._topology(from_us, until_us), damage, shunned, self._path_count)

"""What a planner is given, and what it must return."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Protocol

from dvnfp.errors import InvalidPlacement
from dvnfp.model.decision import Cause
from dvnfp.model.placement import Placement, Walk, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource, shortfall
from dvnfp.model.timeline import Position, Timeline
from dvnfp.model.topology import Topology
from dvnfp.planners.prices.layered import Tariff, cheapest
from dvnfp.planners.situation import Numbers, Situation
from dvnfp.routing.distances import Distances
from dvnfp.routing.paths import CandidatePath, Leg, PathFinder, via_cloud


class Context:
    """What an agent knows when it plans. It may be stale: the owners have the last word.

    An engine makes one and passes it to the planner. A method that is asked about an unknown satellite raises
    `KeyError`.

    Attributes:
        topology: The constellation, with only the links that work.
        free: The free amount of each resource that the topology names, in the units of `topology.capacity`.
        cause: Why a running placement is to move. None for a new request.
    """

    def __init__(
        self,
        finder: PathFinder,
        free: Amounts,
        tariff: Callable[[Request], Tariff] | None = None,
        situation: Situation | None = None,
        cause: Cause | None = None,
    ) -> None:
        self.topology: Topology = finder.topology
        self.free = free
        self.cause = cause
        self._finder = finder
        self._tariff = tariff
        self._situation = situation or Situation(Timeline(finder.topology))

    @property
    def now_us(self) -> int:
        """The time, on the clock of `request.arrival_us`. On daemons, that is Unix time."""
        return self._situation.now_us

    @property
    def here(self) -> str:
        """The satellite that is deciding, or publishing. A controller acts in the name of each in turn."""
        return self._situation.here()

    @property
    def traffic_classes(self) -> tuple[str, ...]:
        """The names of the scenario's classes of traffic, in its order."""
        return self._situation.traffic_classes

    def position(self, satellite: str, at_us: int | None = None) -> Position | None:
        """Where the satellite is, now or at `at_us`. None if it has no orbit, or has decayed."""
        return self._situation.timeline.position(self._known(satellite), self._time_us(at_us))

    def sunlit(self, satellite: str, at_us: int | None = None) -> bool:
        """Whether the sun shines on the satellite, now or at `at_us`. Without orbits, it always does."""
        return self._situation.timeline.daylight(self._known(satellite)).is_sunlit(self._time_us(at_us))

    def charge(self, satellite: str) -> float | None:
        """The charge of the satellite's battery, as a share of a full one. None if it has no battery."""
        battery = self._situation.battery(self._known(satellite))
        return battery.share if battery else None

    def grantable_millicores(self, satellite: str, end_us: int | None) -> int | None:
        """How much more CPU the satellite's battery can power until `end_us`, or for ever if that is None.

        Returns None if it has no battery. The free CPU that a context shows is already no more than this, for
        the request that is being planned.
        """
        battery = self._situation.battery(self._known(satellite))
        return battery.grantable_millicores(end_us) if battery else None

    def drain(self, satellite: str, cpu_millicores: int, end_us: int | None) -> float:
        """What that much more CPU would take from the battery, as a share of all the charge above the floor.

        It counts from now until `end_us`, or for one orbit if that is None. It is 0 where panels supply the
        power, or the satellite has no battery.
        """
        battery = self._situation.battery(self._known(satellite))
        return battery.drain_share(cpu_millicores, end_us) if battery else 0

    def heard(self, satellite: str) -> Numbers:
        """What that satellite's planner last returned from `publish`, as far as is known here."""
        return self._situation.heard(self._known(satellite))

    def count(self, name: str, amount: float = 1) -> None:
        """Add to a count of the planner's own. The run's summary has each one's sum, in `planner_counts`.

        Raises `ValueError` for an invalid name, too many different names, or an amount that is negative or
        not finite.
        """
        self._situation.count(name, amount)

    def free_of(self, satellite: str, name: str) -> int:
        """How much the satellite has free of `cpu`, `memory_gb` or any further resource.

        It is in thousandths, as `vnf.needs` has them, and 0 for a name that no satellite has.
        """
        resource = self.topology.hosting[satellite].get(name)
        return self.free[resource] if resource else 0

    def free_cpu_millicores(self, satellite: str) -> int:
        """The satellite's free CPU. For a request being planned, it is at most what the battery can power."""
        return self.free[self.topology.cpu[satellite]]

    def free_memory_mb(self, satellite: str) -> int:
        """The memory that the satellite has free for VNFs."""
        return self.free[self.topology.memory[satellite]]

    def free_bandwidth_kbps(self, satellite: str, neighbour: str) -> int:
        """The free bandwidth from `satellite` to `neighbour`. Raises `KeyError` if they have no link here."""
        return self.free[self.topology.hops[satellite][neighbour].resource]

    def paths(self, request: Request) -> Sequence[CandidatePath]:
        """The candidate paths that meet the request's deadline, quickest first."""
        slack_us = self.slack_us(request)
        return [path for path in self.candidates(request) if path.delay_us <= slack_us]

    def candidates(self, request: Request) -> Iterable[CandidatePath]:
        """The request's candidate paths, quickest first, whether or not they meet its deadline.

        Each is found when it is reached, so stopping early saves time.
        """
        return self._finder.edge_paths(
            request.source, request.uplinks_us, request.destination, request.downlinks_us
        )

    def route(
        self, origins: Mapping[str, int], targets: Mapping[str, int], usable: Callable[[Resource], bool]
    ) -> Walk | None:
        """The quickest walk over usable links from any origin to any target. None if there is none.

        Args:
            origins: The satellites at which it may start, each with a delay in microseconds that this adds.
            targets: The satellites at which it may end, likewise.
            usable: Whether it may cross a link, given the link's resource, which is a key of `free`.
        """
        return self._finder.quickest_between(origins, targets, usable)

    def cloud_placement(self, request: Request, sites: Iterable[str] | None = None) -> Placement | None:
        """The quickest placement that fits at one of these cloud sites, or at any (Algorithm 3).

        Returns None if none has room within the deadline. The two legs are tested together, because they may
        share a link and the deadline covers both.
        """
        free, up_kbps, down_kbps = self.free, request.bandwidth_kbps[0], request.bandwidth_kbps[-1]
        best, to_beat_us = None, self.slack_us(request) + 1
        for site, ups, downs in self._cloud_legs(request, self.topology.gateways if sites is None else sites):
            quickest_down = next(iter(downs))
            for up_us, up, up_links in ups:
                if up_us + quickest_down.delay_us >= to_beat_us:
                    break
                if min(map(free.__getitem__, up_links)) < up_kbps:
                    continue
                for down_us, down, down_links in downs:
                    if up_us + down_us >= to_beat_us:
                        break
                    if all(free[link] >= down_kbps + up_kbps * (link in up_links) for link in down_links):
                        best, to_beat_us = via_cloud(up, down, site), up_us + down_us
                        break
                if up_us + quickest_down.delay_us >= to_beat_us:
                    break  # before the next leg is searched for
        return best

    def tariff(self, request: Request) -> Tariff:
        """What delay, bandwidth and each resource cost this request, at the owners' prices.

        Raises `ValueError` unless the planner's class has `uses_prices = True`.
        """
        if self._tariff is None:
            raise ValueError("owners set prices only for a planner whose class has `uses_prices = True`")
        return self._tariff(request)

    def with_tariff(self, tariff: Callable[[Request], Tariff]) -> "Context":
        """A copy of this context whose `tariff` method calls the given function."""
        return Context(self._finder, self.free, tariff, self._situation, self.cause)

    @property
    def distances(self) -> Distances:
        """The least delays and numbers of links to any destination, which guide `cheapest`."""
        return self._finder.distances

    def cheapest(self, request: Request, tariff: Tariff) -> Placement | None:
        """The placement that fits and costs least at `tariff`, over all routes and the cloud.

        Returns None if it finds none. The search is not exact: it can miss a placement that fits.
        """
        found = cheapest(request, self.distances, tariff, self.free, self.slack_us(request))
        return found[1] if found else None

    def fits(self, request: Request, placement: Placement) -> bool:
        """Whether the placement meets every constraint, on this view."""
        try:
            return shortfall(footprint(self.topology, request, placement).usage, self.free) is None
        except InvalidPlacement:
            return False

    def least_delay_us(self, request: Request) -> int | None:
        """The delay of the quickest path or way through the cloud, with or without room.

        It is counted like a candidate path's, so compare it with `slack_us`. None if there is no way at all.
        """
        legs = self._cloud_legs(request, self.topology.gateways)
        delays_us = [next(iter(ups)).delay_us + next(iter(downs)).delay_us for _, ups, downs in legs]
        return min(
            [*delays_us, *(path.delay_us for path in islice(self.candidates(request), 1))], default=None
        )

    def _known(self, satellite: str) -> str:
        if satellite not in self.topology.cpu:
            raise KeyError(f"there is no satellite {satellite!r:.60}")
        return satellite

    def _time_us(self, at_us: int | None) -> int:
        return self.now_us if at_us is None else round(at_us)

    def _cloud_legs(
        self, request: Request, sites: Iterable[str]
    ) -> Iterator[tuple[str, Iterable[Leg], Iterable[Leg]]]:
        """Each site that both ends can reach, with the legs up to it and the legs down."""
        legs = self._finder.cloud_legs
        for site in sites:
            ups = legs(request.source, request.uplinks_us, site, True)
            if any(ups) and any(downs := legs(request.destination, request.downlinks_us, site, False)):
                yield site, ups, downs

    def slack_us(self, request: Request) -> float:
        """What the request's deadline (24) leaves for a candidate path's delay. Infinite if it has none."""
        if request.max_delay_us is None:
            return float("inf")
        return request.max_delay_us - request.total.compute_us - self.access_us(request)

    def access_us(self, request: Request) -> int:
        """The part of the access delay that is the same on every path, and is in no path's `delay_us`."""
        return ((not request.uplinks_us) + (not request.downlinks_us)) * self.topology.access_delay_us


class Planner(Protocol):
    """Anything that chooses placements for requests.

    Only `plan` is needed. A planner may also have any of these:

    - `replan(request, current, context)` returns `current` or another placement, for a running request. It is
      asked at each handover and fault, and every `replan_every_s` seconds if the planner has that attribute.
    - `on_arrival(request, context)` is told of each new request once, before it is planned.
    - `publish(context)` returns a few numbers by name, which others read with `context.heard`. It is asked
      when its satellite's use changes, after `on_arrival`, and at least every `publish_every_s` seconds.
    """

    def plan(self, request: Request, context: Context) -> Placement | None:
        """A placement that fits in what `context` shows to be free, or None.

        It may be called several times for one request, and what it returns may not be used.
        """

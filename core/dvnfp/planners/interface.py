"""What a planner is given, and what it must return."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Protocol

from dvnfp.errors import InvalidPlacement
from dvnfp.model.placement import Placement, Walk, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource, shortfall
from dvnfp.model.topology import Topology
from dvnfp.planners.prices.layered import Tariff, cheapest
from dvnfp.routing.paths import CandidatePath, Leg, PathFinder, via_cloud


class Context:
    """What an agent knows when it plans. It may be stale: the owners have the last word."""

    def __init__(
        self, finder: PathFinder, free: Amounts, tariff: Callable[[Request], Tariff] | None = None
    ) -> None:
        self.topology: Topology = finder.topology  # with only the links that work
        self.free = free  # of each resource that the topology names
        self._finder = finder
        self._tariff = tariff

    def free_cpu_millicores(self, satellite: str) -> int:
        return self.free[self.topology.cpu[satellite]]

    def free_memory_mb(self, satellite: str) -> int:
        return self.free[self.topology.memory[satellite]]

    def free_bandwidth_kbps(self, satellite: str, neighbour: str) -> int:
        """Of their link, in the direction from `satellite`."""
        return self.free[self.topology.hops[satellite][neighbour].resource]

    def paths(self, request: Request) -> Sequence[CandidatePath]:
        """The candidate paths that meet the request's deadline, quickest first."""
        slack_us = self.slack_us(request)
        return [path for path in self.candidates(request) if path.delay_us <= slack_us]

    def candidates(self, request: Request) -> Iterable[CandidatePath]:
        """The same, whatever the deadline. Each is found when it is reached, so stopping early saves time."""
        return self._finder.edge_paths(
            request.source, request.uplinks_us, request.destination, request.downlinks_us
        )

    def route(
        self, origins: Mapping[str, int], targets: Mapping[str, int], usable: Callable[[Resource], bool]
    ) -> Walk | None:
        """The quickest walk over usable links. Each origin and each target adds a delay of its own."""
        return self._finder.quickest_between(origins, targets, usable)

    def cloud_placement(self, request: Request, sites: Iterable[str] | None = None) -> Placement | None:
        """Algorithm 3: the quickest way that fits through one of these cloud sites, or any.

        The two legs are tested together, because they may share a link and the deadline covers both.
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
        """What delay, bandwidth and each resource cost this request, at the owners' prices."""
        if self._tariff is None:
            raise ValueError("owners set prices only for a planner whose class has `uses_prices = True`")
        return self._tariff(request)

    def cheapest(self, request: Request, tariff: Tariff) -> Placement | None:
        """The placement that fits and costs least, over all routes and the cloud. It can miss one."""
        found = cheapest(request, self._finder.distances, tariff, self.free, self.slack_us(request))
        return found[1] if found else None

    def fits(self, request: Request, placement: Placement) -> bool:
        """Whether the placement meets every constraint, on this view."""
        try:
            return shortfall(footprint(self.topology, request, placement).usage, self.free) is None
        except InvalidPlacement:
            return False

    def least_delay_us(self, request: Request) -> int | None:
        """Of the quickest path or way through the cloud, with or without room. None if there is neither."""
        legs = self._cloud_legs(request, self.topology.gateways)
        delays_us = [next(iter(ups)).delay_us + next(iter(downs)).delay_us for _, ups, downs in legs]
        return min(
            [*delays_us, *(path.delay_us for path in islice(self.candidates(request), 1))], default=None
        )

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
        """What the deadline (24) leaves for a candidate path's delay."""
        if request.max_delay_us is None:
            return float("inf")
        return request.max_delay_us - request.total.compute_us - self.access_us(request)

    def access_us(self, request: Request) -> int:
        """The part of its network delay that is the same on every path, and that no path's delay has."""
        return ((not request.uplinks_us) + (not request.downlinks_us)) * self.topology.access_delay_us


def uses_prices(planner: object) -> bool:
    return bool(getattr(planner, "uses_prices", False))


class Planner(Protocol):
    def plan(self, request: Request, context: Context) -> Placement | None:
        """A placement that fits in what `context` shows to be free, or None.

        It may be called several times for one request, and what it returns may not be used.
        """

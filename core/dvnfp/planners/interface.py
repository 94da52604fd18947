"""What a planner is given, and what it must return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol

from dvnfp.errors import InvalidPlacement
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, shortfall
from dvnfp.model.topology import Topology
from dvnfp.planners.layered import Tariff
from dvnfp.planners.paths import CandidatePath, Leg, PathFinder, via_cloud


class Context:
    """What an agent knows when it plans. It may be stale: the owners have the last word."""

    def __init__(
        self, finder: PathFinder, free: Amounts, tariff: Callable[[Request], Tariff] | None = None
    ) -> None:
        self.topology: Topology = finder.topology  # with only the links that work
        self._free = free
        self._finder = finder
        self._tariff = tariff

    def free_cpu_millicores(self, satellite: str) -> int:
        return self._free[self.topology.cpu[satellite]]

    def free_memory_mb(self, satellite: str) -> int:
        return self._free[self.topology.memory[satellite]]

    def free_bandwidth_kbps(self, satellite: str, neighbour: str) -> int:
        """Of their link, in the direction from `satellite`."""
        return self._free[self.topology.hops[satellite][neighbour].resource]

    def paths(self, request: Request) -> Sequence[CandidatePath]:
        """The candidate paths that meet the request's deadline, quickest first."""
        slack_us = self._slack_us(request)
        return [path for path in self._paths(request) if path.delay_us <= slack_us]

    def cloud_placement(self, request: Request) -> Placement | None:
        """Algorithm 3: the quickest way through the cloud that fits.

        The two legs are tested together, because they may share a link and the deadline covers both.
        """
        return self._cloud_placement(request, self.topology.gateways)

    def fits(self, request: Request, placement: Placement) -> bool:
        """Whether the placement meets every constraint, on this view."""
        try:
            return shortfall(footprint(self.topology, request, placement).usage, self._free) is None
        except InvalidPlacement:
            return False

    def _paths(self, request: Request) -> Iterable[CandidatePath]:
        return self._finder.edge_paths(
            request.source, request.uplinks_us, request.destination, request.downlinks_us
        )

    def _cloud_placement(self, request: Request, sites: Iterable[str]) -> Placement | None:
        free, up_kbps, down_kbps = self._free, request.bandwidth_kbps[0], request.bandwidth_kbps[-1]
        best, to_beat_us = None, self._slack_us(request) + 1
        for site, ups, downs in self._cloud_legs(request, sites):
            for up_us, up, up_links in ups:
                if up_us + downs[0].delay_us >= to_beat_us:
                    break
                if min(map(free.__getitem__, up_links)) < up_kbps:
                    continue
                for down_us, down, down_links in downs:
                    if up_us + down_us >= to_beat_us:
                        break
                    for link in down_links:
                        if free[link] < down_kbps + (up_kbps if link in up_links else 0):
                            break
                    else:
                        best, to_beat_us = via_cloud(up, down, site), up_us + down_us
        return best

    def _cloud_legs(
        self, request: Request, sites: Iterable[str]
    ) -> Iterator[tuple[str, Sequence[Leg], Sequence[Leg]]]:
        """Each site that both ends can reach, with the legs up to it and the legs down."""
        legs = self._finder.cloud_legs
        for site in sites:
            if (ups := legs(request.source, request.uplinks_us, site, True)) and (
                downs := legs(request.destination, request.downlinks_us, site, False)
            ):
                yield site, ups, downs

    def _slack_us(self, request: Request) -> float:
        """What the deadline (24) leaves for a candidate path's delay."""
        if request.max_delay_us is None:
            return float("inf")
        plain_ends = (not request.uplinks_us) + (not request.downlinks_us)
        return request.max_delay_us - request.total.compute_us - plain_ends * self.topology.access_delay_us


class Planner(Protocol):
    def plan(self, request: Request, context: Context) -> Placement | None:
        """A placement that fits in what `context` shows to be free, or None.

        It may be called several times for one request, and what it returns may not be used.
        """

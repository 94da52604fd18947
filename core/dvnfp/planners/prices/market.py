"""How an owner prices its resources, from its own ledger and the requests that it is sent.

Each request bids what the edge would save it over the cloud, for each unit of room and of time. If those
that are alive ask for more than the satellite has, its price is the bid at which the room would run out.
Otherwise room is free. A link costs more the fuller it is. Prices are in microseconds of delay, for each
unit that a request of typical length takes.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Topology
from dvnfp.routing.distances import Distances, Table

# What a typical flow pays to cross a link, in mean link delays: this much always, and that much more on a
# full one. Being ratios, they suit any topology.
_CROSSING_SHARE = 1 / 3
_FULL_LINK_SHARE = 8
_FULL_LINK_POWER = 3

_RECENT_US = 60_000_000  # older demand says nothing of the present
_LINGER_US = 1_000_000  # so that a price does not dip between one batch's end and the next one's arrival
_MOST_BIDS = 4096
_NEW_SHARE = 1 / 16  # fewer new bids than this would hardly move a price


class _Bid(NamedTuple):
    saving_us: int
    saving_kbps: float  # summed over the links crossed
    needs: Mapping[str, int]
    share: float  # of the request, where several satellites see it
    length_us: int
    until_us: int


class Market:
    def __init__(self, satellite: str, topology: Topology) -> None:
        self.changes = 0
        self._room = tuple(topology.hosting[satellite].values())
        self._links = topology.owned[satellite][len(self._room) :]
        self._capacity = topology.capacity
        self._hop_us = sum(link.delay_us for link in topology.links) / max(1, len(topology.links))
        self._bids: list[_Bid] = []
        self._new_bids = 0
        self._busy_since_us = self._latest_us = 0
        self._typical_kbps = 0.0
        self._typical_us = self._horizon_us = 1.0
        self._room_prices = (0.0,) * len(self._room)
        self._review_us = math.inf

    def per_kbps(self, request: Request) -> float:
        return _CROSSING_SHARE * self._hop_us / max(1, self._typical_kbps or _mean_kbps(request))

    def weight(self, request: Request) -> float:
        """How long the request would keep others out, as a multiple of a typical request's time.

        Demand is expected to go on for about as long as it has so far. So in a lone batch all weigh alike.
        """
        return min(request.duration_us or _RECENT_US, self._horizon_us) / self._typical_us

    def observe(self, request: Request, distances: Distances, now_us: int, share: float = 1) -> None:
        if len(self._bids) >= _MOST_BIDS:
            return
        if not self._bids:
            self._busy_since_us = now_us
        mean_kbps, bandwidths = _mean_kbps(request), request.bandwidth_kbps
        self._typical_kbps += (mean_kbps - self._typical_kbps) / (len(self._bids) + 1)
        edge, cloud = (
            _nearest(request, table) for table in distances.to(request.destination, request.downlinks_us)
        )
        saving_us, saving_kbps = 0, 0.0  # with no cloud to go to, a price would turn nothing away
        if edge and cloud:
            saving_us = cloud[0] - edge[0]
            saving_kbps = cloud[1] * (bandwidths[0] + bandwidths[-1]) / 2 - edge[1] * min(bandwidths)
        length_us = min(request.duration_us or _RECENT_US, _RECENT_US)
        self._bids.append(
            _Bid(
                saving_us, saving_kbps, request.total.needs, share, length_us, request.arrival_us + length_us
            )
        )
        self._latest_us = now_us
        self._new_bids += 1
        self._review_us = min(self._review_us, now_us + _LINGER_US)

    def is_due(self, now_us: int) -> bool:
        """Whether enough has changed for clearing the market again to be worth the work."""
        return self._has_many_new_bids or now_us >= self._review_us

    def clear(self, now_us: int, link_price: float) -> None:
        ended_us = max(self._latest_us, now_us - _LINGER_US)
        self._bids = [bid for bid in self._bids if bid.until_us > ended_us]
        self._new_bids, self._review_us = 0, now_us + _LINGER_US if self._bids else math.inf
        self._set_room_prices(link_price)

    def wait_us(self, now_us: int) -> int | None:
        if self._has_many_new_bids:
            return 1
        return None if self._review_us == math.inf else max(1, int(self._review_us) - now_us)

    @property
    def _has_many_new_bids(self) -> bool:
        return self._new_bids > _NEW_SHARE * len(self._bids)

    def prices(self, free: Amounts, capacity: Amounts) -> tuple[float, ...]:
        """The price of each of the satellite's resources, in the order of `Topology.owned`."""
        full_price = _FULL_LINK_SHARE * self._hop_us / self._typical_kbps if self._typical_kbps else 0
        links = [
            full_price * min(1, 1 - free[link] / capacity[link]) ** _FULL_LINK_POWER if capacity[link] else 0
            for link in self._links
        ]
        return *self._room_prices, *links

    def _set_room_prices(self, link_price: float) -> None:
        bids, before = self._bids, self._room_prices
        self._horizon_us = horizon_us = max(1, self._latest_us - self._busy_since_us if bids else 0)
        lengths_us = [min(bid.length_us, horizon_us) for bid in bids]
        self._typical_us = sum(lengths_us) / len(bids) if bids else 1
        # A VNF asks for its resources together, so only the scarcest has a price.
        wanted = [[bid.needs.get(resource.name, 0) for bid in bids] for resource in self._room]
        sizes = [self._capacity[resource] for resource in self._room]
        scarcest = max(range(len(sizes)), key=lambda n: (sum(wanted[n]) / sizes[n] if sizes[n] else 0, n))
        per_kbps = _CROSSING_SHARE * self._hop_us / max(1, self._typical_kbps) + link_price
        offers = [
            (
                (bid.saving_us * self._typical_us / length_us + bid.saving_kbps * per_kbps) / amount,
                amount * bid.share,
            )
            for bid, length_us, amount in zip(bids, lengths_us, wanted[scarcest], strict=True)
            if amount
        ]
        price, room = 0.0, float(sizes[scarcest])
        for offer, amount in sorted(offers, reverse=True):
            if (room := room - amount) < 0:
                price = max(0, offer)
                break
        self._room_prices = tuple([price if n == scarcest else 0 for n in range(len(sizes))])
        self.changes += self._room_prices != before


def _nearest(request: Request, table: Table) -> tuple[int, int] | None:
    """The delay and the number of links to go, from the best satellite that covers the request's source."""
    return min([table[satellite][:2] for satellite in request.source if satellite in table], default=None)


def _mean_kbps(request: Request) -> float:
    return sum(request.bandwidth_kbps) / len(request.bandwidth_kbps)

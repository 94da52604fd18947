"""The prices that owners have published, and what an agent makes of them."""

from collections.abc import Collection, Sequence

from dvnfp.model.request import Request
from dvnfp.model.resources import CPU, MEMORY, Kind
from dvnfp.model.topology import Topology
from dvnfp.planners.prices.layered import Tariff
from dvnfp.planners.prices.market import Market

_OWN_TRUST = 0.9


class PriceTable:
    """The prices that owners have published, smoothed for an agent to plan on.

    Each price of room rests on a few dozen requests, so it is taken halfway to the mean of them all. And a
    burst reaches an agent before its news reaches the others. So where `own` names its satellite, no other's
    room is taken to be much cheaper than that one's. Those that are not `heard` from are taken to ask the
    mean for room.
    """

    def __init__(self, topology: Topology, own: str | None = None, heard: Collection[str] = ()) -> None:
        self._topology = topology
        self._own = own
        self._published = dict.fromkeys(topology.capacity, 0.0)
        self._prices = dict(self._published)
        self._link_prices_sum = 0.0
        self._heard = heard = heard or topology.cpu.keys()
        self._link_count = max(1, sum(r.kind is Kind.LINK for s in heard for r in topology.owned[s]))
        self._least: list[float] | None = [0, 0]  # of CPU and of memory; None: a price of room has changed

    @property
    def mean_link_price(self) -> float:
        return max(0, self._link_prices_sum) / self._link_count

    def update(self, owner: str, prices: Sequence[float]) -> None:
        """Take in the prices of an owner that is heard from, given in the order of `Topology.owned`."""
        resources, room = self._topology.owned[owner], len(self._topology.hosting[owner])
        if [self._published[resource] for resource in resources[:room]] != list(prices[:room]):
            self._published.update(zip(resources[:room], prices, strict=False))
            self._least = None
        for link, price in zip(resources[room:], prices[room:], strict=True):
            if link.kind is Kind.LINK:
                self._link_prices_sum += price - self._prices[link]
            self._prices[link] = price

    def tariff(self, request: Request, market: Market) -> Tariff:
        """The request's tariff at these prices, with delay weighed by how long the request lasts.

        Room and bandwidth are taken for the whole lifetime, and delay is suffered once.
        """
        if self._least is None:
            self._least = [self._smooth(name) for name in (CPU, MEMORY, *self._topology.further_names)][:2]
        return Tariff(1 / market.weight(request), market.per_kbps(request), self._prices, *self._least)

    def _smooth(self, name: str) -> float:
        resources = {satellite: hosting[name] for satellite, hosting in self._topology.hosting.items()}
        published = {s: self._published[resource] for s, resource in resources.items() if s in self._heard}
        mean = sum(published.values()) / len(published)
        floor = _OWN_TRUST * self._published[resources[self._own]] if self._own else 0
        smoothed = [max(floor, (published.get(s, mean) + mean) / 2) for s in resources]
        self._prices.update(zip(resources.values(), smoothed, strict=True))
        return min(smoothed)

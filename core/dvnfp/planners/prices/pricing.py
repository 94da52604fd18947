"""Prices for a planner that has `uses_prices`, built on news of arrivals, `publish` and `context.heard`."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial

from dvnfp.model.frozen import EMPTY, FrozenDict
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Kind, Resource
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.prices.layered import Tariff
from dvnfp.planners.prices.market import Market
from dvnfp.planners.prices.price_table import PriceTable
from dvnfp.planners.situation import Numbers
from dvnfp.scenario import Scenario

# The delay that is worth as much as all of a battery's charge above its floor. Chosen on the energy preset.
BATTERY_MS = 300


def price_name(index: int) -> str:
    """The name under which a satellite publishes the price of its resource at `index` of `Topology.owned`."""
    return f"price {index}"


class Pricing:
    """A wrapper round a planner that runs the markets, and gives the planner contexts that have a tariff."""

    def __init__(self, planner: Planner, scenario: Scenario, satellite: str | None) -> None:
        """`satellite` is None for a controller, which holds every satellite's market."""
        self._planner, self._own, self._frame = planner, satellite, scenario.topology
        self._sync_hops = scenario.protocol.sync_hops
        self._battery_us = 1000 * getattr(planner, "battery_ms", BATTERY_MS)
        self._markets = {s: Market(s, self._frame) for s in ((satellite,) if satellite else self._frame.ids)}
        self._published: dict[str, tuple[object, Numbers]] = {}  # each with what it was worked out from
        if replan := getattr(planner, "replan", None):
            self.replan = lambda request, current, context: replan(request, current, self.priced(context))

    def plan(self, request: Request, context: Context) -> Placement | None:
        return self._planner.plan(request, self.priced(context))

    def priced(self, context: Context) -> Context:
        return context.with_tariff(partial(self._tariff, context))

    def observe(self, request: Request, context: Context) -> None:
        """Enter a new request's bid in this satellite's market.

        A controller is sent nothing at any one satellite, so there those that cover the source share the bid.
        """
        seers = (self._own,) if self._own else request.source
        for satellite in seers:
            self._markets[satellite].observe(request, context.distances, context.now_us, 1 / len(seers))

    def publish(self, context: Context) -> Numbers:
        """The prices that `context.here` publishes, by `price_name`. Those that are zero are left out."""
        market = self._markets[here := context.here]
        if market.is_due(context.now_us):
            if self._own:
                self._listen(context)
            market.clear(context.now_us, self._price_table.mean_link_price)
        free = {resource: context.free[resource] for resource in self._frame.owned[here]}
        # New demand alone moves a link's price too little to be worth a message. A controller sends none.
        basis = (market.changes, free) if self._own else object()
        if here not in self._published or self._published[here][0] != basis:
            capacity = context.topology.capacity
            prices = market.prices(free, {r: capacity.get(r, self._frame.capacity[r]) for r in free})
            self._published[here] = basis, FrozenDict({price_name(n): p for n, p in enumerate(prices) if p})
        return self._published[here][1]

    def wait_us(self, satellite: str, now_us: int) -> int | None:
        return self._markets[satellite].wait_us(now_us)

    @cached_property
    def _posted(self) -> dict[str, Numbers]:
        """What the price table last took in from each satellite whose news comes this far."""
        near = self._frame.hop_counts(self._own, self._sync_hops) if self._own else self._frame.ids
        return dict.fromkeys(near, EMPTY)

    @cached_property
    def _price_table(self) -> PriceTable:
        return PriceTable(self._frame, self._own, self._posted.keys())

    def _listen(self, context: Context) -> None:
        for owner, posted in self._posted.items():
            if (numbers := context.heard(owner)) is not posted:
                self._posted[owner], names = numbers, _price_names(len(self._frame.owned[owner]))
                self._price_table.update(owner, [max(0, numbers.get(name, 0)) for name in names])

    def _tariff(self, context: Context, request: Request) -> Tariff:
        self._listen(context)
        tariff = self._price_table.tariff(request, self._markets[self._own or request.source[0]])
        if not (self._frame.powered and (millicores := request.total.cpu_millicores)):
            return tariff

        def energy_price(satellite: str) -> float:
            drain: float = context.drain(satellite, millicores, request.end_us)
            return float(tariff.per_us * self._battery_us * drain / millicores)

        return tariff._replace(prices=_WithEnergy(tariff.prices, energy_price))


class _WithEnergy(dict[Resource, float]):
    """Prices in which a CPU's includes what it would take from a battery. Each is found when first read."""

    def __init__(self, prices: Mapping[Resource, float], energy_price: Callable[[str], float]) -> None:
        self._prices, self._energy_price = prices, energy_price

    def __missing__(self, resource: Resource) -> float:
        energy = self._energy_price(resource.owner) if resource.kind is Kind.CPU else 0
        return self.setdefault(resource, self._prices[resource] + energy)


@cache
def _price_names(count: int) -> list[str]:
    return list(map(price_name, range(count)))

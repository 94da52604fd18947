"""The `priced` planner: the least delay, bandwidth, prices and energy, over all routes and the cloud."""

from dataclasses import dataclass

from dvnfp.errors import InputError
from dvnfp.limits import MAX_WRITTEN
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.prices.pricing import BATTERY_MS
from dvnfp.planners.viterbi import Viterbi


@dataclass(frozen=True)
class Priced:
    fallback: Viterbi
    battery_ms: float = BATTERY_MS  # the delay that a whole battery above its floor is worth
    uses_prices = True

    def __post_init__(self) -> None:
        if not (isinstance(self.battery_ms, int | float) and 0 <= self.battery_ms <= MAX_WRITTEN):
            raise InputError(f"battery_ms should be a number from 0, not {self.battery_ms!r:.60}")

    def plan(self, request: Request, context: Context) -> Placement | None:
        # A cheap way to a satellite can use up a link or the deadline that the rest needed. Prices must
        # never refuse a request, so the paper's search has the last word.
        return context.cheapest(request, context.tariff(request)) or self.fallback.plan(request, context)

"""The `priced` planner: the least delay, bandwidth and owners' prices, over all routes and the cloud."""

from dataclasses import dataclass

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.viterbi import Viterbi


@dataclass(frozen=True)
class Priced:
    fallback: Viterbi
    uses_prices = True

    def plan(self, request: Request, context: Context) -> Placement | None:
        # A cheap way to a satellite can use up a link or the deadline that the rest needed. Prices must
        # never refuse a request, so the paper's search has the last word.
        return context.cheapest(request, context.tariff(request)) or self.fallback.plan(request, context)

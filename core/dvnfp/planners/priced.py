"""The `priced` planner: the least delay, bandwidth and owners' prices, over all routes and the cloud."""

from dataclasses import dataclass

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.layered import cheapest
from dvnfp.planners.viterbi import Viterbi


@dataclass(frozen=True)
class Priced:
    fallback: Viterbi

    def plan(self, request: Request, context: Context) -> Placement | None:
        assert context._tariff
        tariff, slack_us = context._tariff(request), context._slack_us(request)
        found = cheapest(request, context._finder.distances, tariff, context._free, slack_us)
        # A cheap way to a satellite can use up a link or the deadline that the rest needed. Prices must
        # never refuse a request, so the paper's search has the last word.
        return found[1] if found else self.fallback.plan(request, context)

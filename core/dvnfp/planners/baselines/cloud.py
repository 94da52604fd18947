"""`cloud`: the satellites only relay. It is Algorithm 3 of the paper (arXiv 2104.02421), on its own."""

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context


class Cloud:
    def plan(self, request: Request, context: Context) -> Placement | None:
        return context.cloud_placement(request)

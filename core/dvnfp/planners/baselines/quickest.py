"""`quickest`: the quickest path if that has room, and otherwise the cloud. It never takes a detour on board.

It is `viterbi` with one candidate path. That is what a satellite comes to when it loses a race, so a
controller needs this planner for a fair comparison with the satellites.
"""

from dataclasses import dataclass

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.viterbi import Viterbi


@dataclass(frozen=True)
class Quickest:
    search: Viterbi

    def plan(self, request: Request, context: Context) -> Placement | None:
        path = next(iter(context.candidates(request)), None)
        if path and path.delay_us <= context.slack_us(request):
            positions = self.search.positions_along(path, request, context)
            if positions is not None:
                return path.place(positions)
        return context.cloud_placement(request)

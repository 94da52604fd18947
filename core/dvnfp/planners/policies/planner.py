"""Any function from observation to action, as a planner for every engine."""

from collections.abc import Callable
from typing import SupportsIndex

from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.planners.interface import Context
from dvnfp.planners.policies.choices import Choices, Observation
from dvnfp.planners.viterbi import Viterbi

Policy = Callable[[Observation], SupportsIndex]


class PolicyPlanner:
    """An action that the mask does not allow is the planner's mistake, like any other."""

    def __init__(self, policy: Policy, beam_width: int = Viterbi.beam_width) -> None:
        self._policy = policy
        self._viterbi = Viterbi(beam_width)

    def plan(self, request: Request, context: Context) -> Placement | None:
        choices = Choices(request, context, self._viterbi)
        return choices.placement(self._policy(choices.observation).__index__())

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
    """A planner that lets a policy choose among the quickest candidate paths and the cloud.

    An action that the mask does not allow is the planner's mistake, like any other: an engine sends the
    request local, as `planner_failed`.

    Args:
        policy: Any function from an observation to an action, such as what `read_policy` returns.
        beam_width: The beam of the `Viterbi` search that chooses the hosts along a path.
    """

    def __init__(self, policy: Policy, beam_width: int = Viterbi.beam_width) -> None:
        self._policy = policy
        self._viterbi = Viterbi(beam_width)

    def plan(self, request: Request, context: Context) -> Placement | None:
        """The placement that the policy picks, or None if nothing fits.

        Raises `ValueError` if it picks an action that `action_mask` does not allow.
        """
        choices = Choices(request, context, self._viterbi)
        return choices.placement(self._policy(choices.observation).__index__())

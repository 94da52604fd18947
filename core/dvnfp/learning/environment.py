"""The `central` engine, one request at a time, with the caller as its planner."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from dvnfp.engines.constellation import Constellation
from dvnfp.errors import InputError
from dvnfp.formats.scenarios.reader import load_scenario
from dvnfp.model.decision import Decision
from dvnfp.model.placement import Placement, blended_cost_us
from dvnfp.model.request import Request
from dvnfp.model.trace import Trace
from dvnfp.planners.interface import Context
from dvnfp.planners.policies.choices import (
    ACTIONS,
    Choices,
    Observation,
    action_mask,
    observation_size,
)
from dvnfp.planners.viterbi import Viterbi
from dvnfp.results.run import Run
from dvnfp.results.run_log import RunLog
from dvnfp.scenario import Scenario
from dvnfp.traffic.workload import drawn_trace

Reward = Callable[[Request, Decision], float]

_WORTH_US = 500_000  # of a placement: on the paper's scenario, more than any costs
_FIRST_DRAWN_SEED = 2**32  # so that training never meets the small seeds on which people evaluate
_MOST_DRAWS = 10_000  # of a seed that has requests; only traffic far too light to learn from needs more
_NO_EPISODE = "no episode is under way; call reset first"


def default_reward(request: Request, decision: Decision) -> float:
    """The reward for one decision: 0 if the request went local, and otherwise 1 less its cost.

    The cost is its network delay, plus 10 ms for each Mbps across each link, as a share of 500 ms.
    """
    if decision.placement is None:
        return 0
    return 1 - blended_cost_us(request, decision.placement, decision.delay_us or 0) / _WORTH_US


@dataclass
class _Asking:
    """A planner that notes the choices, and then answers as `viterbi` would until it is given an action."""

    viterbi: Viterbi
    choices: Choices | None = None  # None: it was never asked, since no satellite covers an end
    action: int | None = None

    def plan(self, request: Request, context: Context) -> Placement | None:
        if self.choices is None or self.action is None:
            self.choices = Choices(request, context, self.viterbi)
        return self.choices.placement(self.choices.viterbis if self.action is None else self.action)


class PlacementEnv(gymnasium.Env[Observation, np.int64]):
    """A Gymnasium environment in which each step places one request, on the `central` engine.

    An episode is the scenario's traffic for one seed. Actions 0 to 7 pick one of the quickest candidate
    paths, and 8 the cloud. With orbits, `viterbi` makes the handovers. A copy or a pickle holds the episode's
    seed and actions, and plays them again when it is made or loaded.

    Args:
        scenario: A `Scenario`, or a preset's name or a file for `load_scenario`.
        reward: Gives a step's reward, from the request and its decision.
        render_mode: It must be None, since nothing is drawn.
        truncates: Whether running out of trace is `truncated`, as in `dvnfp/Placement-v1`. Otherwise it is
            `terminated`.

    Raises:
        InputError: If the scenario cannot be loaded, or `render_mode` is not None.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path = "paper",
        reward: Reward = default_reward,
        *,
        render_mode: None = None,
        truncates: bool = False,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode should be None, not {render_mode!r:.60}: it draws nothing")
        scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self.action_space = gymnasium.spaces.Discrete(ACTIONS)
        size = observation_size(scenario.topology, scenario.class_names)
        self.observation_space = gymnasium.spaces.Box(0, 1, (size,), np.float32)
        self._scenario = scenario.with_planner(name="policy", options={})
        self._reward, self._truncates = reward, truncates
        self._episode: _Episode | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. Returns the first observation, and an info with its `action_mask`.

        The trace is the one that `--seed` gives with that seed. With no seed, it draws one that gives
        requests. `options` is ignored. Raises `InputError` if the traffic has no request, or the scenario
        schedules faults.
        """
        super().reset(seed=seed)
        drawn = (int(self.np_random.integers(_FIRST_DRAWN_SEED, 2**63)) for _ in range(_MOST_DRAWS))
        for each in drawn if seed is None else [seed]:
            if trace := drawn_trace(scenario := self._scenario.with_traffic(seed=each)):
                self._episode = _Episode(scenario, trace, shows_more=self._truncates)
                return self._episode.observation, {"action_mask": self.action_masks()}
        which = f"none of {_MOST_DRAWS:,} seeds gives a" if seed is None else f"the seed {seed} gives no"
        raise InputError(f"traffic: {which} request; raise rate or slots")

    def step(self, action: np.int64 | int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Decide the present request by `action`, and go on to the next.

        Returns the observation, the reward, `terminated`, `truncated` and an info with the next
        `action_mask`. An action that the mask does not allow sends the request local, as `planner_failed`.
        Raises Gymnasium's `ResetNeeded` if no episode is under way.
        """
        if (request := (episode := self._begun()).request) is None:
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        reward, is_over = float(self._reward(request, episode.decide(int(action)))), episode.request is None
        terminated, truncated = is_over and not self._truncates, is_over and self._truncates
        return episode.observation, reward, terminated, truncated, {"action_mask": self.action_masks()}

    def action_masks(self) -> NDArray[np.bool_]:
        """For each action, whether the present request may take it. sb3-contrib looks for this name.

        Raises Gymnasium's `ResetNeeded` before the first `reset`.
        """
        return action_mask(self._begun().observation)

    def run(self) -> Run:
        """The episode that has just ended as a `Run`, for `write_run`.

        Raises Gymnasium's `ResetNeeded` before the first `reset`.
        """
        return self._begun().run_log.run()

    def _begun(self) -> "_Episode":
        if self._episode is None:
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        return self._episode


class _Episode:
    def __init__(self, scenario: Scenario, trace: Trace, *, shows_more: bool) -> None:
        """With `shows_more`, the last observation is of the last request again, so that it has a value."""
        self.run_log = RunLog(trace)
        self._scenario, self._count, self._shows_more = scenario, len(trace), shows_more
        self._actions: list[int] = []
        self._viterbi = Viterbi(scenario.planner.beam_width)
        self._constellation = Constellation(scenario, self._viterbi, self.run_log)
        batches = self._constellation.batches(self.run_log.begin(scenario, "central"))
        self._requests = chain.from_iterable(batches)
        self.request: Request | None = next(self._requests)
        self._observe(self.request)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only what replays the episode, since its engine is full of generators and caches."""
        return _replayed, (self._scenario, self._shows_more, self._actions)

    def decide(self, action: int) -> Decision:
        request, asking, plan = self.request, self._asking, self._viterbis_plan
        assert request
        if asking.choices and action != asking.choices.viterbis:
            asking.action = action
            plan = self._constellation.plan(request, planner=asking)
        decision = self._constellation.concluded(self._constellation.settle(request, plan, conflicts=0))
        self.run_log.enter(decision)
        self._actions.append(action)
        if len(self._actions) == self._count:
            self._observe(request if self._shows_more else None)  # before every lifetime is played out
        self.request = next(self._requests, None)
        if self.request:
            self._observe(self.request)
        return decision

    def _observe(self, request: Request | None) -> None:
        self._asking, scenario = _Asking(self._viterbi), self._scenario
        if request:
            self._viterbis_plan = self._constellation.plan(request, planner=self._asking)
        if choices := self._asking.choices:
            self.observation: Observation = choices.observation
        else:
            self.observation = np.zeros(observation_size(scenario.topology, scenario.class_names), np.float32)


def _replayed(scenario: Scenario, shows_more: bool, actions: list[int]) -> _Episode:
    episode = _Episode(scenario, drawn_trace(scenario), shows_more=shows_more)
    for action in actions:
        episode.decide(action)
    return episode

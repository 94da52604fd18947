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
from dvnfp.planners.interface import Context
from dvnfp.planners.policies.choices import (
    ACTIONS,
    Choices,
    Observation,
    action_mask,
    observation_size,
)
from dvnfp.planners.viterbi import Viterbi
from dvnfp.results.logbook import Logbook
from dvnfp.results.run import Run
from dvnfp.scenario import Scenario
from dvnfp.traffic.workload import drawn_trace

Reward = Callable[[Request, Decision], float]

_WORTH_US = 500_000  # of a placement: on the paper's scenario, more than any costs
_FIRST_DRAWN_SEED = 2**32  # so that training never meets the small seeds on which people evaluate


def default_reward(request: Request, decision: Decision) -> float:
    """Nothing for a request that goes local, and otherwise 1 less its network delay and bandwidth."""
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
    """An episode is the scenario's traffic for one seed. With orbits, `viterbi` makes the handovers."""

    def __init__(self, scenario: Scenario | str | Path = "paper", reward: Reward = default_reward) -> None:
        scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self.action_space = gymnasium.spaces.Discrete(ACTIONS)
        self._size = observation_size(scenario.topology, scenario.class_names)
        self.observation_space = gymnasium.spaces.Box(0, 1, (self._size,), np.float32)
        self._scenario = scenario.with_planner(name="policy", options={})
        self._reward = reward
        self._viterbi = Viterbi(scenario.planner.beam_width)
        self._request: Request | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """The trace is the one that `--seed` gives with that seed."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(_FIRST_DRAWN_SEED, 2**63)) if seed is None else seed
        scenario = self._scenario.with_traffic(seed=seed)
        if not (trace := drawn_trace(scenario)):
            raise InputError(f"traffic: the seed {seed} gives no request; raise rate or slots")
        self._logbook = Logbook(trace)
        self._constellation = Constellation(scenario, self._viterbi, self._logbook)
        batches = self._constellation.batches(self._logbook.begin(scenario, "central"))
        self._requests = chain.from_iterable(batches)
        return self._next(), {"action_mask": self.action_masks()}

    def step(self, action: np.int64 | int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """An action that the mask does not allow sends the request local, as `planner_failed`."""
        if (request := self._request) is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset first")
        asking, plan = self._asking, self._viterbis_plan
        if asking.choices and action != asking.choices.viterbis:
            asking.action = int(action)
            plan = self._constellation.plan(request, planner=asking)
        decision = self._constellation.concluded(self._constellation.settle(request, plan, conflicts=0))
        self._logbook.enter(decision)
        observation, reward = self._next(), float(self._reward(request, decision))
        return observation, reward, self._request is None, False, {"action_mask": self.action_masks()}

    def action_masks(self) -> NDArray[np.bool_]:
        """Under the name that sb3-contrib looks for."""
        return action_mask(self._observation)

    def run(self) -> Run:
        """The episode that has just ended, for `write_run`."""
        return self._logbook.run()

    def _next(self) -> Observation:
        self._request, self._asking = next(self._requests, None), _Asking(self._viterbi)
        if self._request:
            self._viterbis_plan = self._constellation.plan(self._request, planner=self._asking)
        choices = self._asking.choices
        self._observation = choices.observation if choices else np.zeros(self._size, np.float32)
        return self._observation

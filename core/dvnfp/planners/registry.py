"""Planners by name."""

from collections.abc import Callable

from dvnfp.errors import InputError, suggestion
from dvnfp.planners.interface import Planner
from dvnfp.planners.viterbi import Viterbi, greedy
from dvnfp.scenario import PlannerSettings

BUILT_IN: dict[str, Callable[[PlannerSettings], Planner]] = {
    "viterbi": lambda settings: Viterbi(settings.beam_width),
    "greedy": lambda settings: greedy(),
}


def load_planner(settings: PlannerSettings) -> Planner:
    if settings.name not in BUILT_IN:
        raise InputError(f"unknown planner {settings.name!r}{suggestion(settings.name, BUILT_IN)}")
    return BUILT_IN[settings.name](settings)

"""Planners by name: built in, an entry point, `module:Class`, `path/to/file.py:Class` or `weights.npz`."""

from collections.abc import Callable

from dvnfp.errors import InputError, located, suggestion
from dvnfp.planners.baselines.at_random import AtRandom
from dvnfp.planners.baselines.cloud import Cloud
from dvnfp.planners.baselines.quickest import Quickest
from dvnfp.planners.baselines.ranked import Ranked
from dvnfp.planners.interface import Planner
from dvnfp.planners.priced import Priced
from dvnfp.planners.viterbi import Viterbi, greedy
from dvnfp.plugins import Plugin
from dvnfp.scenario import PlannerSettings, Scenario

ENTRY_POINT_GROUP = "dvnfp.planners"

BUILT_IN: dict[str, Callable[[PlannerSettings], Planner]] = {
    "viterbi": lambda settings: Viterbi(settings.beam_width),
    "greedy": lambda settings: greedy(),
    "priced": lambda settings: Priced(Viterbi(settings.beam_width)),
    "random": lambda settings: AtRandom(),
    "cloud": lambda settings: Cloud(),
    "quickest": lambda settings: Quickest(Viterbi(settings.beam_width)),
    "ranked": lambda settings: Ranked(),
}


def chosen_planner(scenario: Scenario, flag: str | None) -> Scenario:
    """The scenario with the planner that `--planner` names. A scenario file alone cannot have code run."""
    if flag is None and ":" in scenario.planner.name:
        name = scenario.planner.name
        raise InputError(
            f"the scenario names the planner {name!r}; to let that code run, give it with --planner"
        )
    return scenario.with_planner(name=flag)


def load_planner(settings: PlannerSettings) -> Planner:
    """A new instance. A user's class is called with no arguments."""
    name = settings.name
    if name in BUILT_IN:
        return BUILT_IN[name](settings)
    if is_weights(name):
        from dvnfp.planners.policies import planner as policies  # which load numpy
        from dvnfp.planners.policies import weights

        return policies.PolicyPlanner(weights.read_policy(name), settings.beam_width)
    plugin = locate(name)
    with located(f"planner {name!r}"):
        factory = plugin.load()
        with plugin.blamed():
            planner: Planner = factory()
        if not callable(getattr(planner, "plan", None)):
            raise InputError("it has no method plan(request, context)")
    return planner


def is_weights(name: str) -> bool:
    return name.endswith(".npz")


def locate(name: str) -> Plugin:
    """Where a user's planner is."""
    if ":" not in name:
        return _entry_point(name)
    with located(f"planner {name!r}"):
        return Plugin.parse(name)


def _entry_point(name: str) -> Plugin:
    from importlib.metadata import entry_points  # slow, and seldom needed

    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        return Plugin(installed[name].module, installed[name].attr)
    known = [*BUILT_IN, *sorted(installed.names)]
    hint = (
        f"; name its class too, as in {name}:MyPlanner" if name.endswith(".py") else suggestion(name, known)
    )
    raise InputError(f"unknown planner {name!r}{hint or '; there are ' + ', '.join(known)}")

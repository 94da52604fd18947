"""Planners by name: built in, an entry point, `module:Class`, `path/to/file.py:Class` or `weights.npz`."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from functools import partial

from dvnfp.errors import InputError, located, suggestion
from dvnfp.planners.baselines.at_random import AtRandom
from dvnfp.planners.baselines.cloud import Cloud
from dvnfp.planners.baselines.quickest import Quickest
from dvnfp.planners.baselines.ranked import Ranked
from dvnfp.planners.interface import Planner
from dvnfp.planners.participant import publish_every_us, replan_every_us
from dvnfp.planners.priced import Priced
from dvnfp.planners.viterbi import Viterbi, greedy
from dvnfp.plugins import Plugin
from dvnfp.scenario import PlannerSettings, Scenario

ENTRY_POINT_GROUP = "dvnfp.planners"

BUILT_IN: dict[str, Callable[[PlannerSettings], Callable[..., Planner]]] = {
    "viterbi": lambda settings: lambda: Viterbi(settings.beam_width),
    "greedy": lambda settings: greedy,
    "priced": lambda settings: partial(Priced, Viterbi(settings.beam_width)),
    "random": lambda settings: AtRandom,
    "cloud": lambda settings: Cloud,
    "quickest": lambda settings: lambda: Quickest(Viterbi(settings.beam_width)),
    "ranked": lambda settings: Ranked,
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
    """A new instance of the named planner, with the options as keywords. Raises `InputError` on failure."""
    factory, blamed = _factory(settings)
    with located(f"planner {settings.name!r}"):
        known = _keywords(factory) if settings.options else None
        for key in (key for key in settings.options if known is not None and key not in known):
            hint = suggestion(key, known or ()) or f"; it has {', '.join(known or ['none'])}"
            raise InputError(f"options: it has no option {key!r}{hint}")
        with blamed():
            planner = factory(**deepcopy(dict(settings.options)))
        check_planner(planner)
    return planner


def check_planner(planner: Planner) -> None:
    """Raises `InputError` unless the planner has a method `plan`, and its intervals, if any, are valid."""
    if not callable(getattr(planner, "plan", None)):
        raise InputError("it has no method plan(request, context)")
    replan_every_us(planner)
    publish_every_us(planner)


def options_taken(settings: PlannerSettings) -> dict[str, object]:
    """The options that this planner accepts. Where several planners are compared, each is given its own."""
    known = _keywords(_factory(settings)[0]) if settings.options else None
    return {key: value for key, value in settings.options.items() if known is None or key in known}


def _factory(
    settings: PlannerSettings,
) -> tuple[Callable[..., Planner], Callable[[], AbstractContextManager[None]]]:
    """What makes the planner, and what tells a user where that went wrong."""
    name = settings.name
    if name in BUILT_IN:
        return BUILT_IN[name](settings), nullcontext
    if is_weights(name):
        from dvnfp.planners.policies import planner as policies  # which load numpy
        from dvnfp.planners.policies import weights

        policy = weights.read_policy(name)
        return lambda: policies.PolicyPlanner(policy, settings.beam_width), nullcontext
    plugin = locate(name)
    with located(f"planner {name!r}"):
        return plugin.load(), plugin.blamed


def _keywords(factory: Callable[..., Planner]) -> list[str] | None:
    """The names of the keywords that the factory takes. None if it may take any."""
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return None
    return [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]


def is_weights(name: str) -> bool:
    return name.endswith(".npz")


def locate(name: str) -> Plugin:
    """The file or module, and the name in it, of a user's planner or an installed one."""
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

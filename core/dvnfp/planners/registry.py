"""Planners by name: one that is built in, an entry point, `module:Class` or `path/to/file.py:Class`.

A name comes from a flag or from Python code, and never from a request.
"""

import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from dvnfp.errors import InputError, suggestion
from dvnfp.planners.interface import Planner
from dvnfp.planners.priced import Priced
from dvnfp.planners.viterbi import Viterbi, greedy
from dvnfp.scenario import PlannerSettings, Scenario

ENTRY_POINT_GROUP = "dvnfp.planners"

BUILT_IN: dict[str, Callable[[PlannerSettings], Planner]] = {
    "viterbi": lambda settings: Viterbi(settings.beam_width),
    "greedy": lambda settings: greedy(),
    "priced": lambda settings: Priced(Viterbi(settings.beam_width)),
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
    source, attribute = locate(name)
    try:
        module = _import_file(source) if isinstance(source, Path) else importlib.import_module(source)
        factory = getattr(module, attribute, None)
        planner: Planner | None = factory() if factory else None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"planner {name!r}: {_where(error, source)}{type(error).__name__}: {error}"
        ) from error
    if factory is None:
        raise InputError(
            f"planner {name!r}: {source} has no {attribute!r}{suggestion(attribute, vars(module))}"
        )
    if planner is None or not callable(getattr(planner, "plan", None)):
        raise InputError(f"planner {name!r}: it has no method plan(request, context)")
    return planner


def locate(name: str) -> tuple[Path | str, str]:
    """A user's planner's file or module, and its name there."""
    source, colon, attribute = name.rpartition(":")
    if not colon:
        return _entry_point(name)
    if not source.endswith(".py"):
        return source, attribute
    if not Path(source).is_file():
        raise InputError(f"planner {name!r}: there is no file {source}")
    return Path(source), attribute


def _entry_point(name: str) -> tuple[str, str]:
    from importlib.metadata import entry_points  # slow, and seldom needed

    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        return installed[name].module, installed[name].attr
    known = [*BUILT_IN, *sorted(installed.names)]
    hint = (
        f"; name its class too, as in {name}:MyPlanner" if name.endswith(".py") else suggestion(name, known)
    )
    raise InputError(f"unknown planner {name!r}{hint or '; there are ' + ', '.join(known)}")


def _import_file(path: Path) -> ModuleType:
    # Not under its own name, which could be that of a module that we use.
    name = f"_dvnfp_planner_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        assert spec.loader
        sys.path.append(str(path.resolve().parent))  # so that it can import the files beside it
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _where(error: BaseException, source: Path | str) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == Path(source).absolute()]
    return f"line {lines[-1]}: " if lines else ""

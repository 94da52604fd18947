"""The constellations that a session's tests share."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from dvnfp import InputError, Scenario, load_scenario
from dvnfp.errors import check_choice
from dvnfp.plugins import name_for
from dvnfp_client import ClusterError, launch
from dvnfp_pytest.resetting import reset

_MOST_RUNNING = 2  # so that a test with a scenario of its own does not cost its module's daemons a restart
_KEYWORDS = [name for name in inspect.signature(launch).parameters if name != "folder"]


class _Running(NamedTuple):
    choices: tuple[Scenario, dict[str, Any]]
    cluster_file: Path
    stack: ExitStack


class Pool:
    def __init__(self, new_folder: Callable[[], Path]) -> None:
        self._new_folder = new_folder
        self._running: list[_Running] = []  # the last to be used is last

    def cluster_for(
        self, scenario: Scenario | str | Path = "paper", planner: str | None = None, **keywords: Any
    ) -> Path:
        """The cluster file of such a constellation in its first state. Raises `InputError` for bad choices.

        Running daemons are reused, unless they cannot be brought back to that state.
        """
        for keyword in keywords:
            check_choice("keyword", keyword, ["planner", *_KEYWORDS])
        if not isinstance(scenario, Scenario | str | Path):
            raise InputError(
                f"the scenario should be a preset's name, a file or a Scenario, not {scenario!r:.60}"
            )
        scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        if planner is not None:
            scenario = scenario.with_planner(name=planner if isinstance(planner, str) else name_for(planner))
        keywords.setdefault("verbose", True)
        choices = scenario, keywords
        if found := next((each for each in self._running if each.choices == choices), None):
            self._running.remove(found)
            self._running.append(found)
            with suppress(ClusterError):
                if not scenario.topology.powered:  # nothing can give a battery its charge back
                    reset(found.cluster_file)
                    return found.cluster_file
            self._running.pop().stack.close()
        if len(self._running) == _MOST_RUNNING:
            self._running.pop(0).stack.close()
        with ExitStack() as stack:
            cluster_file = stack.enter_context(launch(scenario, self._new_folder(), **keywords))
            reset(cluster_file)
            self._running.append(_Running(choices, cluster_file, stack.pop_all()))
        return cluster_file

    def close(self) -> None:
        while self._running:
            self._running.pop().stack.close()

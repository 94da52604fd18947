"""Traces from a user's function, which is given the scenario and the seed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dvnfp.errors import InputError, located
from dvnfp.formats.trace_file import parse_request
from dvnfp.model.request import Request
from dvnfp.model.trace import Trace, checked_trace
from dvnfp.plugins import Plugin
from dvnfp.scenario import Scenario

# Each request may also be a dictionary with the keys of a trace's line.
TraceFunction = Callable[[Scenario, int], Iterable[Request | Mapping[str, Any]]]


@dataclass(frozen=True)
class NamedFunction:
    """A trace function named as `FILE.py:name` or `module:name`, so it can be sent to another process."""

    name: str

    def __call__(self, scenario: Scenario, seed: int) -> list[Request | Mapping[str, Any]]:
        with located(self.name):
            plugin = Plugin.parse(self.name)
            function = plugin.load()
            with plugin.blamed():
                return list(function(scenario, seed))


def named_function(trace: Path | None) -> NamedFunction | None:
    """The function that `--trace` names. None if it was not given, or names a file of requests."""
    is_code = trace and not trace.exists() and ":" in trace.name and trace.name.split(":")[-1].isidentifier()
    return NamedFunction(str(trace)) if is_code else None


def trace_from(function: TraceFunction, scenario: Scenario) -> Trace:
    """The trace that a function gives for the scenario's seed. Raises `InputError` if it returns no trace."""
    requests, returned = [], function(scenario, seed := scenario.traffic.seed)
    with located(f"the trace's function, with seed {seed}"):
        if not isinstance(returned, Iterable):
            raise InputError(f"it should return requests, not {returned!r:.60}")
        for number, each in enumerate(returned, 1):
            with located(f"request #{number}"):
                requests.append(each if isinstance(each, Request) else parse_request(each))
        return checked_trace(requests, scenario.topology)

"""One run of a comparison, as a job that any executor can be given."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import dvnfp
from dvnfp import InputError, Planner, Reason, Request, Run, Scenario, Summary
from dvnfp.planners.situation import FAILED
from dvnfp.results.slots import Costs
from dvnfp.traffic.own_traces import TraceFunction, trace_from
from dvnfp_client.local.launcher import launch
from dvnfp_client.remote.client import Client
from dvnfp_client.traffic.player import send_traffic

Metric = Callable[[Run], float | None]

_NOT_NUMBERS = ("reasons", "satellites", "classes", "planner_counts")
# Every number of a summary. The first are in the order that `runs.csv` has always had.
FIGURES = tuple(
    dict.fromkeys(
        (
            *Costs._fields,
            "availability",
            *(f.name for f in fields(Summary) if f.name not in _NOT_NUMBERS),
        )
    )
)
COUNTS = "planner_counts."  # begins the name of a figure that a planner has counted


class Result(NamedTuple):
    """What one run came to, in plain values, so that a journal can keep it."""

    figures: dict[str, float | None]
    failure: str  # the first thing that the planner did wrong, if any
    bound: dict[str, Any] | None
    folder: str | None


@dataclass(frozen=True, kw_only=True)
class Job:
    scenario: Scenario  # with its seed, and with its planner's name unless it is given one
    engine: str
    planner: Planner | None = None
    trace: Sequence[Request] | TraceFunction | None = None  # None: the one that the scenario's seed gives
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    with_bound: bool = False
    folder: Path | None = None  # to keep the run in

    def __call__(self) -> Result:
        trace = list(trace_from(self.trace, self.scenario)) if callable(self.trace) else self.trace
        run = self._run(dvnfp.generate_trace(self.scenario) if trace is None else trace)
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)  # what an interruption left of it
            dvnfp.write_run(self.folder, run)
        figures = {name: getattr(run.summary, name) for name in FIGURES}
        for name, of_class in run.summary.classes.items():
            figures |= {f"classes.{name}.{key}": of_class[key] for key in FIGURES if key in of_class}
        counts = run.summary.planner_counts
        figures |= {f"{COUNTS}{name}": n for name, n in counts.items() if not name.startswith(FAILED)}
        for name, metric in self.metrics.items():
            if not isinstance(value := metric(run), Real | None):
                raise InputError(f"metrics: {name!r} should give a number or None, not {value!r:.60}")
            figures[name] = None if value is None or value != value else float(value)
        failed = run.overview.first_by_reason.get(Reason.PLANNER_FAILED)
        failure = failed.detail if failed else next((name for name in counts if name.startswith(FAILED)), "")
        bound = dvnfp.bound_run(run) if self.with_bound else None
        folder = str(self.folder) if self.folder else None
        return Result(figures, failure, asdict(bound) if bound else None, folder)

    def _run(self, trace: Sequence[Request]) -> Run:
        if self.engine != "live":
            # A copy, so that no run learns from another.
            return dvnfp.evaluate(self.scenario, trace, engine=self.engine, planner=deepcopy(self.planner))
        with launch(self.scenario) as cluster_file, Client(cluster_file) as client:
            return send_traffic(client, trace)

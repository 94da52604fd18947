"""Where an engine writes what it decides, as it goes, so that it need remember only what is running."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.planners.situation import summed
from dvnfp.results.observed import Observed
from dvnfp.results.run import Run
from dvnfp.scenario import Scenario
from dvnfp.spool import Spool


class RunLog:
    """The latest decision of each request, as an engine writes them during a run.

    It is kept in memory unless it is given a spool. `FolderRunLog` also writes a run folder.
    """

    scenario: Scenario
    engine: str

    def __init__(
        self,
        trace: Iterable[Request] = (),
        on_decision: Callable[[Decision], object] = lambda _: None,
        spool: Spool[Decision] | None = None,
    ) -> None:
        """Start a log for `trace`, which is in order of arrival, and is gone through more than once."""
        self.listeners = [on_decision]  # each hears of every request's first decision
        self.observed: Observed | None = None  # an engine sets it when it stops, for whatever reason
        self.measured_delays_us: Spool[int] | None = None  # if there are probes
        self.planner_counts: Mapping[str, float] = {}  # an engine sets these too
        self._decisions = dict[str, Decision]() if spool is None else spool
        self.trace = trace

    def begin(self, scenario: Scenario, engine: str) -> Iterator[Request]:
        """Note the scenario and the engine, and return the requests that are to be decided."""
        self.scenario, self.engine = scenario, engine
        return iter(self.trace)

    def enter(self, decision: Decision) -> None:
        """Log a request's first decision, and tell the listeners."""
        self.revise(decision)
        for listener in self.listeners:
            listener(decision)

    def revise(self, decision: Decision) -> None:
        self._decisions[decision.id] = decision

    def note_link_changes(self, changes: Sequence[Terms]) -> None:
        """Take all the changes to links so far. This class ignores them; `FolderRunLog` writes them.

        Without them, the decisions of a run that is cut off could not be checked.
        """

    def latest(self, request_id: str) -> Decision:
        decision = self._decisions.get(request_id)
        assert decision
        return decision

    def entries(self) -> Iterator[tuple[Request, Decision]]:
        """Each request that is decided, with its latest decision, in order of arrival."""
        left, delays_us = len(self._decisions), self.measured_delays_us
        for request in self.trace:
            if not left:
                return
            if decision := self._decisions.get(request.id):
                left -= 1
                if delays_us is not None:
                    decision = replace(decision, measured_delay_us=delays_us.get(request.id))
                yield request, decision

    def run(self) -> Run:
        entries = list(self.entries())
        return Run(
            scenario=self.scenario,
            engine=self.engine,
            requests=[request for request, _ in entries],
            decisions=[decision for _, decision in entries],
            observed=self.observed,
            planner_counts=summed([self.planner_counts]),
        )

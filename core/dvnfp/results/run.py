"""A run that is held in memory: a scenario, its requests and what became of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.results.experience import Experience
from dvnfp.results.lives import Lived, lived
from dvnfp.results.metrics import Summary
from dvnfp.results.observed import Observed
from dvnfp.results.overview import Overview
from dvnfp.results.rows import Row, row_of
from dvnfp.results.slots import Slot, history_of, sample_slots
from dvnfp.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Run:
    """A run in memory: a scenario, its requests and what became of them. Times are the scenario's.

    Attributes:
        scenario: What was run.
        engine: The name of the engine that decided the requests.
        requests: The requests, in order of arrival.
        decisions: A decision for each request, in the same order.
        observed: What the client saw besides decisions, such as outages and messages. A run has it if it
            was on `live` or `sim`, or had faults.
        planner_counts: What the planners counted, by name, over the whole run.
    """

    scenario: Scenario
    engine: str
    requests: Sequence[Request]
    decisions: Sequence[Decision]
    observed: Observed | None = None
    planner_counts: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Fill in each decision's times down and unknown, from its spans and the outages."""
        object.__setattr__(self, "decisions", [decision for _, decision, _ in self._lived()])

    @cached_property
    def slots(self) -> Sequence[Slot]:
        """Each slot after the warm-up that has arrivals: what became of them, and what was in use then."""
        entries = zip(self.requests, self.decisions, strict=True)
        return list(
            sample_slots(self.scenario, (history_of(self.scenario.topology, *each) for each in entries))
        )

    @cached_property
    def overview(self) -> Overview:
        """All that the terminal and the report tell of the run: its summary, and the data for charts."""
        return Overview(self.scenario, self.engine, self.observed, self._lived(), self.planner_counts)

    @property
    def summary(self) -> Summary:
        """The run's figures, which leave out the requests of the warm-up."""
        return self.overview.summary

    def rows(self) -> list[Row]:
        """A flat dictionary for each request, with its decision and its life, for `pandas.DataFrame`."""
        changes, warm_us = self.observed.link_changes if self.observed else (), self.scenario.traffic.warm_us
        return [row_of(entry, Experience(self.scenario, changes), warm_us) for entry in self._lived()]

    def _lived(self) -> Iterator[Lived]:
        last_end_us = max((request.end_us or request.arrival_us for request in self.requests), default=0)
        entries = zip(self.requests, self.decisions, strict=True)
        return lived(self.scenario, self.observed, last_end_us, entries)

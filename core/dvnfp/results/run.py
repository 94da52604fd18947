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
from dvnfp.results.slots import Slot, fate_of, sample_slots
from dvnfp.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Run:
    """Times are the scenario's. `requests` are in order of arrival, and `decisions` in theirs."""

    scenario: Scenario
    engine: str
    requests: Sequence[Request]
    decisions: Sequence[Decision]
    observed: Observed | None = None
    planner_counts: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Each decision's times down and unknown follow from its spans and the outages."""
        object.__setattr__(self, "decisions", [decision for _, decision, _ in self._lived()])

    @cached_property
    def slots(self) -> Sequence[Slot]:
        entries = zip(self.requests, self.decisions, strict=True)
        return list(sample_slots(self.scenario, (fate_of(self.scenario.topology, *each) for each in entries)))

    @cached_property
    def overview(self) -> Overview:
        return Overview(self.scenario, self.engine, self.observed, self._lived(), self.planner_counts)

    @property
    def summary(self) -> Summary:
        return self.overview.summary

    def rows(self) -> list[Row]:
        """A flat dictionary for each request, with its decision and its life, for `pandas.DataFrame`."""
        changes, warm_us = self.observed.link_changes if self.observed else (), self.scenario.traffic.warm_us
        return [row_of(entry, Experience(self.scenario, changes), warm_us) for entry in self._lived()]

    def _lived(self) -> Iterator[Lived]:
        last_end_us = max((request.end_us or request.arrival_us for request in self.requests), default=0)
        entries = zip(self.requests, self.decisions, strict=True)
        return lived(self.scenario, self.observed, last_end_us, entries)

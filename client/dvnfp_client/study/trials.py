"""A trial: one seeded trace, decided by each of several contenders."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import dvnfp
from dvnfp import Request, Run, Scenario
from dvnfp.engines.evaluate import sample
from dvnfp.results.slots import Costs, Slot, costs

if TYPE_CHECKING:
    from dvnfp import Bound


class Contender(NamedTuple):
    planner: str
    engine: str

    def __str__(self) -> str:
        return f"{self.planner}@{self.engine}"


class Measured(NamedTuple):
    overall: Costs
    by_slot: dict[int, Costs]  # by the slot's start in microseconds; empty unless the trial asked for it
    failure: str  # the first thing that the planner did wrong, if any
    bound: "Bound | None" = None
    availability: float | None = None  # only if the scenario has faults

    def figure(self, name: str) -> float | None:
        return (self.overall._asdict() | {"availability": self.availability})[name]

    def written(self) -> list[object]:
        """For a journal. It leaves out `by_slot`."""
        return [self.overall, self.failure, self.bound and asdict(self.bound), self.availability]

    @classmethod
    def read(cls, written: list[Any]) -> "Measured":
        overall, failure, bound, availability = written
        return cls(Costs(*overall), {}, failure, bound and dvnfp.Bound(**bound), availability)


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    contenders: tuple[Contender, ...]
    by_slot: bool = False
    trace: Sequence[Request] | None = None  # None: the one that the scenario's seed gives
    with_bound: bool = False

    def __call__(self) -> list[Measured]:
        trace = self.trace or dvnfp.generate_trace(self.scenario)
        return [self._measure(contender, trace) for contender in self.contenders]

    def _measure(self, contender: Contender, trace: Sequence[Request]) -> Measured:
        scenario = self.scenario.with_planner(name=contender.planner)
        if self.with_bound or scenario.faults:
            return of_run(
                dvnfp.evaluate(scenario, trace, engine=contender.engine), with_bound=self.with_bound
            )
        return measured(scenario, sample(scenario, trace, contender.engine), by_slot=self.by_slot)


def of_run(run: Run, *, with_bound: bool) -> Measured:
    return measured(run.scenario, run.slots)._replace(
        bound=dvnfp.bound_run(run) if with_bound else None,
        availability=run.summary.availability if run.scenario.faults else None,
    )


def measured(scenario: Scenario, slots: Sequence[Slot], *, by_slot: bool = False) -> Measured:
    topology = scenario.topology
    return Measured(
        costs(topology, slots),
        {slot.start_us: costs(topology, [slot]) for slot in slots} if by_slot else {},
        next((slot.failure for slot in slots if slot.failure), ""),
    )

"""A trial: one seeded trace, decided by each of several contenders."""

from dataclasses import dataclass
from typing import NamedTuple

import dvnfp
from dvnfp import Scenario
from dvnfp.engines.evaluate import sample
from dvnfp.results.slots import Costs, costs


class Contender(NamedTuple):
    planner: str
    engine: str

    def __str__(self) -> str:
        return f"{self.planner}@{self.engine}"


class Measured(NamedTuple):
    overall: Costs
    by_slot: dict[int, Costs]  # by the slot's start in microseconds; empty unless the trial asked for it


@dataclass(frozen=True)
class Trial:
    """A job that has each contender decide one trace. It gives only the paper's costs, which is quick."""

    scenario: Scenario
    contenders: tuple[Contender, ...]
    by_slot: bool = False

    def __call__(self) -> list[Measured]:
        trace, topology, measured = dvnfp.generate_trace(self.scenario), self.scenario.topology, []
        for planner, engine in self.contenders:
            slots = sample(self.scenario.with_planner(name=planner), trace, engine)
            by_slot = {slot.start_us: costs(topology, [slot]) for slot in slots} if self.by_slot else {}
            measured.append(Measured(costs(topology, slots), by_slot))
        return measured

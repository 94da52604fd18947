"""The experiments of section VI: which trials there are, and their results by algorithm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from dvnfp import Scenario
from dvnfp.results.slots import Costs
from dvnfp_client.study.orders import OrderTrial
from dvnfp_client.study.readings import OURS, readings
from dvnfp_client.study.trials import Contender, Trial

ALGORITHMS = {
    "D-VNFP": Contender("viterbi", "rounds"),
    "Viterbi": Contender("viterbi", "central"),
    "Greedy": Contender("greedy", "central"),
}
SLOTS = 50
FIGURE_6_RATE = 290
ORDER_BATCH = 290

Load = tuple[Literal["batch", "rate"], int]
READING_LOADS: tuple[Load, ...] = (("batch", 110), ("batch", 290), ("rate", 90), ("rate", 290))


@dataclass(frozen=True)
class Extent:
    batches: Sequence[int]
    rates: Sequence[int]
    runs: int
    reading_runs: Mapping[Load, int]  # the other readings are many, so their long runs are few


FULL = Extent(
    range(10, 591, 20), range(10, 311, 20), 30, dict(zip(READING_LOADS, (30, 30, 4, 2), strict=True))
)
QUICK = Extent((10, 110, 190, 290, 430, 590), (10, 90, 190, 290), 3, {})


def jobs(extent: Extent) -> dict[str, Callable[[], object]]:
    """Every trial, by key. Run n of every point uses seed n.

    Each seed's jobs come together, so progress is even.
    """
    scenarios, contenders = readings(), tuple(ALGORITHMS.values())
    loads: list[Load] = [*(("batch", m) for m in extent.batches), *(("rate", rate) for rate in extent.rates)]
    work: dict[str, Callable[[], object]] = {}
    for seed in range(1, extent.runs + 1):
        for load in loads:
            by_slot = load == ("rate", FIGURE_6_RATE)
            work[_key(OURS, load, seed)] = Trial(_loaded(scenarios[OURS], load, seed), contenders, by_slot)
        work[f"orders/{seed}"] = OrderTrial(_loaded(scenarios[OURS], ("batch", ORDER_BATCH), seed))
    for reading, scenario in scenarios.items():
        for load, runs in extent.reading_runs.items():
            for seed in range(1, runs + 1):
                work.setdefault(_key(reading, load, seed), Trial(_loaded(scenario, load, seed), contenders))
    return work


class Results:
    """The finished jobs, as the journal holds them."""

    def __init__(self, extent: Extent, done: Mapping[str, Any]) -> None:
        self.extent = extent
        self._done = done

    def runs(self, algorithm: str, load: Load, reading: str = OURS, count: int | None = None) -> list[Costs]:
        return [Costs(*overall) for overall, *_ in self._measured(algorithm, load, reading, count)]

    def slot(self, algorithm: str, slot: int) -> list[Costs]:
        """Figure 6's runs, in one slot."""
        measured = self._measured(algorithm, ("rate", FIGURE_6_RATE), OURS, None)
        return [Costs(*by_slot[str(slot * 1_000_000)]) for _, by_slot, *_ in measured]

    def orders(self) -> list[list[list[float | None]]]:
        return [self._done[f"orders/{seed}"] for seed in range(1, self.extent.runs + 1)]

    def _measured(self, algorithm: str, load: Load, reading: str, count: int | None) -> list[Any]:
        index, seeds = list(ALGORITHMS).index(algorithm), range(1, (count or self.extent.runs) + 1)
        return [self._done[_key(reading, load, seed)][index] for seed in seeds]


def _key(reading: str, load: Load, seed: int) -> str:
    return f"{reading}/{load[0]} {load[1]}/{seed}"


def _loaded(scenario: Scenario, load: Load, seed: int) -> Scenario:
    kind, amount = load
    if kind == "batch":
        return scenario.with_traffic(arrivals="batch", batch=amount, seed=seed)
    return scenario.with_traffic(rate=amount, slots=SLOTS, seed=seed)

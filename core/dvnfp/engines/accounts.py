"""What a controller knows exactly: every resource and battery, and what each satellite has published."""

from collections.abc import Callable

from dvnfp.model.battery import Battery, within_power
from dvnfp.model.frozen import EMPTY
from dvnfp.model.resources import Amounts, Kind, OnDemand, add, subtract
from dvnfp.planners.situation import Numbers, Situation
from dvnfp.scenario import Scenario, timeline_of


class Accounts(Situation):
    def __init__(self, scenario: Scenario, here: Callable[[], str]) -> None:
        super().__init__(timeline := timeline_of(scenario), scenario.class_names)
        self.free = dict(scenario.topology.capacity)
        self.published: dict[str, Numbers] = {}
        self.changed: dict[str, None] | None = None  # satellites whose use changed, in order; None: not kept
        self._here = here
        self._batteries = {satellite: timeline.battery(satellite) for satellite in scenario.topology.powered}

    def here(self) -> str:
        return self._here()

    def heard(self, satellite: str) -> Numbers:
        return self.published.get(satellite, EMPTY)

    def battery(self, satellite: str) -> Battery | None:
        if battery := self._batteries.get(satellite):
            battery.advance(self.now_us)
        return battery

    def free_until(self, end_us: int | None) -> Amounts:
        """What is free for a request that ends at `end_us`, with no more CPU than each battery can power."""
        if not self._batteries:
            return self.free
        return OnDemand(self.free, within_power(self.free.__getitem__, self.battery, end_us))

    def take(self, usage: Amounts, end_us: int | None) -> None:
        subtract(self.free, usage)
        self._note(usage, end_us, 1)

    def give_back(self, usage: Amounts, end_us: int | None) -> None:
        add(self.free, usage)
        self._note(usage, end_us, -1)

    def _note(self, usage: Amounts, end_us: int | None, sign: int) -> None:
        if self.changed is not None:
            self.changed |= {resource.owner: None for resource in usage}
        for resource, amount in usage.items() if self._batteries else ():
            if resource.kind is Kind.CPU and (battery := self.battery(resource.owner)):
                battery.draw(sign * amount, end_us)

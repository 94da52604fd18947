"""All that the terminal and the report tell of a run. It takes one pass, and does not grow with the run."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from dvnfp.model import units
from dvnfp.model.decision import Decision, Reason
from dvnfp.model.placement import Placement
from dvnfp.model.request import Point, Request
from dvnfp.model.resources import add
from dvnfp.results.cpu_shortage import cpu_shortage
from dvnfp.results.lives import Lived
from dvnfp.results.metrics import Totals
from dvnfp.results.observed import Observed
from dvnfp.results.slots import RequestHistory, Sums, history_of, sample_slots
from dvnfp.scenario import Scenario

_MOST_PERIODS = 1000  # more than a chart has room for
_MOST_EXAMPLES = 5000  # of each thing that is drawn one by one


class Overview:
    def __init__(
        self,
        scenario: Scenario,
        engine: str,
        observed: Observed | None,
        entries: Iterable[Lived],
        planner_counts: Mapping[str, float],
        *,
        is_partial: bool = False,
    ) -> None:
        self.scenario, self.engine, self.observed, self.is_partial = scenario, engine, observed, is_partial
        self.period_us = units.s_to_us(scenario.traffic.slot_s)  # in a long run, several slots
        self.periods: dict[int, Sums] = {}  # by their starts
        self.first_by_reason: dict[Reason, Decision] = {}
        self.first_explained: Decision | None = None  # the first that has a detail
        self.probe_excesses_us = Counter[int]()  # measured less predicted
        # Each of these three stops growing at `_MOST_EXAMPLES`.
        self.probes_us: list[tuple[int, int]] = []  # predicted and measured
        self.chains: list[tuple[int, Request, Placement]] = []  # with their starts
        self.users: set[Point] = set()

        totals, use = (
            Totals(scenario, observed.link_changes if observed else ()),
            dict.fromkeys(scenario.topology.capacity, 0),
        )
        link_kbps_by_class = Counter[str]()
        for slot in sample_slots(scenario, self._fates(entries, totals)):
            add(use, slot.use)
            link_kbps_by_class.update(slot.link_kbps_by_class)
            self._add_to_period(slot.start_us, Sums.of(slot))
        sums = sum(self.periods.values(), Sums())
        self.mean_use = {resource: used / max(1, sums.slots) for resource, used in use.items()}
        self.latencies_us = totals.all.latencies_us
        self.network_delays_us = totals.all.experience.network_delays_us  # for how long each was had
        self.summary = totals.summary(sums, link_kbps_by_class, planner_counts)
        self.cpu_shortage = cpu_shortage(observed.cpu_wait_us if observed else None, self.summary.reasons)

    def _fates(self, entries: Iterable[Lived], totals: Totals) -> Iterator[RequestHistory]:
        for request, decision, life in entries:
            totals.add(request, decision, life)
            self._keep_examples(request, decision)
            yield history_of(self.scenario.topology, request, decision)

    def _keep_examples(self, request: Request, decision: Decision) -> None:
        if decision.reason:
            self.first_by_reason.setdefault(decision.reason, decision)
        if decision.detail and not self.first_explained:
            self.first_explained = decision
        if decision.measured_delay_us is not None and decision.delay_us is not None:
            self.probe_excesses_us[decision.measured_delay_us - decision.delay_us] += 1
            if len(self.probes_us) < _MOST_EXAMPLES:
                self.probes_us.append((decision.delay_us, decision.measured_delay_us))
        if self.scenario.sky and decision.placement and len(self.chains) < _MOST_EXAMPLES:
            self.chains.append((decision.start_us or 0, request, decision.placement))
        if self.scenario.sky and len(self.users) < _MOST_EXAMPLES:
            self.users.update(filter(None, (request.source_point, request.destination_point)))

    def _add_to_period(self, at_us: int, sums: Sums) -> None:
        start_us = at_us - at_us % self.period_us
        self.periods[start_us] = self.periods.get(start_us, Sums()) + sums
        if len(self.periods) > _MOST_PERIODS:
            shorter, self.periods, self.period_us = self.periods, {}, 2 * self.period_us
            for each in shorter.items():
                self._add_to_period(*each)

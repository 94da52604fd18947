"""The delay that chains had, and what they earned and cost, while they were placed and not down."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

from dvnfp.model.placement import Placement, link_load_kbps
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms, in_order
from dvnfp.results.lives import Life, Stretch
from dvnfp.results.percentiles import percentile_ms
from dvnfp.scenario import Scenario, timeline_of


class OverTime(NamedTuple):
    """The figures that weigh each chain by how long it was up. A mean over nothing is None."""

    network_delay_over_time_ms: float | None
    network_delay_over_time_p99_ms: float | None
    share_past_deadline: float | None
    revenue_to_cost_over_time: float | None


class Experience:
    def __init__(self, scenario: Scenario, link_changes: Iterable[Terms]) -> None:
        self.network_delays_us = Counter[int]()  # for how long each was had
        self._timeline = timeline_of(scenario)
        self._late_us = 0
        self._revenue = self._cost = 0.0
        self._changes: dict[tuple[str, str], list[tuple[int, int]]] = {}  # when, and to which delay
        for terms in () if scenario.sky else sorted(link_changes, key=lambda terms: terms.since_us):
            self._changes.setdefault(in_order(*terms[:2]), []).append((terms.since_us, terms.delay_us))

    def add(self, request: Request, life: Life) -> None:
        total, edges_kbps = request.total, request.bandwidth_kbps
        hosted = (total.cpu_millicores + total.memory_mb) / 2
        for stretch in life:
            if stretch.may_carry:
                placement, length_us = stretch.span.placement, stretch.until_us - stretch.from_us
                to_cloud_kbps = 0 if placement.site is None else edges_kbps[0] + edges_kbps[-1]
                self._revenue += length_us * (hosted + sum(edges_kbps))
                self._cost += length_us * (hosted + link_load_kbps(request, placement) + to_cloud_kbps)
                for delay_us, for_us in self._delays_us(request, stretch):
                    self.network_delays_us[delay_us - total.compute_us] += for_us
                    if request.max_delay_us is not None and delay_us > request.max_delay_us:
                        self._late_us += for_us

    def figures(self) -> OverTime:
        delays_us, up_us = self.network_delays_us, self.network_delays_us.total()
        area = sum(delay_us * for_us for delay_us, for_us in delays_us.items())
        return OverTime(
            network_delay_over_time_ms=area / up_us / 1000 if up_us else None,
            network_delay_over_time_p99_ms=percentile_ms(delays_us, 99),
            share_past_deadline=self._late_us / up_us if up_us else None,
            revenue_to_cost_over_time=self._revenue / self._cost if self._cost else None,
        )

    def _delays_us(self, request: Request, stretch: Stretch) -> Iterator[tuple[int, int]]:
        """Each end-to-end delay that motion or a changed link gave a chain in a stretch, and for how long."""
        at_us, until_us, _, span = stretch
        crossed = (in_order(*ends) for ends in span.placement.crossings) if self._changes else ()
        changes = [self._changes[link] for link in crossed if link in self._changes]
        if not (changes or self._timeline.frame.orbiting):
            yield span.delay_us, until_us - at_us
            return
        delay_us = span.delay_us
        while at_us < until_us:
            next_us = min(until_us, self._timeline.next_step_us(at_us) or until_us)
            for history in changes:
                if (later := bisect_right(history, at_us, key=itemgetter(0))) < len(history):
                    next_us = min(next_us, history[later][0])
            # The end of a span may be reported a moment after one of its satellites has set.
            delay_us = self._delay_at_us(request, span.placement, at_us) or delay_us
            yield delay_us, next_us - at_us
            at_us = next_us

    def _delay_at_us(self, request: Request, placement: Placement, at_us: int) -> int | None:
        """A placement's delay at that time, by equation (24), with no need of a whole topology.

        None if motion has taken a part of it.
        """
        timeline, here = self._timeline, self._timeline.located(request, at_us)
        delays_us = [timeline.cloud_delay_us(*ends, at_us) for ends in placement.cloud_crossings]
        for satellite, covering, access_us in (
            (placement.ingress, here.source, here.uplinks_us),
            (placement.egress, here.destination, here.downlinks_us),
        ):
            if satellite not in covering:
                return None
            delays_us.append(
                access_us[covering.index(satellite)] if access_us else timeline.frame.access_delay_us
            )
        for ends in placement.crossings:
            if in_order(*ends) in timeline.interrupted(at_us):
                return None
            history = self._changes.get(in_order(*ends), ())
            made = bisect_right(history, at_us, key=itemgetter(0))
            delays_us.append(history[made - 1][1] if made else timeline.delay_us(*ends, at_us))
        return None if None in delays_us else request.total.compute_us + sum(filter(None, delays_us))

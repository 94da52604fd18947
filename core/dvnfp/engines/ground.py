"""A controller on the ground, timed as `sim` times the agents: links take their delays, and thinking none.

It sits at the scenario's first cloud site and is the only one to reserve, so its state is exact and it never
loses a race. A request reaches a covering satellite, which relays it down. The controller plans, and sends to
that satellite and to every owner at once. The owners confirm straight to that satellite. As on board, the
placement is usable when the client's satellite knows that every owner holds its share.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from dvnfp.engines.batches import Constellation
from dvnfp.engines.flights import Sequels
from dvnfp.errors import InputError
from dvnfp.model.decision import Decision, Ending, Reason
from dvnfp.model.request import Request
from dvnfp.planners.attempt import NoPlan, Plan, conclude
from dvnfp.planners.interface import Planner
from dvnfp.planners.paths import shared_finder
from dvnfp.scenario import Scenario, timeline_of


def ground(
    scenario: Scenario, trace: Sequence[Request], planner: Planner, sequels: Sequels
) -> Iterator[Decision]:
    journeys, constellation = _Journeys(scenario), Constellation(scenario, planner, sequels)
    rng, timeline = random.Random(scenario.traffic.seed), timeline_of(scenario)
    relays: dict[str, str] = {}  # by request, as is the time at which the controller hears of it
    heard_us: dict[str, int] = {}
    for request in trace:
        covering = timeline.located(request, request.arrival_us).source
        ways_us = {s: journeys.to_controller_us(s, request.arrival_us) for s in covering}
        if linked := {s: way_us for s, way_us in ways_us.items() if way_us is not None}:
            relays[request.id] = relay = rng.choice(list(linked))
            heard_us[request.id] = request.arrival_us + linked[relay]
        else:
            yield Decision(
                id=request.id, reason=Reason.NO_AGENT if covering else Reason.UNCOVERED, latency_us=0
            )

    for batch in constellation.batches([r for r in trace if r.id in relays], lambda r: heard_us[r.id]):
        for request in batch:
            relay, now_us = relays[request.id], heard_us[request.id]
            plan, back_us = constellation.plan(request), now_us - request.arrival_us
            if isinstance(plan, Plan):
                owners = [resource.owner for resource in plan.usage]
                if (confirmed_us := journeys.through_us(owners, relay, now_us)) is None:
                    plan = NoPlan(Reason.NO_ROUTE)
                elif request.end_us is not None and request.end_us <= now_us + confirmed_us:
                    plan = NoPlan(Reason.TIMED_OUT)
                else:
                    back_us = confirmed_us
            constellation.settle(request, plan, conflicts=0)
            ended = None if request.end_us is None else Ending.COMPLETED
            decision = conclude(
                request, plan, agent=relay, attempts=1, conflicts=0, start_us=now_us, ended=ended
            )
            yield replace(decision, latency_us=now_us + back_us - request.arrival_us)


class _Journeys:
    """How long the controller's messages take, over the quickest links. None: there is no way."""

    def __init__(self, scenario: Scenario) -> None:
        if not scenario.topology.cloud_links:
            raise InputError("the ground engine's controller sits at a cloud site, and the scenario has none")
        self._site = scenario.topology.cloud_links[0].site
        self._scenario = scenario
        self._timeline = timeline_of(scenario)

    def to_controller_us(self, satellite: str, at_us: int) -> int | None:
        """The same in both directions."""
        ways_us = [
            way_us + link.delay_us * self._scenario.protocol.link_delays
            for link in self._timeline.topology(at_us).cloud_links
            if link.site == self._site
            and (way_us := self._between_us(link.satellite, satellite, at_us)) is not None
        ]
        return min(ways_us, default=None)

    def through_us(self, owners: Iterable[str], relay: str, at_us: int) -> int | None:
        """From the controller to the relay, by way of the slowest of the owners."""
        slowest_us = 0
        for owner in {relay, *owners}:
            up_us, on_us = self.to_controller_us(owner, at_us), self._between_us(relay, owner, at_us)
            if up_us is None or on_us is None:
                return None
            slowest_us = max(slowest_us, up_us + on_us)
        return slowest_us

    def _between_us(self, a: str, b: str, at_us: int) -> int | None:
        tree = shared_finder(self._timeline.topology(at_us), self._scenario.planner.paths).tree(a)
        return tree.delay_us(b) * self._scenario.protocol.link_delays if b in tree else None

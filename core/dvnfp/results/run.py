"""A run: a scenario, its requests and what became of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from dvnfp.model.decision import Decision, Reason
from dvnfp.model.outage import Outage
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts
from dvnfp.model.topology import Terms
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.results.downtime import Account, Accountant, Tally
from dvnfp.results.metrics import Fate, Slot, Summary, sample_slots, summarize
from dvnfp.scenario import Scenario


class SeenFault(NamedTuple):
    """Something that the client saw go wrong, or come right again."""

    at_us: int
    satellite: str
    what: str


@dataclass(frozen=True, kw_only=True)
class Observed:
    """What a client saw of a running or simulated constellation, besides its decisions."""

    run_id: str
    stopped_us: int  # when the client stopped looking; it knows of no ending after this
    messages_sent: Mapping[str, int] = field(default_factory=dict)  # by kind, once for each link crossed
    initial_use: Amounts = field(default_factory=dict)  # by others, when the run began
    faults: Sequence[SeenFault] = ()
    outages: Sequence[Outage] = ()
    link_changes: Sequence[Terms] = ()  # those from before the run too
    probe_failures: Mapping[str, str] | None = None  # why, by request; None if no probes were asked for


@dataclass(frozen=True, kw_only=True)
class Run:
    """Times are the scenario's. `requests` are in order of arrival, and `decisions` in theirs."""

    scenario: Scenario
    engine: str
    requests: Sequence[Request]
    decisions: Sequence[Decision]
    observed: Observed | None = None

    def __post_init__(self) -> None:
        """Each decision's `down_us` follows from its spans and the outages."""
        decisions = [
            decision
            if decision.down_us == (down_us := account.down_us)
            else replace(decision, down_us=down_us)
            for decision, account in zip(self.decisions, self._accounts(), strict=True)
        ]
        object.__setattr__(self, "decisions", decisions)

    @cached_property
    def slots(self) -> Sequence[Slot]:
        moves = [
            (move.start_us, move.end_us, self._usage(request, move.placement))
            for request, decision in zip(self.requests, self.decisions, strict=True)
            for move in decision.moves
        ]
        return sample_slots(self.scenario, map(self._fate, self.requests, self.decisions), moves)

    @cached_property
    def summary(self) -> Summary:
        tally = Tally()
        for account in self._accounts():
            tally.add(account)
        return summarize(self.scenario, self.requests, self.decisions, self.slots, tally.figures())

    def _accounts(self) -> Iterator[Account]:
        observed, last_us = self.observed, max((r.end_us or r.arrival_us for r in self.requests), default=0)
        accountant = Accountant(
            self.scenario, observed.outages if observed else (), observed.stopped_us if observed else last_us
        )
        return map(accountant.account, self.requests, self.decisions)

    def _fate(self, request: Request, decision: Decision) -> Fate:
        if decision.placement is None:
            return request, NoPlan(decision.reason or Reason.NO_ROOM, decision.detail), None
        plan = Plan(decision.placement, self._usage(request, decision.placement), decision.delay_us or 0)
        return request, plan, decision.end_us

    def _usage(self, request: Request, placement: Placement) -> Amounts:
        return footprint(self.scenario.topology, request, placement, timed=False).usage


def in_order_of(requests: Iterable[Request], decisions: Iterable[Decision]) -> list[Decision]:
    by_id = {decision.id: decision for decision in decisions}
    return [by_id[request.id] for request in requests]

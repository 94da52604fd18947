"""A constellation as a controller has it: one planner, exact state, and a clock that it sets itself."""

import heapq
import random
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from dvnfp.engines.accounts import Accounts
from dvnfp.engines.conditions import Conditions
from dvnfp.engines.running_chains import RunningChains
from dvnfp.model.decision import Decision, Ending
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, shortfall
from dvnfp.planners.attempt import NoPlan, Plan, attempt, conclude
from dvnfp.planners.handover import delay_at_us
from dvnfp.planners.interface import Context, Planner
from dvnfp.planners.participant import Participant
from dvnfp.planners.snapshot import Move
from dvnfp.protocol.clock import NEVER_US
from dvnfp.protocol.timing import Timing
from dvnfp.results.run_log import RunLog
from dvnfp.routing.paths import shared_finder
from dvnfp.scenario import Scenario

Settled = tuple[Request, Plan | NoPlan, int]  # a request, its last plan, and how many races it lost first


class Constellation:
    def __init__(
        self, scenario: Scenario, planner: Planner, run_log: RunLog, conditions: Conditions | None = None
    ) -> None:
        self.agents: dict[
            str, str
        ] = {}  # in whose name each undecided request is planned, once that is known
        self._conditions = conditions = conditions or Conditions.without_faults(scenario)
        self._topology, self._timeline = scenario.topology, conditions.timeline
        self._path_count = scenario.planner.paths
        self._rng = random.Random(scenario.traffic.seed)
        self._subject: Request | str = ""  # what is being planned, or the satellite that is publishing
        self._accounts = accounts = Accounts(scenario, self._here)
        accounts.now_us = -1  # so that time zero is still to come
        run_log.planner_counts = accounts.counts
        self._participant = participant = Participant(planner, scenario, accounts, None)
        self._finder = shared_finder(self._timeline.topology(0), self._path_count)
        self._context = Context(self._finder, accounts.free, None, accounts)
        self._chains = None
        # Whether something may move a placement at any time, and not only soon after a fault.
        self.moves_without_faults = scenario.topology.orbiting or participant.replan_every_us is not None
        if self.moves_without_faults or scenario.faults:
            timing, every_us = Timing(scenario.protocol), participant.replan_every_us
            self._chains = RunningChains(conditions, timing, accounts, self._plan_move, run_log, every_us)
        accounts.changed = {} if participant.publishes else None
        self._all_publish_us = 0
        self._ending: dict[int, list[tuple[str, Amounts]]] = {}
        self._ends_us: list[int] = []  # the keys of `_ending`, as a heap

    @property
    def last_end_us(self) -> int:
        return max(self._ends_us, default=self._accounts.now_us)

    @property
    def is_healing(self) -> bool:
        return bool(self._chains and self._chains.is_healing)

    def placements(self) -> Iterable[Placement]:
        """The running placements that the controller follows, since they may have to move."""
        return self._chains.placements() if self._chains else ()

    def batches(self, requests: Iterable[Request]) -> Iterator[list[Request]]:
        """Group requests, given in order of arrival, into the batches that arrive together.

        It calls `open` before it yields each batch, and `finish` after the last.
        """
        for arrival_us, together in groupby(requests, key=attrgetter("arrival_us")):
            self.open(batch := list(together), arrival_us)
            yield batch
        self.finish()

    def open(self, batch: list[Request], now_us: int) -> None:
        """Advance to `now_us` and tell the planner of a batch, before its requests are planned.

        What has ended by then is free for them (section III-C).
        """
        self._advance_to(now_us)
        if self._participant.observes:
            context = self._present_context()
            for request in batch:
                self._subject = request
                self._participant.observe(self._timeline.located(request, now_us), context)
        self._all_publish_us = now_us
        self._publish()

    def look(self, now_us: int) -> None:
        """Advance to `now_us`, and move every placement that has to move."""
        if not self._advance_to(now_us) and self._chains:
            self._chains.look(now_us)

    def next_look_us(self, now_us: int) -> int | None:
        return self._chains.next_look_us(now_us) if self._chains else None

    def finish(self) -> None:
        """Follow each placement to the end of its lifetime."""
        if self._chains:
            self._advance_to(self.last_end_us)

    def plan(self, request: Request, planner: Planner | None = None) -> Plan | NoPlan:
        self._publish()
        return self._plan(request, None, self._participant.planner if planner is None else planner)

    def _plan_move(self, request: Request, move: Move, held: Amounts) -> Plan | NoPlan:
        """Plan a move. What the chain holds already counts as free, though not in what is published."""
        self._publish()
        self._accounts.give_back(held, request.end_us)
        plan = self._plan(request, move, self._participant.planner)
        self._accounts.take(held, request.end_us)
        return plan

    def _plan(self, request: Request, move: Move | None, planner: Planner) -> Plan | NoPlan:
        accounts = self._accounts
        self._subject, free = move.old.ingress if move else request, accounts.free_until(request.end_us)
        if not self._chains:
            context = self._context if free is accounts.free else Context(self._finder, free, None, accounts)
            return attempt(planner, request, context)
        plan = self._conditions.snapshot(accounts.now_us).plan(planner, request, free, accounts, move)
        if isinstance(plan, Plan) and self._topology.orbiting:
            return plan._replace(
                delay_us=delay_at_us(self._timeline, request, plan.placement, accounts.now_us) or 0
            )
        return plan

    def fits(self, request: Request, plan: Plan) -> bool:
        return shortfall(plan.usage, self._accounts.free_until(request.end_us)) is None

    def settle(self, request: Request, plan: Plan | NoPlan, conflicts: int) -> Settled:
        if isinstance(plan, Plan):
            self.take(request, plan)
            usage = self._chains.begin(request, plan) if self._chains else plan.usage
            if (end_us := request.end_us) is not None:
                if end_us not in self._ending:
                    heapq.heappush(self._ends_us, end_us)
                self._ending.setdefault(end_us, []).append((request.id, usage))
        return request, plan, conflicts

    def concluded(self, settled: Settled) -> Decision:
        """The decision for a settled request, as made at its arrival."""
        request, plan, conflicts = settled
        return conclude(
            request,
            plan,
            agent=self.agents.pop(request.id, None) or self._drawn_agent(request),
            attempts=conflicts + 1,
            conflicts=conflicts,
            start_us=request.arrival_us,
            ended=self.foreseen_ending(request),
        )

    def foreseen_ending(self, request: Request) -> Ending | None:
        """`COMPLETED` if the request has a lifetime and nothing can move a placement; otherwise None.

        In that case its whole story is known when it is placed.
        """
        return None if request.duration_us is None or self._chains else Ending.COMPLETED

    def take(self, request: Request, plan: Plan) -> None:
        self._accounts.take(plan.usage, request.end_us)

    def give_back(self, request: Request, plan: Plan) -> None:
        self._accounts.give_back(plan.usage, request.end_us)

    def _here(self) -> str:
        if isinstance(subject := self._subject, str):
            return subject
        if subject.id not in self.agents:
            self.agents[subject.id] = self._drawn_agent(subject) or ""
        return self.agents[subject.id]

    def _drawn_agent(self, request: Request) -> str | None:
        covering = self._timeline.located(request, request.arrival_us).source
        return self._rng.choice(covering) if covering else None

    def _advance_to(self, until_us: int) -> bool:
        """Run the clock to `until_us`, ending and moving placements on the way.

        Returns whether a `look` was due at that very time.
        """
        accounts, has_looked = self._accounts, False
        while accounts.now_us < until_us:
            step_us = self.next_look_us(accounts.now_us)
            accounts.now_us = until_us if step_us is None else min(until_us, step_us)
            while self._ends_us and self._ends_us[0] <= accounts.now_us:
                for request_id, usage in self._ending.pop(heapq.heappop(self._ends_us)):
                    accounts.give_back(usage, accounts.now_us)
                    if self._chains:
                        self._chains.end(request_id)
            if (has_looked := accounts.now_us == step_us) and self._chains:
                self._chains.look(accounts.now_us)
        return has_looked

    def _publish(self) -> None:
        """Have the planner publish for the satellites that are due.

        All are due before each batch and at the planner's interval, and otherwise those whose use has
        changed.
        """
        if (accounts := self._accounts).changed is None:
            return
        if accounts.now_us >= self._all_publish_us:
            accounts.changed = dict.fromkeys(self._topology.ids)
            self._all_publish_us = accounts.now_us + (self._participant.publish_in_us() or NEVER_US)
        if accounts.changed:
            context, satellites, accounts.changed = self._present_context(), accounts.changed, {}
            for satellite in satellites:
                self._subject = satellite
                if (numbers := self._participant.publish(context)) is not None:
                    accounts.published[satellite] = numbers

    def _present_context(self) -> Context:
        if not self._topology.orbiting:
            return self._context
        finder = shared_finder(self._timeline.topology(self._accounts.now_us), self._path_count)
        return Context(finder, self._accounts.free, None, self._accounts)

"""A controller's moves: what motion has ended, a fault has broken or its planner prefers is placed again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from dvnfp.engines.accounts import Accounts
from dvnfp.engines.conditions import Conditions
from dvnfp.model.decision import Cause, Decision, Ending, Span
from dvnfp.model.placement import Placement
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.planners.attempt import NoPlan, Plan
from dvnfp.planners.handover import delay_at_us
from dvnfp.planners.snapshot import Move
from dvnfp.protocol.clock import Timers, soonest
from dvnfp.protocol.timing import Timing
from dvnfp.results.run_log import RunLog


@dataclass(slots=True)
class History:
    """What came after a request's first placement."""

    cuts_us: list[int] = field(default_factory=list)  # when each span was ended
    moves: list[Span] = field(default_factory=list)
    why: str = ""  # why the last span has no successor

    def told_of(self, known: Decision, ending: Ending | None) -> Decision:
        """The decision `known`, brought up to date with this history.

        `ending` is that of the last span, unless that was cut: then the request is lost.
        """
        spans = [known.spans[0], *self.moves]
        spans[: len(self.cuts_us)] = map(Span.cut_at, spans, self.cuts_us)
        if len(self.cuts_us) < len(spans):
            return replace(known.with_spans(spans, ending), detail="")
        return replace(
            known.with_spans(spans, Ending.LOST), detail=f"it could not be placed again: {self.why}"
        )


@dataclass(slots=True)
class _Chain:
    request: Request
    placement: Placement
    usage: dict[Resource, int]  # empty while it has no span
    history: History = field(default_factory=History)
    cause: Cause | None = None  # for which it has yet to move
    since_us: int = 0

    @property
    def has_span(self) -> bool:
        return len(self.history.cuts_us) == len(self.history.moves)


class RunningChains:
    def __init__(
        self,
        conditions: Conditions,
        timing: Timing,
        accounts: Accounts,
        plan: Callable[[Request, Move, Amounts], Plan | NoPlan],
        run_log: RunLog,
        replan_every_us: int | None,
    ) -> None:
        self._conditions = conditions
        self._timeline = conditions.timeline
        self._timing = timing
        self._accounts, self._free = accounts, accounts.free
        self._replan_every_us = replan_every_us
        self._replans: Timers[str] = Timers()
        self._plan = plan
        self._run_log = run_log
        self._chains: dict[str, _Chain] = {}  # by request, the oldest first
        self._retry_us: int | None = None

    def begin(self, request: Request, plan: Plan) -> dict[Resource, int]:
        """Start to follow a placed request. Returns its usage, which is kept up to date as it moves."""
        self._chains[request.id] = chain = _Chain(request, plan.placement, dict(plan.usage))
        self._replan_later(request.id, self._accounts.now_us)
        return chain.usage

    def end(self, request_id: str) -> None:
        """Stop following a request whose lifetime is over.

        As on the satellites, one that was waiting for a way round a fault is lost.
        """
        if chain := self._chains.pop(request_id, None):
            if chain.cause is Cause.BROKEN and chain.has_span:
                chain.history.cuts_us.append(chain.since_us)
            self._tell(chain, Ending.COMPLETED)
        self._replans.cancel(request_id)

    @property
    def is_healing(self) -> bool:
        """Whether any chain still waits to be placed again after a fault."""
        return self._retry_us is not None

    def placements(self) -> Iterator[Placement]:
        return (chain.placement for chain in self._chains.values())

    def next_look_us(self, now_us: int) -> int | None:
        step_us = self._timeline.next_step_us(now_us) if self._chains else None
        return soonest(self._retry_us, step_us, self._replans.wait_us(0))

    def look(self, now_us: int) -> None:
        for resource, growth in self._conditions.resizings(now_us):
            self._free[resource] += growth
        living = list(self._chains.values()) if self._conditions.may_trouble else []
        # From a link that has shrunk, the newest leave first.
        newest_first = min(self._free.values()) < 0
        for chain in reversed(living) if newest_first else living:
            if self._is_troubled(chain, now_us):
                if not self._carry_on(chain, now_us):
                    del self._chains[chain.request.id]
                self._tell(chain, None)
        for request_id in list(self._replans.pop_due(now_us)):
            self._replan(request_id, now_us)
        self._conditions.settle(now_us)
        is_waiting = any(
            f.cause in (Cause.BROKEN, Cause.ORDERED) and f.request.id in self._chains for f in living
        )
        self._retry_us = now_us + self._timing.settle_us if is_waiting else None

    def _replan_later(self, request_id: str, now_us: int) -> None:
        if self._replan_every_us:
            self._replans.set(request_id, now_us + self._replan_every_us)

    def _replan(self, request_id: str, now_us: int) -> None:
        """Move the chain if its planner prefers another placement. One in trouble is left to `_carry_on`."""
        if chain := self._chains.get(request_id):
            self._replan_later(request_id, now_us)
            if chain.cause is None and isinstance(
                plan := self._planned(chain, Cause.REPLANNED, now_us), Plan
            ):
                chain.cause = Cause.REPLANNED
                self._move(chain, plan, now_us)
                chain.cause = None
                self._tell(chain, None)

    def _planned(self, chain: _Chain, cause: Cause, now_us: int) -> Plan | NoPlan:
        return self._plan(chain.request, Move(cause, chain.placement, now_us), chain.usage)

    def _tell(self, chain: _Chain, ending: Ending | None) -> None:
        self._run_log.revise(chain.history.told_of(self._run_log.latest(chain.request.id), ending))

    def _is_troubled(self, chain: _Chain, now_us: int) -> bool:
        if chain.has_span:
            cause = self._cause(chain, now_us)
            chain.cause, chain.since_us = cause, chain.since_us if cause is chain.cause else now_us
        return chain.cause is not None

    def _carry_on(self, chain: _Chain, now_us: int) -> bool:
        """Try to move a chain that is in trouble. Returns whether it is still worth following."""
        assert chain.cause
        plan = self._planned(chain, chain.cause, now_us)
        why_not = str(plan) if isinstance(plan, NoPlan) else self._move(chain, plan, now_us)
        if not why_not:
            return True
        chain.history.why = why_not
        limit_us = self._timeline.longest_gap_us if chain.cause is Cause.SETTING else self._timing.down_us
        is_lost = chain.cause is not Cause.DRAINING and now_us >= chain.since_us + limit_us
        # One that is only broken keeps its room, and works again as soon as the fault is repaired.
        if is_lost or chain.cause in (Cause.SETTING, Cause.ORDERED):
            self._cut(chain, now_us)
        return not is_lost

    def _cause(self, chain: _Chain, now_us: int) -> Cause | None:
        request, placement = chain.request, chain.placement
        if self._timeline.frame.orbiting and delay_at_us(self._timeline, request, placement, now_us) is None:
            return Cause.SETTING
        return self._conditions.trouble(request, placement, chain.usage, self._free, now_us)

    def _move(self, chain: _Chain, plan: Plan, now_us: int) -> str:
        """Move the chain to the plan's placement. Returns why it could not, or "" if it did.

        What is broken is whole only when the orders have been carried out.
        """
        request, start_us, ingress = chain.request, now_us, plan.placement.ingress
        if chain.cause is Cause.BROKEN:
            owners = [resource.owner for resource in plan.usage]
            if (ready_in_us := self._conditions.ready_in_us(owners, ingress, now_us)) is None:
                return "an owner was out of reach"
            start_us += ready_in_us
        if request.end_us is not None and request.end_us <= start_us:
            return "its lifetime ended first"
        if self._timeline.frame.orbiting:  # a step may pass before the orders are carried out
            if (delay_us := delay_at_us(self._timeline, request, plan.placement, start_us)) is None:
                return "motion ended it before it was set up"
            plan = plan._replace(delay_us=delay_us)
        self._cut(chain, now_us)
        self._accounts.take(plan.usage, request.end_us)
        chain.usage.update(plan.usage)
        chain.history.moves.append(
            Span(
                agent=ingress,
                attempts=1,
                conflicts=0,
                placement=plan.placement,
                delay_us=plan.delay_us,
                start_us=start_us,
                end_us=request.end_us,
                handover=chain.cause is Cause.SETTING,
                number=len(chain.history.moves) + 1,
                cause=chain.cause,
            )
        )
        chain.placement, chain.cause = plan.placement, None
        return ""

    def _cut(self, chain: _Chain, now_us: int) -> None:
        history = chain.history
        if chain.has_span and history.moves and now_us < history.moves[-1].start_us:
            history.moves.pop()  # it was still being set up
        elif chain.has_span:
            history.cuts_us.append(now_us)
        self._accounts.give_back(chain.usage, chain.request.end_us)
        chain.usage.clear()

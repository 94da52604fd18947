"""The traffic client's run log of a storm, held against `verify` and against what really happened."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace

from dvnfp.formats.decision_file import decision_fields
from dvnfp.formats.run_folder import observed_fields
from dvnfp.formats.run_layout import ACCOUNTING
from dvnfp.model.decision import Decision, Ending
from dvnfp.model.request import Request
from dvnfp.model.topology import Terms
from dvnfp.model.trace import checked_trace
from dvnfp.model.units import ms_to_us
from dvnfp.protocol.clock import NEVER_US
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.timing import Timing
from dvnfp.results.lives import Lives, State, time_us
from dvnfp.results.observed import Observed
from dvnfp.results.run import Run
from dvnfp.search.schedules import Schedule
from dvnfp.search.truth import Truth
from dvnfp.simulator.checks import Check, Checks, Complaints
from dvnfp.simulator.engine import RUN_ID
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.verify import constraints
from dvnfp.verify.claims import Claimed, Observations
from dvnfp.verify.folder import Claims, judge


class RunLogCheck:
    """Checks the run log of one storm. It must be made before the storm, which it watches."""

    def __init__(
        self, schedule: Schedule, network: VirtualNetwork, checks: Checks, tally: Counter[str]
    ) -> None:
        self._tally = tally
        self.truth = Truth(network)
        self._schedule = schedule
        self._network = network
        self._checks = checks
        self._skew_us = ms_to_us(schedule.scenario.sim.skew_ms)
        self._released_us: dict[str, int] = {}

    def note_release(self, request_id: str) -> None:
        self._released_us.setdefault(request_id, self._network.now_us)

    def complaints(self, run: Run) -> Complaints:
        assert run.observed
        self._network.observers.remove(self.truth)
        self._checks.applies(Check.RUN_LOG)
        yield from self._false_losses(run.decisions)
        claims = Claims(Claimed.parse(decision_fields(decision)) for decision in run.decisions)
        trace = checked_trace(run.requests, run.scenario.topology)
        observed = replace(run.observed, link_changes=list(map(self._widened, run.observed.link_changes)))
        written = asdict(replace(run, observed=observed).summary)
        observations = Observations.parse(
            observed_fields(observed) | {"metrics": written, "accounting": ACCOUNTING}
        )
        for violation in judge(
            run.scenario, trace, claims, observations, sure_part=self._sure_part
        ).violations:
            yield Check.RUN_LOG, str(violation)
        for request, decision in zip(run.requests, run.decisions, strict=True):
            if decision.placement:
                yield from self._false_downtime(request, decision, run.observed)

    def _false_losses(self, decisions: Sequence[Decision]) -> Complaints:
        struck = {
            injection.arguments[0] for injection in self._schedule.injections if len(injection.arguments) == 1
        }
        for decision in decisions:
            if decision.ended is Ending.LOST:
                keeper = decision.spans[-1].placement.ingress
                agent, key = self._network.hosts[keeper].agent, RequestKey(RUN_ID, decision.id)
                entry = agent.entries.get(key) if agent and keeper not in struck else None
                # A keeper whose clock is behind has yet to see that its lease is over.
                kept = entry and entry.lease_until_us > self._network.now_us and entry.decision
                if kept and kept.running and kept.start_us == decision.start_us and not kept.moves:
                    yield Check.RUN_LOG, f"{decision.id!r} is recorded as lost, and runs on at {keeper}"

    def _sure_part(self, span: constraints.Span) -> constraints.Span | None:
        """The part of a span in which its room was surely held, or None if there is none.

        Its times are from clocks that differ, and the client may not have heard of another's release.
        """
        until_us = NEVER_US if span.sure_until_us is None else span.sure_until_us
        if (released_us := self._released_us.get(span.request.id, NEVER_US)) < until_us - self._skew_us:
            self._checks.applies(Check.RUN_LOG, "a chain's room, after another's release of it")
        elif until_us == NEVER_US or not self._skew_us:
            return span
        until_us = min(until_us, released_us) - self._skew_us
        return span._replace(sure_until_us=until_us) if until_us > span.start_us else None

    def _widened(self, terms: Terms) -> Terms:
        """A link's change, widened at both ends by the clocks' skew.

        The change is dated by its owner's clock, and a span by its agent's.
        """
        settled_us = terms.settled_us and terms.settled_us + self._skew_us
        return terms._replace(since_us=terms.since_us - self._skew_us, settled_us=settled_us)

    def _false_downtime(self, request: Request, decision: Decision, observed: Observed) -> Complaints:
        """A complaint if the run log's downtime for a request is outside what really happened.

        It counts up to when the request was no longer wanted, which the client may not know if another has
        released it.
        """
        self._checks.applies(Check.DOWNTIME)
        timing = Timing(self._schedule.scenario.protocol)
        if self.truth.unheard_us[request.id] > timing.resend_us:
            self._checks.applies(Check.DOWNTIME, "the time before its keeper heard of a span")
        ends_us = observed.stopped_us, request.end_us, self._released_us.get(request.id)
        until_us = min(end_us for end_us in ends_us if end_us is not None)
        life = Lives(self._schedule.scenario, observed.outages, until_us).of(request, decision)
        down_us = time_us(life, State.DOWN_BY_FAULT, State.DOWN_BY_MOTION)
        unknown_us, (least_us, most_us) = time_us(life, State.UNKNOWN), self.truth.down_us(decision, until_us)
        self._tally["downtime checked"] += most_us > 0

        # Each end of a span is dated by another clock. A silence that is too short to be suspected goes
        # unseen, and a longer one is dated from the last beat.
        silences = ("stall", "cut_power") if self._schedule.told else ("stall", "cut_power", "pause")
        count, spans = (
            sum(injection.action in silences for injection in self._schedule.injections),
            len(decision.spans),
        )
        under_us = 2 * spans * self._skew_us + count * timing.suspect_us
        over_us = spans * timing.resend_us + count * timing.beat_us
        if not least_us - under_us - unknown_us <= down_us <= most_us + over_us:
            truth = f"from {least_us / 1e6:.3f} to {most_us / 1e6:.3f} s"
            yield Check.DOWNTIME, f"{request.id!r} was down for {truth}, not {down_us / 1e6:.3f} s"

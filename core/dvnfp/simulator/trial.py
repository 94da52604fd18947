"""One schedule from start to end. `Promises` watches every step; here is what must be true afterwards.

1. The storm: traffic and faults, and the client's record of it, which must verify.
2. Stillness, with what is broken left broken: what can heal has, and every part goes on placing.
3. Repair: within a lease, all agree on one placement of each request, and retries change nothing.
4. Everything is released, and every ledger is empty at once.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NoReturn

from dvnfp.errors import BrokenPromise
from dvnfp.faults import Fault
from dvnfp.formats.decision_file import decision_fields
from dvnfp.formats.run_folder import observed_fields
from dvnfp.model.decision import Decision, Ending, Span
from dvnfp.model.placement import footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Resource
from dvnfp.model.trace import checked_trace
from dvnfp.model.units import s_to_us
from dvnfp.planners.registry import load_planner
from dvnfp.protocol.clock import NEVER_US
from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.events import Effects, Event, ReleaseAsked, Submitted
from dvnfp.protocol.memory import Memory
from dvnfp.protocol.timing import Timing
from dvnfp.results.run import Run
from dvnfp.simulator.engine import RUN_ID, play
from dvnfp.simulator.network import VirtualNetwork
from dvnfp.simulator.promises import Promises
from dvnfp.simulator.schedules import Blow, Schedule, draw_schedule
from dvnfp.simulator.truth import Truth
from dvnfp.verify.claims import Claimed, Observations
from dvnfp.verify.folder import Claims, judge


class Trial:
    def __init__(self, schedule: Schedule) -> None:
        self.tally = Counter[str]()  # of what happened, to show that the search is not idle
        self._schedule = schedule
        self._settings = schedule.scenario.protocol
        self._topology = schedule.scenario.topology
        self._requests = {request.id: request for request in schedule.requests}
        self._network = VirtualNetwork(schedule.scenario, partial(load_planner, schedule.scenario.planner))
        self._promises = Promises(self._network)
        self._network.observers.append(self)
        self._truth = Truth(self._network)
        self._told: list[Fault] = []
        self._a_release_was_asked = False
        self._released: set[RequestKey] = set()
        self._given_up: set[RequestKey] = set()  # those of them that nothing may bring back
        self._forgotten: set[RequestKey] = set()
        self._struck = {
            blow.arguments[0] for blow in schedule.blows if len(blow.arguments) == 1
        }  # satellites
        self._releasing: set[tuple[str, RequestKey]] = set()
        self._quarantined: set[str] = set()
        self._rejoined_us = 0  # when the latest quarantine was lifted
        self._stores_are_whole = not any(blow.action.endswith("_store") for blow in schedule.blows)

    @property
    def now_us(self) -> int:
        return self._network.now_us

    def run(self) -> None:
        """Raises `BrokenPromise`."""
        network, settings = self._network, self._settings
        for blow in self._schedule.blows:
            self.tally[f"fault: {blow.action.replace('_', ' ')}"] += 1
            network.at(blow.at_us, partial(self._strike, blow))
        run = play(network, self._schedule.requests, self._told)
        network.observers.remove(self._truth)
        self._check_record(run)
        network.advance_to(max([network.now_us, *(blow.at_us for blow in self._schedule.blows)]))

        network.lose = None
        lossy_until_us = network.now_us if self._schedule.scenario.sim.loss else 0
        # The longest chain: a lone satellite's grace, or a lease after a suspicion; then a heal's waits.
        rest_us = s_to_us(settings.startup_grace_s + 2 * settings.reply_timeout_s + 1)
        rest_us += s_to_us(settings.down_limit_s)
        self._wait_until(max(network.disturbed_us or 0, lossy_until_us) + rest_us, self._faults_in_each_part)
        self._probe()

        sound = self._running(awake_only=True)
        self._repair()
        # A satellite that has lost its store relays nothing for a lease, and the partition lasts that long.
        self._wait_until(network.now_us + s_to_us(settings.lease_s + 1), self._quarantines)
        self._wait_until(network.now_us + s_to_us(settings.lease_s), self._twins)
        self._wait_until(network.now_us + rest_us, self._unfinished)
        for key in sound.keys() - self._running().keys() - self._released:
            if self._schedule.roomy and sound[key].submission.request.end_us is None:
                self._fail("healing", f"{key.id!r} ran until the repair, which has ended it")
        self._retry_all()
        self._release_all()

    def cut_power(self, satellite: str) -> None:
        self._network.kill(satellite, silently=True)

    def delete_store(self, satellite: str) -> None:
        self._network.kill(satellite)
        self._promises.lose_store(satellite, Memory())

    def damage_store(self, satellite: str) -> None:
        self._network.kill(satellite)
        self._promises.lose_store(satellite, Memory(damaged=True))

    def release(self, satellite: str, request_id: str) -> None:
        self._a_release_was_asked = True
        self._network.step(satellite, [ReleaseAsked(RequestKey(RUN_ID, request_id))])

    def retry(self, satellite: str, request_id: str) -> None:
        agent, request = self._network.hosts[satellite].agent, self._requests[request_id]
        if agent and agent.ready and request.arrival_us <= self._network.now_us:
            self._network.step(satellite, [Submitted(Submission(RUN_ID, request))])

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        self._releasing |= {(satellite, event.key) for event in events if isinstance(event, ReleaseAsked)}
        self._releasing -= {(satellite, key) for key in effects.freed}
        if (agent := self._network.hosts[satellite].agent) and not agent.quarantine.lifted:
            self._quarantined.add(satellite)
        elif satellite in self._quarantined:
            self._quarantined.remove(satellite)
            self._rejoined_us = self.now_us
        given_up = {key for key, entry in effects.writes.entries.items() if entry and entry.given_up}
        self._released |= given_up
        self._given_up |= given_up if self._stores_are_whole else set()
        for event in events:
            # After the window, an id stands for a new request.
            if isinstance(event, Submitted) and event.submission.key in self._forgotten:
                self._given_up.discard(event.submission.key)
        self._forgotten.update(effects.forgotten)
        for entry in effects.reports:
            decision = entry.decision
            what = "moved" if decision.running and decision.moves else decision.ended or "decided"
            self.tally[f"request {what}"] += 1
            if decision.ended is Ending.LOST and self._could_have_healed(satellite, entry):
                self._fail("healing", f"{satellite} reports {decision.id!r} lost, though there is room")
            has_outlived = (entry.submission.request.end_us or NEVER_US) <= entry.as_of_us
            if self._schedule.gentle and decision.ended is Ending.LOST and not has_outlived:
                self._fail("a short pause is harmless", f"{satellite} loses {decision.id!r}")

    def died(self, satellite: str) -> None:
        self._releasing = {asked for asked in self._releasing if asked[0] != satellite}

    def _strike(self, blow: Blow) -> None:
        if fault := blow.fault:
            # A client cannot pause what is not running, and its record then has no such fault.
            host = self._network.hosts.get(fault.satellite or "")
            is_refused = fault.action == "pause" and host is not None and host.agent is None
            self._network.inject(fault)
            self._told += [fault] if self._schedule.told and not is_refused else []
        else:
            (getattr(self, blow.action, None) or getattr(self._network, blow.action))(*blow.arguments)
        self._truth.look()
        if blow.action == "stall":
            self._network.at(blow.arguments[-1], self._truth.look)

    def _could_have_healed(self, satellite: str, entry: Entry) -> bool:
        """Judged only where nothing but a standing fault can be in the way."""
        network, request = self._network, entry.submission.request
        calm_us = network.now_us - max(network.disturbed_us or 0, self._rejoined_us)
        if not self._schedule.roomy or self._schedule.scenario.sim.loss or request.end_us is not None:
            return False
        if entry.given_up or calm_us < s_to_us(
            self._settings.suspect_after_s + self._settings.reply_timeout_s
        ):
            return False
        part = set(next(part for part in self._parts() if satellite in part))
        return not part.isdisjoint(request.destination) and part.isdisjoint(self._quarantined)

    def _check_record(self, run: Run) -> None:
        for decision in run.decisions:
            if decision.ended is Ending.LOST:
                keeper = decision.spans[-1].placement.ingress
                agent, key = self._network.hosts[keeper].agent, RequestKey(RUN_ID, decision.id)
                entry = agent.entries.get(key) if agent and keeper not in self._struck else None
                if (
                    entry
                    and entry.decision.running
                    and entry.decision.start_us == decision.start_us
                    and not entry.decision.moves
                ):
                    self._fail(
                        "a true record", f"{decision.id!r} is recorded as lost, and runs on at {keeper}"
                    )
        # Times from skewed clocks do not line up, and a release behind the client's back can go unheard.
        if run.scenario.sim.skew_ms or self._a_release_was_asked or not run.observed:
            return
        self.tally["run verified"] += 1
        claims = Claims(Claimed.parse(decision_fields(decision)) for decision in run.decisions)
        written = {**vars(run.summary), "satellites": {s: vars(u) for s, u in run.summary.satellites.items()}}
        trace = checked_trace(run.requests, run.scenario.topology)
        observations = Observations.parse(observed_fields(run.observed) | {"metrics": written})
        for violation in judge(run.scenario, trace, claims, observations).violations:
            self._fail("a true record", str(violation))
        for request, decision in zip(run.requests, run.decisions, strict=True):
            if decision.placement:
                self._check_downtime(request, decision, run.observed.stopped_us)

    def _check_downtime(self, request: Request, decision: Decision, stopped_us: int) -> None:
        until_us, down_us = min(stopped_us, request.end_us or stopped_us), decision.down_us
        least_us, most_us = self._truth.down_us(decision, until_us)
        under_us, over_us = self._blind_spots_us(decision.spans)
        self.tally["downtime checked"] += most_us > 0
        if not least_us - under_us <= down_us <= most_us + over_us:
            truth = f"from {least_us / 1e6:.3f} to {most_us / 1e6:.3f} s"
            self._fail("a true record", f"{request.id!r} was down for {truth}, not {down_us / 1e6:.3f} s")

    def _blind_spots_us(self, spans: Sequence[Span]) -> tuple[int, int]:
        """By how much a client may understate a placement's downtime, and overstate it."""
        timing, schedule = Timing(self._settings), self._schedule

        def may_go_unheard(span: Span) -> bool:
            near = range(span.start_us - timing.suspect_us, span.start_us + timing.resend_us)
            is_struck = any(blow.at_us in near for blow in schedule.blows)
            return bool(schedule.scenario.sim.loss) or (is_struck and span.agent != span.placement.ingress)

        # A span begins when its agent decides, and carries data only once its keeper has heard.
        news_us = sum(timing.hold_us if may_go_unheard(span) else timing.resend_us for span in spans)
        # A silence that is too short to be suspected goes unseen. A longer one is dated from the last beat.
        silences = ("stall", "cut_power") if schedule.told else ("stall", "cut_power", "pause")
        count = sum(blow.action in silences for blow in schedule.blows)
        return news_us + count * timing.suspect_us, news_us + count * timing.beat_us

    def _wait_until(self, limit_us: int, faults: Callable[[], Iterator[tuple[str, str]]]) -> None:
        """Until there are none. They must all be gone by the limit."""
        network = self._network
        network.advance_to(max(network.now_us, network.disturbed_us or 0) + s_to_us(1))
        while fault := next(faults(), None):
            if network.now_us >= limit_us:
                self._fail(*fault)
            network.advance_to(min(limit_us, network.now_us + s_to_us(1)))

    def _parts(self) -> list[list[str]]:
        """The satellites that are up and can reach each other."""
        network, parts = self._network, list[list[str]]()
        unplaced = list(filter(network.is_awake, network.hosts))
        while unplaced:
            parts.append(part := [unplaced.pop(0)])
            for satellite in part:
                joined = [s for s in unplaced if network.carries(satellite, s)]
                part += joined
                unplaced = [s for s in unplaced if s not in joined]
        return parts

    def _faults_in_each_part(self) -> Iterator[tuple[str, str]]:
        agents = self._network.agents
        for part in self._parts():
            entries: dict[RequestKey, Entry] = {}
            for satellite in part:
                agent = agents[satellite]
                if not agent.ready or sorted(agent.view.reachable) != sorted(part):
                    yield "no centre", f"{satellite} is not ready to place among {', '.join(part)}"
                if any(terms.settled_us is None for terms in agent.record.terms):
                    yield "healing", f"a change of one of {satellite}'s links has not settled"
                if self._network.hosts[satellite].is_stopping:
                    yield "healing", f"{satellite} was told to stop, and is still draining"
                entries |= {key: entry for key, entry in agent.entries.items() if not entry.decision.over}
            needed = Counter[Resource]()
            for key, entry in entries.items():
                request, placement = entry.submission.request, entry.placement
                if not entry.decision.running or not (
                    {placement.ingress, placement.egress} <= set(part)
                    and all(self._network.carries(a, b) for a, b in placement.crossings)
                    and all(self._network.carries_to_cloud(*ends) for ends in placement.cloud_crossings)
                ):
                    yield "healing", f"{key.id!r} has lost a part, and is neither moved nor reported lost"
                if self._schedule.roomy and self._could_leave(entry, part):
                    yield "healing", f"{key.id!r} still runs on a drained satellite, though there is room"
                needed.update(footprint(self._topology, request, placement, timed=False).usage)
            yield from self._twins(part)
            claims = {entry.claim for entry in entries.values()}
            for satellite in part:
                for claim in agents[satellite].ledger.reservations.keys() - claims:
                    yield "no leaks", f"{satellite} still holds for {claim.key.id!r} what nothing needs"
                for resource, used in agents[satellite].ledger.used.items():
                    if used != needed[resource]:
                        yield (
                            "no leaks",
                            f"the {resource} is at {used}, and placements need {needed[resource]}",
                        )

    def _could_leave(self, entry: Entry, part: Sequence[str]) -> bool:
        """Whether it has a VNF on a drained satellite, and a way that touches none."""
        request, agents = entry.submission.request, self._network.agents
        in_use = {satellite for satellite in part if not agents[satellite].drain.active}
        return not in_use.issuperset(entry.placement.hosts) and any(
            not set(request.destination).isdisjoint(
                self._topology.hop_counts(
                    source, works=lambda a, b: b in in_use and self._network.carries(a, b)
                )
            )
            for source in in_use.intersection(request.source)
        )

    def _quarantines(self) -> Iterator[tuple[str, str]]:
        for satellite, agent in self._network.agents.items():
            if not agent.quarantine.lifted:
                yield "no centre", f"{satellite} stays out for more than a lease"

    def _unfinished(self) -> Iterator[tuple[str, str]]:
        """A satellite that has just been woken may be placing a request for the first time."""
        for satellite, key in self._promises.unanswered():
            yield "an answer", f"{satellite} has not decided {key.id!r}"
        yield from self._faults_in_each_part()

    def _twins(self, part: Sequence[str] = ()) -> Iterator[tuple[str, str]]:
        agents = self._network.agents
        for request in self._schedule.requests:
            key = RequestKey(RUN_ID, request.id)
            entries = [agents[s].entries.get(key) for s in request.source if s in (part or agents)]
            claims = {entry.claim if entry and not entry.decision.over else None for entry in entries}
            if len(claims if part else claims - {None}) > 1:
                yield "safe retries", f"the satellites that cover {request.id!r} disagree about it"

    def _probe(self) -> None:
        """A request that needs nothing but links, across each part."""
        network, parts = self._network, self._parts()
        for part in parts:
            probe = Request(
                id=part[0],
                source=(part[0],),
                destination=(part[-1],),
                vnfs=(),
                bandwidth_kbps=(0,),
                arrival_us=network.now_us,
                duration_us=s_to_us(self._settings.reply_timeout_s),
            )
            network.step(part[0], [Submitted(Submission("probe", probe))])
        network.advance_to(network.now_us + s_to_us(self._settings.reply_timeout_s))
        for part in parts:
            entry = network.agents[part[0]].entries.get(RequestKey("probe", part[0]))
            if entry is None or entry.decision.placement is None:
                self._fail("no centre", f"nothing can be placed from {part[0]} to {part[-1]}")

    def _repair(self) -> None:
        network = self._network
        for satellite in network.hosts:
            network.resume(satellite)
            network.start(satellite)
            network.undrain(satellite)
        for gateway in self._topology.cloud_links:
            network.inject(Fault(action="mend", link=(gateway.satellite, gateway.site)))
            network.inject(Fault(action="resume", satellite="cloud"))
            network.inject(Fault(action="start", satellite="cloud"))
        for link in self._topology.links:
            if not network.carries(*link.ends):
                network.mend(*link.ends)

    def _running(self, *, awake_only: bool = False) -> dict[RequestKey, Entry]:
        hosts = [host for host in self._network.hosts.values() if host.backlog is None or not awake_only]
        entries = [entry for host in hosts if host.agent for entry in host.agent.entries.values()]
        return {entry.key: entry for entry in entries if entry.decision.running}

    def _retry_all(self) -> None:
        network, before = self._network, self._running()
        for key, entry in before.items():
            for satellite in entry.submission.request.source:
                network.step(satellite, [Submitted(entry.submission)])
            if key in self._given_up:
                self._fail("no leaks", f"{key.id!r} was released, and still runs")
        network.advance_to(network.now_us + s_to_us(1))
        for key, entry in self._running().items():
            if key not in before or entry.claim != before[key].claim:
                self._fail("safe retries", f"a retry has placed {key.id!r} again")

    def _release_all(self) -> None:
        network = self._network
        for key, entry in self._running().items():
            network.step(entry.submission.request.source[-1], [ReleaseAsked(key)])
        network.advance_to(network.now_us + s_to_us(self._settings.reply_timeout_s / 2))
        for satellite, agent in network.agents.items():
            if any(agent.ledger.used.values()):
                self._fail("no leaks", f"{satellite} still holds what has been released")
        for satellite, key in sorted(self._releasing):
            self._fail("an answer", f"{satellite} has not answered the release of {key.id!r}")

    def _fail(self, promise: str, how: str) -> NoReturn:
        raise BrokenPromise(promise, how, self._network.now_us, self._schedule.scenario.traffic.seed)


def try_seeds(seeds: Iterable[int]) -> tuple[Counter[str], list[BrokenPromise]]:
    """What happened in their schedules, and the first broken promise of each that has one."""
    tally, broken = Counter[str](), []
    for seed in seeds:
        trial = Trial(draw_schedule(seed))
        try:
            trial.run()
        except BrokenPromise as failure:
            broken.append(failure)
        except Exception as error:
            broken.append(BrokenPromise("the code", f"it raised {error!r}", trial.now_us, seed))
        tally += trial.tally
    return tally, broken

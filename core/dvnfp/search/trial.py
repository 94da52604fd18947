"""One schedule from start to end. `Promises` watches every step; here is what must be true afterwards.

1. The storm: traffic and faults, and the client's run log of it, which must verify.
2. Stillness, with what is broken left broken: what can heal has, and every part goes on placing.
3. Repair: within a lease, all agree on one placement of each request, and retries change nothing.
4. Everything is released, and every ledger is empty at once.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import FrozenInstanceError, replace
from functools import partial
from typing import NoReturn

from dvnfp.errors import BrokenPromise
from dvnfp.faults import Fault
from dvnfp.model.decision import Cause, Ending
from dvnfp.model.request import Request
from dvnfp.planners.registry import load_planner
from dvnfp.protocol.clock import NEVER_US
from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.events import Effects, Event, ReleaseAsked, Submitted
from dvnfp.protocol.memory import Memory
from dvnfp.protocol.timing import Timing
from dvnfp.search.freezing import frozen_messages
from dvnfp.search.recovery import Recovery
from dvnfp.search.run_log_check import RunLogCheck
from dvnfp.search.schedules import Schedule
from dvnfp.search.storms import Injection
from dvnfp.simulator.checks import Check, Complaints
from dvnfp.simulator.codec import Codec, Unreadable
from dvnfp.simulator.engine import RUN_ID, play
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.simulator.promises import Promises
from dvnfp.traffic import reports

_BY_HAND = "by hand"  # the run of the requests that are not the traffic client's
_LOOK_US = 1_000_000  # between looks at whether the constellation has recovered


class Trial:
    def __init__(self, schedule: Schedule, codec: Codec | None = None) -> None:
        self.tally = Counter[str]()  # of what happened, to show that the search is not idle
        self._schedule = schedule
        self._is_encoded = codec is not None
        self._timing = Timing(schedule.scenario.protocol)
        self._topology = schedule.scenario.topology
        self._moves_without_faults = self._topology.orbiting or schedule.replans
        self._requests = {request.id: request for request in schedule.requests}
        new_planner = partial(load_planner, schedule.scenario.planner)
        self._network = VirtualNetwork(schedule.scenario, new_planner, codec=codec, tuning=schedule.tuning)
        self._promises = Promises(self._network)
        self.checks = self._promises.checks
        self._network.observers.append(self)
        self._run_log_check = RunLogCheck(schedule, self._network, self.checks, self.tally)
        self._recovery = Recovery(self._network, roomy=schedule.roomy)
        self._told: list[Fault] = []
        self._released: dict[RequestKey, dict[Request, int]] = {}  # when; an id may stand for several
        self._forgotten: set[RequestKey] = set()
        self._reused: set[RequestKey] = set()  # submitted after their window, and so new requests
        self._releasing: set[tuple[str, RequestKey]] = set()
        self._quarantined: set[str] = set()
        self._rejoined_us = 0  # when the latest quarantine was lifted

    @property
    def now_us(self) -> int:
        return self._network.now_us

    def run(self) -> None:
        """Go through every stage of the schedule. Raises `BrokenPromise` at the first check that fails."""
        self.checks.applies(Check.WIRE if self._is_encoded else Check.SHARING)
        try:
            with nullcontext() if self._is_encoded else frozen_messages():
                self._storm()
                self._stillness()
                self._repair()
                self._retry_all()
                self._release_all()
        except Unreadable as error:
            self._fail(Check.WIRE, str(error))
        except FrozenInstanceError as error:
            self._fail(Check.SHARING, str(error))

    # The injections that are not the network's.

    def cut_power(self, satellite: str) -> None:
        self._network.kill(satellite, silently=True)

    def delete_store(self, satellite: str) -> None:
        self._network.kill(satellite)
        self._promises.lose_store(satellite, Memory())

    def damage_store(self, satellite: str) -> None:
        self._network.kill(satellite)
        self._promises.lose_store(satellite, Memory(damaged=True))

    def release(self, satellite: str, request_id: str) -> None:
        self._run_log_check.note_release(request_id)
        self._network.step(satellite, [ReleaseAsked(RequestKey(RUN_ID, request_id))])

    def retry(self, satellite: str, request_id: str) -> None:
        self.submit(satellite, self._requests[request_id], RUN_ID)

    def submit(self, satellite: str, request: Request, run: str = _BY_HAND) -> None:
        agent = self._network.hosts[satellite].agent
        if agent and agent.ready and request.arrival_us <= self.now_us:
            self._network.step(satellite, [Submitted(Submission(run, request))])

    # What it watches for at each step.

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        for event in events:
            if isinstance(event, ReleaseAsked):
                self._releasing.add((satellite, event.key))
            elif isinstance(event, Submitted) and event.submission.key in self._forgotten:
                self._reused.add(event.submission.key)
        for key in effects.freed:
            self._releasing.discard((satellite, key))
        if (agent := self._network.hosts[satellite].agent) and not agent.quarantine.lifted:
            self._quarantined.add(satellite)
        elif satellite in self._quarantined:
            self._quarantined.remove(satellite)
            self._rejoined_us = self.now_us
        for key, entry in effects.writes.entries.items():
            if entry is None:
                self._forgotten.add(key)
            elif entry.given_up:
                self._released.setdefault(key, {}).setdefault(entry.submission.request, self.now_us)
            if key.run == _BY_HAND:
                self._check_look_up(key)
        for entry in effects.decided:
            self.tally["few were told"] += not set(entry.told or self._topology.ids).issuperset(
                self._recovery.covering(entry)
            )
        for entry in effects.reports:
            self.tally["a battery was short"] += "battery" in entry.decision.detail
            self.tally[f"request {_what_happened(entry)}"] += 1
            if entry.decision.ended is Ending.LOST:
                self._check_loss(satellite, entry)

    def died(self, satellite: str) -> None:
        self._releasing = {asked for asked in self._releasing if asked[0] != satellite}

    def _check_look_up(self, key: RequestKey) -> None:
        """Check that a look-up shows what runs, whatever has become of other requests under its id."""
        entries = [agent.entries[key] for agent in self._network.agents.values() if key in agent.entries]
        final = [entry.submission for entry in entries if entry.decision.is_final]
        if any(e.decision.running and not any(map(e.submission.repeats, final)) for e in entries):
            self.checks.applies(Check.LOOK_UP)
            told = [
                reports.Report(run=key.run, request=e.submission.request, decision=e.decision)
                for e in entries
            ]
            if reports.believed(told).decision.over:
                self._fail(Check.LOOK_UP, f"{key.id!r} runs, and is shown as over")

    def _check_loss(self, satellite: str, entry: Entry) -> None:
        request = entry.submission.request
        if self._schedule.gentle and (request.end_us or NEVER_US) > entry.as_of_us:
            self._fail(Check.PAUSE, f"{satellite} loses {request.id!r}")
        if entry.given_up or not self.checks.applies(Check.LOSS, self._excuse_for_loss(request)):
            return
        part = set(next(part for part in self._recovery.parts() if satellite in part))
        if not part.isdisjoint(request.destination) and part.isdisjoint(self._quarantined):
            self._fail(Check.LOSS, f"{satellite} reports {request.id!r} lost, though there is room")

    def _excuse_for_loss(self, request: Request) -> str | None:
        """Why the request may be lost through no mistake; None if only a standing fault can be in the way."""
        calm_us = self.now_us - max(self._network.disturbed_us or 0, self._rejoined_us)
        if excuse := self._may_lack_a_way(request):
            return excuse
        if self._schedule.scenario.sim.loss or calm_us < self._timing.suspect_us + self._timing.reply_us:
            return "the storm was not over"
        return None

    def _may_lack_a_way(self, request: Request) -> str | None:
        is_open_ended = self._schedule.roomy and request.end_us is None and not self._topology.orbiting
        return None if is_open_ended else "room, coverage or its lifetime may have run out"

    # The stages.

    def _storm(self) -> None:
        network, injections = self._network, self._schedule.injections
        for injection in injections:
            self.tally[f"fault: {injection.action.replace('_', ' ')}"] += 1
            network.at(injection.at_us, partial(self._inject, injection))
        if self._schedule.gentle:
            self.checks.applies(Check.PAUSE)
        for complaint in self._run_log_check.complaints(play(network, self._schedule.requests, self._told)):
            self._fail(*complaint)
        network.advance_to(max([network.now_us, *(injection.at_us for injection in injections)]))
        network.lose = None

    def _inject(self, injection: Injection) -> None:
        if fault := injection.fault:
            # A client cannot pause what is not running, and its run log then has no such fault.
            host = self._network.hosts.get(fault.satellite or "")
            is_refused = fault.action == "pause" and host is not None and host.agent is None
            self._network.inject(fault)
            self._told += [fault] if self._schedule.told and not is_refused else []
        else:
            (getattr(self, injection.action, None) or getattr(self._network, injection.action))(
                *injection.arguments
            )
        self._run_log_check.truth.look()
        if injection.action == "stall":
            self._network.at(injection.arguments[-1], self._run_log_check.truth.look)

    @property
    def _rest_us(self) -> int:
        """The longest that recovery can take.

        That is a lone satellite's grace, or a lease after a suspicion; then a heal's waits.
        """
        return self._timing.grace_us + 2 * self._timing.reply_us + _LOOK_US + self._timing.down_us

    def _stillness(self) -> None:
        network, reply_us = self._network, self._timing.reply_us
        for check in Check.CENTRE, Check.HEALING, Check.TWINS, Check.LEAKS:
            self.checks.applies(check)
        is_calm = not (self._schedule.scenario.sim.loss or self._topology.orbiting)
        calm_from_us = max(network.disturbed_us or 0, 0 if is_calm else network.now_us)
        self._wait_until(calm_from_us + self._rest_us, self._recovery.in_each_part)

        # A request that needs nothing but links, across each part.
        parts = self._recovery.parts(lasting_us=reply_us)
        for first, *others in parts:
            probe = Request(
                id=first,
                source=(first,),
                destination=(others[-1] if others else first,),
                vnfs=(),
                bandwidth_kbps=(0,),
                arrival_us=network.now_us,
                duration_us=reply_us,
            )
            network.step(first, [Submitted(Submission("probe", probe))])
        network.advance_to(network.now_us + reply_us)
        for part in parts:
            entry = network.agents[part[0]].entries.get(RequestKey("probe", part[0]))
            if entry is None or entry.decision.placement is None:
                self._fail(Check.CENTRE, f"nothing can be placed from {part[0]} to {part[-1]}")

    def _repair(self) -> None:
        network, lease_us = self._network, self._timing.lease_us
        sound = self._running(list(filter(network.is_awake, network.hosts)))
        for satellite in network.hosts:
            network.resume(satellite)
            network.start(satellite)
            network.undrain(satellite)
        for gateway in self._topology.cloud_links:
            network.inject(Fault(action="mend", link=(gateway.satellite, gateway.site)))
        for action in ("resume", "start") if self._topology.cloud_links else ():
            network.inject(Fault.parse({"action": action, "satellite": "cloud"}))
        for link in self._topology.links:
            if not network.carries(*link.ends):
                network.mend(*link.ends)
        # A satellite that has lost its store relays nothing for a lease, and the partition lasts that long.
        self._wait_until(network.now_us + lease_us + _LOOK_US, self._recovery.quarantines)
        self._wait_until(network.now_us + lease_us, self._recovery.twins)
        self._wait_until(network.now_us + self._rest_us, self._unfinished)
        running = self._running(list(network.hosts))
        for (key, request), entry in sound.items():
            has_ended = (key, request) not in running and not self._was_released(entry)
            if has_ended and self.checks.applies(Check.LOSS, self._may_lack_a_way(request)):
                self._fail(Check.LOSS, f"{key.id!r} ran until the repair, which has ended it")

    def _unfinished(self) -> Complaints:
        """Complaints of undecided requests, and of whatever has not recovered.

        A satellite that has just been woken may be placing a request for the first time.
        """
        for satellite, key in self._promises.unanswered():
            yield Check.ANSWER, f"{satellite} has not decided {key.id!r}"
        yield from self._recovery.in_each_part()

    def _retry_all(self) -> None:
        network, before = self._network, self._running(list(self._network.hosts))
        parts, retried = self._recovery.parts(), list[tuple[str, Entry]]()
        claims = {
            entry.claim for entry in self._recovery.living(network.hosts)
        }  # motion may keep twins apart
        for entry in before.values():
            part = next(part for part in parts if entry.placement.ingress in part)
            is_back = self._was_released(entry, self._timing.settle_us) and entry.key not in self._reused
            if is_back and self.checks.applies(Check.LEAKS, self._excuse_for_running_on(entry, part)):
                self._fail(Check.LEAKS, f"{entry.key.id!r} was released, and still runs")
            # By hand, a retry arrives anew.
            again = Submission(entry.key.run, replace(entry.submission.request, arrival_us=network.now_us))
            for satellite in self._recovery.covering(entry):
                if self.checks.applies(
                    Check.ONCE, "motion keeps it from the keeper" * (satellite not in part)
                ):
                    retried.append((satellite, entry))
                    network.step(
                        satellite, [Submitted(again if entry.key.run == _BY_HAND else entry.submission)]
                    )
        network.advance_to(network.now_us + _LOOK_US)
        for entry in self._recovery.living(network.hosts):
            assert entry.claim
            is_replanned = entry.decision.spans[-1].cause is Cause.REPLANNED
            is_a_move = is_replanned or (self._topology.orbiting and entry.claim.generation)
            if not is_a_move and entry.claim not in claims:
                self._fail(Check.ONCE, f"a retry has placed {entry.key.id!r} again")
        if any(self._recovery.unfound(retried)):
            self._wait_until(
                network.now_us + self._timing.decision_us, partial(self._recovery.unfound, retried)
            )

    def _excuse_for_running_on(self, released: Entry, keepers_part: Sequence[str]) -> str | None:
        known = {s: agent.entries.get(released.key) for s, agent in self._network.agents.items()}
        aware = {satellite for satellite, entry in known.items() if entry and entry.given_up}
        if aware and aware.isdisjoint(keepers_part):
            return "motion keeps a release from the keeper"
        lost_a_store = any(injection.action.endswith("_store") for injection in self._schedule.injections)
        return "a release was lost with a store" if lost_a_store else None

    def _release_all(self) -> None:
        network = self._network
        for entry in self._recovery.living(network.hosts):
            covering = self._recovery.covering(entry)
            # Under motion it may be between keepers, so all are asked, as a client does.
            for satellite in network.hosts if self._topology.orbiting else covering[-1:]:
                network.step(satellite, [ReleaseAsked(entry.key)])
        # Motion can part a release from an owner, or let it overtake a hold. The lease then frees the room.
        wait_us = self._timing.lease_us + self._timing.reply_us if self._topology.orbiting else 0
        self._wait_until(network.now_us + wait_us, self._unreleased)

    def _unreleased(self) -> Complaints:
        for satellite, agent in self._network.agents.items():
            if any(agent.ledger.used.values()):
                yield Check.LEAKS, f"{satellite} still holds what has been released"
        for satellite, key in sorted(self._releasing):
            yield Check.ANSWER, f"{satellite} has not answered the release of {key.id!r}"

    def _wait_until(self, limit_us: int, complaints: Callable[[], Complaints]) -> None:
        """Advance time until there are no complaints, and fail if one still stands at `limit_us`.

        Motion and a planner that replans never rest, and give new cause all the time. There, each complaint
        must only have gone at some look.
        """
        network = self._network
        network.advance_to(max(network.now_us, network.disturbed_us or 0) + _LOOK_US)
        standing = list(complaints())
        while standing:
            if network.now_us >= limit_us:
                self._fail(*standing[0])
            network.advance_to(min(limit_us, network.now_us + _LOOK_US))
            standing = [each for each in complaints() if each in standing or not self._moves_without_faults]

    def _running(self, satellites: Sequence[str]) -> dict[tuple[RequestKey, Request], Entry]:
        entries = [entry for entry in self._recovery.living(satellites) if entry.decision.running]
        return {(entry.key, entry.submission.request): entry for entry in entries}

    def _was_released(self, entry: Entry, ago_us: int = 0) -> bool:
        """Whether the request was released at least `ago_us` ago.

        News of a later release may still be on its way.
        """
        return (
            self._released.get(entry.key, {}).get(entry.submission.request, NEVER_US) + ago_us <= self.now_us
        )

    def _fail(self, check: Check, how: str) -> NoReturn:
        raise BrokenPromise(check.value, how, self.now_us, self._schedule.scenario.traffic.seed)


def _what_happened(entry: Entry) -> str:
    decision = entry.decision
    if decision.running and decision.moves:
        if decision.moves[-1].cause is Cause.REPLANNED:
            return "replanned"
        return "handed over" if decision.moves[-1].handover else "moved"
    return decision.ended or "decided"

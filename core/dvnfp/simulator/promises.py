"""The promises that can be broken at an instant, checked after every step of every satellite.

It sees what no satellite can: every ledger, every disk and the true time. It does its own adding up.
What must come true in the end is checked by the fault search.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

from dvnfp.errors import BrokenPromise
from dvnfp.model.placement import Placement, footprint
from dvnfp.model.request import Request
from dvnfp.model.resources import Amounts, Resource
from dvnfp.model.units import s_to_us
from dvnfp.planners.handover import delay_at_us
from dvnfp.protocol.clock import Timers
from dvnfp.protocol.entry import Claim, Entry, RequestKey, Submission
from dvnfp.protocol.events import Effects, Event, Submitted
from dvnfp.protocol.memory import Memory, Reservation
from dvnfp.protocol.timing import MAX_DRIFT, MAX_SKEW_US
from dvnfp.scenario import timeline_of
from dvnfp.simulator.checks import Check, Checks
from dvnfp.simulator.fault_injection import VirtualNetwork
from dvnfp.simulator.floors import Floors
from dvnfp.simulator.twins import Twins

_RECENT = 8192


class Promises:
    def __init__(self, network: VirtualNetwork) -> None:
        scenario = network.scenario
        settings = scenario.protocol
        self.checks = Checks()
        self._network = network
        self._topology = scenario.topology
        self._leak_us = s_to_us(settings.lease_s * (1 + MAX_DRIFT) + settings.reply_timeout_s)
        self._answer_us = (
            s_to_us((settings.reply_timeout_s + settings.decision_limit_s) * (1 + MAX_DRIFT)) + 1
        )
        self._sizes = dict(scenario.topology.capacity)
        self._used = Counter[Resource]()
        self._families: dict[str, dict[Claim, Claim]] = {s: {} for s in network.hosts}  # of what each holds
        self._held: dict[tuple[str, Claim], dict[Claim, Amounts]] = {}  # by owner and family
        self._knowers: dict[RequestKey, dict[str, None]] = {}  # in a repeatable order
        self._timeline = timeline_of(scenario)
        # Every satellite that covers a request asks the same of these.
        self._usage = lru_cache(maxsize=_RECENT)(self._find_usage)
        self._delay_at_us = lru_cache(maxsize=_RECENT)(partial(delay_at_us, self._timeline))
        self._twins = Twins(network)
        self._floors = Floors(network)
        self._ends_us: dict[tuple[str, Claim], int | None] = {}  # of each family at an owner with a battery
        self._unaware: set[str] = set()  # have lost their stores, and no neighbour has told them
        self._released: dict[RequestKey, list[Submission]] = {}  # an id may stand for several
        self._without_store: set[str] = set()  # have lost their stores, and granted nothing since
        self._needed_us: dict[RequestKey, int] = {}  # when a keeper last wrote of it
        # The claim in each satellite's entry, and when that satellite first heard of it.
        self._heard: dict[tuple[str, RequestKey], tuple[Claim | None, int]] = {}
        self._leaks: Timers[tuple[str, Claim]] = Timers()
        self._erased: Timers[RequestKey] = Timers()  # by some satellite, and so perhaps by all
        self._answers: Timers[tuple[str, RequestKey]] = Timers()
        self._awaited: dict[str, set[RequestKey]] = {s: set() for s in network.hosts}
        self._restarted: set[str] = set()
        self._to_lapse: dict[str, dict[RequestKey, None]] = {}  # what each must see to at its next step
        network.observers.append(self)

    def lose_store(self, satellite: str, left: Memory) -> None:
        """Put `left` in the place of the store of a satellite that is down."""
        self._network.hosts[satellite].disk = left
        self._without_store.add(satellite)
        self._twins.store_lost(satellite)
        self._unaware.add(satellite)
        for claim in list(self._families[satellite]) if satellite in self._floors else ():
            self._count(satellite, claim, None)  # its VNFs have died with it, and will not be started again

    def unanswered(self) -> list[tuple[str, RequestKey]]:
        """What each satellite has been given, and is still deciding."""
        return [(satellite, key) for satellite, keys in self._awaited.items() for key in sorted(keys)]

    def died(self, satellite: str) -> None:
        self._restarted.add(satellite)
        self._note_answers(satellite, list(self._awaited[satellite]))
        self._check_all_beliefs()

    def stepped(self, satellite: str, events: Sequence[Event], effects: Effects) -> None:
        now_us, writes = self._network.now_us, effects.writes
        self._twins.stepped(satellite)
        for event in events:
            if isinstance(event, Submitted) and event.submission.key not in self._awaited[satellite]:
                self._awaited[satellite].add(event.submission.key)
                self._answers.set((satellite, event.submission.key), now_us + self._answer_us)
                self._twins.asked(satellite, event.submission)
                self.checks.applies(Check.ANSWER)
        if satellite in self._restarted:
            self._recount(satellite)
        if satellite in self._unaware and self._network.agents[satellite].quarantine.has_forgotten:
            self._unaware.remove(satellite)
        for key in self._to_lapse.pop(satellite, ()):
            self._check_belief(satellite, key)
        if writes.reservations or writes.entries or writes.standing:
            for claim, reservation in writes.reservations.items():
                self._count(satellite, claim, reservation)
            if satellite in self._floors:
                self._check_floor(satellite, writes.reservations)
            if writes.reservations or writes.standing:
                self._check_capacity(satellite)
            if satellite in self._without_store and any(writes.reservations.values()):
                self._without_store.remove(satellite)
                self._check_all_beliefs()
            for key, entry in writes.entries.items():
                self._note_entry(satellite, key, entry)
                self._check_belief(satellite, key)
            for claim, reservation in writes.reservations.items():
                if reservation is None:
                    self._check_beliefs(claim.key)
        if writes.leases_us and (agent := self._network.hosts[satellite].agent):
            for group in filter(None, map(agent.entries.groups.by_id.get, writes.leases_us)):
                for claim in group.claims:
                    self._check_belief(satellite, claim.key)
        if effects.answers or effects.refused:
            self._note_answers(satellite, [*(entry.key for entry in effects.answers), *effects.refused])
        self._check_deadlines(now_us)
        for key in self._erased.pop_due(now_us):
            self._forget(key, now_us)

    def was_released(self, entry: Entry) -> bool:
        """Whether any satellite has given up this request, and not merely another under its id."""
        return entry.key in self._released and any(map(entry.submission.repeats, self._released[entry.key]))

    def _note_answers(self, satellite: str, keys: list[RequestKey]) -> None:
        for key in keys:
            self._awaited[satellite].discard(key)
            self._twins.answered(satellite, key)

    def _forget(self, key: RequestKey, now_us: int) -> None:
        """Forget a request once no satellite has it, even on disk, and it excuses no reservation."""
        hosts = [self._network.hosts[satellite] for satellite in self._knowers.get(key, ())]
        if now_us < self._needed_us.get(key, 0) + self._leak_us or any(
            key in host.disk.entries or (host.agent and key in host.agent.entries) for host in hosts
        ):
            self._erased.set(key, now_us + self._leak_us)
        else:
            self._knowers.pop(key, None)
            self._needed_us.pop(key, None)
            self._released.pop(key, None)

    def _recount(self, satellite: str) -> None:
        self._restarted.remove(satellite)
        for claim in list(self._families[satellite]):
            self._count(satellite, claim, None)
        for claim, reservation in self._reservations(satellite).items():
            self._count(satellite, claim, reservation)
        self._check_all_beliefs()

    def _count(self, owner: str, claim: Claim, reservation: Reservation | None) -> None:
        """Count a reservation in what its owner uses, or with None take it out.

        A placement and its moves run one at a time, so need the most that any does. Twins need the sum.
        """
        if reservation:
            is_a_move = claim.generation > reservation.family.generation
            family = self._families[owner].setdefault(claim, reservation.family if is_a_move else claim)
            self._leaks.set((owner, claim), self._network.now_us + self._leak_us)
        else:
            family = self._families[owner].pop(claim, claim)
            self._leaks.cancel((owner, claim))
        claims = self._held.setdefault((owner, family), {})
        before = list(claims.values())
        if reservation:
            claims[claim] = reservation.usage
        else:
            claims.pop(claim, None)
        for sign, usages in (1, list(claims.values())), (-1, before):
            for r in usages[0] if usages else ():
                self._used[r] += sign * (usages[0][r] if len(usages) == 1 else max(u[r] for u in usages))
        if not claims:
            del self._held[owner, family]
        if owner in self._floors:
            end_us = self._ends_us.pop((owner, family), None)
            if claims:
                self._ends_us[owner, family] = end_us = reservation.end_us if reservation else end_us
            cpu = self._topology.cpu[owner]
            self._floors.set_load(
                owner, family, max([usage[cpu] for usage in claims.values()], default=0), end_us
            )

    def _check_floor(self, owner: str, changes: Mapping[Claim, Reservation | None]) -> None:
        """Check an owner's battery after these changes to its reservations.

        Only a grant of CPU can make things worse, and only an owner that has left quarantine makes one.
        """
        excuse = "a store was lost, and no neighbour remembered it" * (owner in self._unaware)
        if self._network.agents[owner].quarantine.lifted and self.checks.applies(Check.FLOOR, excuse):
            has_granted = any(each and each.usage[self._topology.cpu[owner]] for each in changes.values())
            if breach := (has_granted and self._floors.breach(owner)) or self._floors.overestimate(owner):
                self._fail(Check.FLOOR, breach)

    def _check_capacity(self, owner: str) -> None:
        agent = self._network.hosts[owner].agent
        assert agent
        self.checks.applies(Check.CAPACITY)
        changes = {self._topology.hops[owner][terms.peer].resource: terms for terms in agent.record.terms}
        for resource in self._topology.owned[owner]:
            size, terms = self._topology.capacity[resource], changes.get(resource)
            if terms:
                draining = self._sizes[resource] if terms.settled_us is None else 0
                size = max(terms.bandwidth_kbps, draining)
            self._sizes[resource] = size
            if self._used[resource] > size:
                self._fail(Check.CAPACITY, f"the {resource} is at {self._used[resource]} of {size}")

    def _note_entry(self, satellite: str, key: RequestKey, entry: Entry | None) -> None:
        if entry is None:
            if not self._lives(key):
                self._twins.forget(key)
            self._heard.pop((satellite, key), None)
            self._erased.set(key, self._network.now_us + self._leak_us)
            return
        heard = self._heard.get((satellite, key))
        if heard is None or heard[0] != entry.claim:
            self._heard[satellite, key] = entry.claim, self._network.now_us
        if entry.given_up and not self.was_released(entry):
            self._released.setdefault(key, []).append(entry.submission)
        self._knowers.setdefault(key, {})[satellite] = None
        self._needed_us[key] = self._network.now_us
        self.checks.applies(Check.ONCE)
        for excuse in self._twins.excuses(satellite, entry):
            if self.checks.applies(Check.ONCE, excuse):
                self._fail(Check.ONCE, f"{satellite} has {key.id!r} placed a second time")

    def _lives(self, key: RequestKey) -> bool:
        hosts = [self._network.hosts[satellite] for satellite in self._knowers.get(key, ())]
        entries = [(host.agent.entries if host.agent else host.disk.entries).get(key) for host in hosts]
        return any(entry and not entry.decision.over for entry in entries)

    def _check_all_beliefs(self) -> None:
        for key in self._knowers:
            self._check_beliefs(key)

    def _check_beliefs(self, key: RequestKey) -> None:
        for satellite in self._knowers.get(key, ()):
            self._check_belief(satellite, key)

    def _check_belief(self, satellite: str, key: RequestKey) -> None:
        if (entry := self._belief(satellite, key)) is None or self.was_released(entry):
            return
        request = entry.submission.request
        if request.end_us is not None and request.end_us - MAX_SKEW_US <= self._network.now_us:
            return  # each owner sees a lifetime end by its own clock
        now_us = self._network.now_us + self._network.hosts[satellite].skew_us
        if self._topology.orbiting and not self._lasts(entry, now_us):
            self._fail(Check.WHOLE, f"{satellite} has {key.id!r} as running after motion has ended it")
        for resource, amount in self._usage(request, entry.placement).items():
            held = self._reservations(resource.owner).get(entry.claim) if entry.claim else None
            if held and held.usage[resource] >= amount:
                self.checks.applies(Check.WHOLE)
            elif self.checks.applies(
                Check.WHOLE, "an owner lost its store" * (resource.owner in self._without_store)
            ):
                self._fail(Check.WHOLE, f"{satellite} has {key.id!r} as running without the {resource}")

    def _find_usage(self, request: Request, placement: Placement) -> Amounts:
        return footprint(self._topology, request, placement, timed=False).usage

    def _lasts(self, entry: Entry, now_us: int) -> bool:
        """Whether motion leaves a placement whole at its lease's last instant, and now if it has started."""
        for at_us in max(now_us, entry.decision.spans[-1].start_us), entry.lease_until_us - 1:
            # Nothing moves within a step.
            last_us = (self._timeline.next_step_us(at_us) or 1) - 1
            if self._delay_at_us(entry.submission.request, entry.placement, last_us) is None:
                return False
        return True

    def _belief(self, satellite: str, key: RequestKey) -> Entry | None:
        """The entry, if the satellite takes it to be running, or would if it woke or started now."""
        host = self._network.hosts[satellite]
        entry = (host.agent or host.disk).entries.get(key)
        if entry and entry.group_id and not host.agent:
            entry = entry.extended(host.disk.leases_us.get(entry.group_id, 0))
        if entry is None or not entry.decision.running:
            return None
        has_looked = host.agent is not None and host.stepped_us + host.skew_us >= entry.lease_until_us
        if has_looked or self._network.now_us + host.skew_us < entry.lease_until_us:
            return entry
        self._to_lapse.setdefault(satellite, {})[key] = None
        return None

    def _reservations(self, owner: str) -> Mapping[Claim, Reservation]:
        host = self._network.hosts[owner]
        return host.agent.ledger.reservations if host.agent else host.disk.reservations

    def _check_deadlines(self, now_us: int) -> None:
        """Fail if an answer is overdue, or a reservation has been held too long with no need.

        Both bounds count from the latest fault: a restart renews leases, and a pause delays answers.
        """
        hosts, disturbed_us = self._network.hosts, self._network.disturbed_us or 0
        for satellite, key in self._answers.pop_due(now_us):
            if key not in self._awaited[satellite]:
                continue
            if hosts[satellite].backlog is None and now_us >= disturbed_us + self._answer_us:
                self._fail(Check.ANSWER, f"{satellite} has not decided {key.id!r}")
            self._answers.set((satellite, key), max(now_us + 1_000_000, disturbed_us + self._answer_us))
        for owner, claim in self._leaks.pop_due(now_us):
            kept = self._belief(claim.keeper, claim.key)
            if (kept and kept.claim == claim) or not hosts[owner].agent or hosts[owner].backlog is not None:
                since_us = now_us
            elif kept:
                # It ran until its keeper heard of its successor, whose renewals are no excuse.
                since_us = max(disturbed_us, self._heard[claim.keeper, claim.key][1])
            else:
                since_us = max(disturbed_us, self._needed_us.get(claim.key, 0))
            if now_us >= since_us + self._leak_us:
                self._fail(Check.LEAKS, f"{owner} still holds for {claim.key.id!r} what nothing needs")
            self._leaks.set((owner, claim), since_us + self._leak_us)

    def _fail(self, promise: Check, how: str) -> None:
        raise BrokenPromise(promise.value, how, self._network.now_us, self._network.scenario.traffic.seed)

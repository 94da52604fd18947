"""What must be true of a constellation once it has been left alone for long enough."""

from collections.abc import Iterable, Sequence

from dvnfp.model.placement import footprint
from dvnfp.model.topology import in_order
from dvnfp.protocol.entry import Entry
from dvnfp.protocol.timing import Timing
from dvnfp.scenario import timeline_of
from dvnfp.simulator.checks import Check, Complaints
from dvnfp.simulator.fault_injection import VirtualNetwork


class Recovery:
    """Finds what is still wrong with a constellation, as complaints.

    A complaint has the same words for as long as it has the same cause.
    """

    def __init__(self, network: VirtualNetwork, *, roomy: bool) -> None:
        self._network = network
        self._topology = network.scenario.topology
        self._timeline = timeline_of(network.scenario)
        self._resend_us = Timing(network.scenario.protocol).resend_us
        self._roomy = roomy

    def parts(self, lasting_us: int = 0) -> list[list[str]]:
        """The sets of satellites that are awake and reach each other, by links that last for `lasting_us`."""
        network, parts = self._network, list[list[str]]()
        away = self._timeline.interrupted(network.now_us, network.now_us + self._resend_us + lasting_us)
        unplaced = list(filter(network.is_awake, network.hosts))
        while unplaced:
            parts.append(part := [unplaced.pop(0)])
            for a in part:
                joined = [b for b in unplaced if network.carries(a, b) and in_order(a, b) not in away]
                part += joined
                unplaced = [s for s in unplaced if s not in joined]
        return parts

    def covering(self, entry: Entry) -> tuple[str, ...]:
        return self._timeline.covering(entry.submission.request, self._network.now_us)

    def living(self, satellites: Iterable[str]) -> list[Entry]:
        """The entries that these satellites have as running or lapsed.

        There is one version of each claim, and a lapsed one by choice.
        """
        agents = self._network.agents
        entries = [e for s in satellites for e in agents[s].entries.values() if not e.decision.over]
        return list({e.claim: e for e in sorted(entries, key=lambda e: not e.decision.running)}.values())

    def in_each_part(self) -> Complaints:
        for part in self.parts():
            entries = self.living(part)
            yield from self._unready(part)
            yield from self._unhealed(part, entries)
            yield from self._disagreements(part, entries)
            yield from self._leaks(part, entries)

    def quarantines(self) -> Complaints:
        for satellite, agent in self._network.agents.items():
            if not agent.quarantine.lifted:
                yield Check.CENTRE, f"{satellite} stays out for more than a lease"

    def twins(self) -> Complaints:
        for part in self.parts():
            yield from self._disagreements(part, self.living(part), may_be_unaware=True)

    def unfound(self, retried: Iterable[tuple[str, Entry]]) -> Complaints:
        """Complaints of retries that have not found the placement which runs.

        A satellite that has another request under the id is let off.
        """
        agents = self._network.agents
        for satellite, entry in retried:
            known, kept = (agents[s].entries.get(entry.key) for s in (satellite, entry.placement.ingress))
            is_answered = known and (known.claim or not known.submission.repeats(entry.submission))
            if kept and kept.decision.running and satellite in self.covering(entry) and not is_answered:
                yield Check.ONCE, f"a retry at {satellite} has not found {entry.key.id!r}"

    def _unready(self, part: Sequence[str]) -> Complaints:
        for satellite in part:
            host = self._network.hosts[satellite]
            assert host.agent
            if not host.agent.ready or host.agent.view.reachable != set(part):
                yield Check.CENTRE, f"{satellite} is not ready to place among those that it can reach"
            if any(terms.settled_us is None for terms in host.agent.record.terms):
                yield Check.HEALING, f"a change of one of {satellite}'s links has not settled"
            if host.once_drained:
                yield Check.HEALING, f"{satellite} was told to stop, and is still draining"

    def _unhealed(self, part: Sequence[str], entries: Sequence[Entry]) -> Complaints:
        network = self._network
        for entry in entries:
            placement, name = entry.placement, _name(entry)
            if not entry.decision.running or not (
                {placement.ingress, placement.egress} <= set(part)
                and all(network.carries(a, b) for a, b in placement.crossings)
                and all(network.carries_to_cloud(*ends) for ends in placement.cloud_crossings)
            ):
                yield Check.HEALING, f"{name} has lost a part, and is neither moved nor reported lost"
            if self._roomy and self._could_leave(entry, part):
                yield Check.HEALING, f"{name} still runs on a drained satellite, though there is room"

    def _disagreements(
        self, part: Sequence[str], entries: Sequence[Entry], *, may_be_unaware: bool = False
    ) -> Complaints:
        agents = self._network.agents
        for entry in entries:
            covering, aware = set(self.covering(entry)).intersection(part), 0
            for satellite in covering:
                known = agents[satellite].entries.get(entry.key)
                known = None if known and known.decision.over else known
                is_told = not entry.told or satellite in entry.told
                if not (is_told or (known and known.submission.repeats(entry.submission))):
                    continue  # it need know nothing of this request, and may have another under the id
                aware += known is not None
                if (known.claim != entry.claim) if known else not may_be_unaware:
                    yield Check.TWINS, f"the satellites that cover {entry.key.id!r} disagree about it"
            if aware < min(2, len(covering)) and not may_be_unaware:
                yield Check.HEALING, f"no satellite could take over {entry.key.id!r} from its keeper"

    def _leaks(self, part: Sequence[str], entries: Sequence[Entry]) -> Complaints:
        agents = self._network.agents
        usages = {
            e.claim: footprint(self._topology, e.submission.request, e.placement, timed=False).usage
            for e in entries
        }
        for satellite in part:
            ledger = agents[satellite].ledger
            for claim in (strays := [claim for claim in ledger.reservations if claim not in usages]):
                held = f"{claim.key.id!r}, as attempt {claim.serial} of {claim.agent},"
                yield Check.LEAKS, f"{satellite} still holds for {held} what nothing needs"
            for resource, used in () if strays else ledger.used.items():
                if used != (needed := sum(usages[claim].get(resource, 0) for claim in ledger.reservations)):
                    yield Check.LEAKS, f"the {resource} is at {used}, and placements need {needed}"

    def _could_leave(self, entry: Entry, part: Sequence[str]) -> bool:
        """Whether a placement has a VNF on a drained satellite, and a way that touches none."""
        network, agents = self._network, self._network.agents
        request = self._timeline.located(entry.submission.request, network.now_us)
        in_use = {satellite for satellite in part if not agents[satellite].drain.active}
        return not in_use.issuperset(entry.placement.hosts) and any(
            not set(request.destination).isdisjoint(
                self._topology.hop_counts(source, works=lambda a, b: b in in_use and network.carries(a, b))
            )
            for source in in_use.intersection(request.source)
        )


def _name(entry: Entry) -> str:
    assert entry.claim
    return f"{entry.key.id!r}, in generation {entry.claim.generation},"

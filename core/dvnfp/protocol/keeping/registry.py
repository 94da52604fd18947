"""What the agents that cover a source remember of its requests, so that each is placed once.

The first of them by name is the request's registrar: it assigns the id to one agent at a time, as
any of them does that is asked. The decision is then announced to them all, and a retry through any finds it.

An announcement can be lost. So each renewal is announced too, whoever hears something outdated answers
with what it knows, and a satellite that has been out of reach is told everything again.
"""

from collections.abc import Iterable, Set

from dvnfp.limits import MAX_UNCONFIRMED
from dvnfp.model.decision import Ending
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.entry import Claim, Entry, RequestKey
from dvnfp.protocol.keeping import placement_life as life
from dvnfp.protocol.keeping.confirmations import Confirmations
from dvnfp.protocol.linking.post import Post
from dvnfp.protocol.memory import Writes
from dvnfp.protocol.messages import Announce, Assign
from dvnfp.protocol.timing import Timing
from dvnfp.protocol.versions import WireVersion


class Registry:
    def __init__(self, post: Post, confirmations: Confirmations, writes: Writes, timing: Timing) -> None:
        self.entries: dict[RequestKey, Entry] = {}
        self._post = post
        self._confirmations = confirmations
        self._writes = writes
        self._timing = timing
        self._assigned: dict[RequestKey, tuple[str, int]] = {}  # with the agent's incarnation
        self._assignments: Timers[RequestKey] = Timers()
        self._reviews: Timers[RequestKey] = Timers()  # on the common clock, so that all act together
        self._overdue: dict[RequestKey, None] = {}  # past their window and unconfirmed, oldest first

    def restore(self, entries: Iterable[Entry], now: Instant) -> None:
        for entry in entries:
            self._keep(entry, now)

    def on_register(self, agent: str, key: RequestKey, now: Instant) -> None:
        if (entry := self.entries.get(key)) and self._can_tell(agent, entry):
            self._post.send(agent, Announce(entry))
            return
        assignee, incarnation = self._assigned.get(key, (agent, 0))
        if (
            assignee == agent
            or not self._post.reaches(assignee)
            or self._post.incarnation_of(assignee) > incarnation
        ):
            self._assigned[key] = agent, self._post.incarnation_of(agent)
            self._assignments.set(key, now.steady_us + self._timing.linger_us)
        # Another agent gets no answer, but the assignee is prompted to announce what it may have decided.
        self._post.send(self._assigned[key][0], Assign(key))

    def on_stray_accept(self, claim: Claim) -> None:
        """A keeper has missed the announcement. If the agent has moved on, the holds will expire."""
        if (entry := self.entries.get(claim.key)) and entry.claim == claim:
            self._post.send(claim.keeper, Announce(entry))

    def learn(self, sender: str, entry: Entry, now: Instant) -> bool:
        """Keep the entry if it is later than the one known."""
        if not self._supersedes(entry, self.entries.get(entry.key), sender, now):
            return False
        self._keep(entry, now)
        is_completed = entry.decision.ended is Ending.COMPLETED
        if not (is_completed and sender == self._post.satellite):  # its clock would tell it that again
            self._writes.put_entry(entry.key, entry, urgent=not is_completed)
        return True

    def catch_up(self, returned: Set[str]) -> None:
        for entry in self.entries.values():
            for satellite in self._post.audience.told(entry.submission.request):
                if satellite in returned and satellite != self._post.satellite:
                    self._post.send(satellite, Announce(entry))

    def on_confirmed(self, key: RequestKey) -> None:
        if key in self._overdue:
            self._forget(key)

    def expire(self, now: Instant) -> list[RequestKey]:
        """Returns those that live on elsewhere, and that this satellite no longer covers."""
        me, left = self._post.satellite, []
        for key in self._assignments.pop_due(now.steady_us):
            del self._assigned[key]
        for key in self._reviews.pop_due(now.common_us):
            entry = self.entries[key]
            end_us = entry.submission.request.end_us
            if not self._post.audience.concerns(entry):
                self._forget(key)
                left.append(key)
            elif later := life.aged(entry, me, now.common_us):
                self._post.send(me, Announce(later))  # the others' clocks tell them the same
            elif not entry.decision.over:
                self._review_later(entry, now)
            elif key in self._confirmations and (end_us is None or end_us > now.common_us):
                # A satellite that has missed the ending would place the request again.
                self._overdue[key] = None
                if len(self._overdue) > MAX_UNCONFIRMED:
                    self._forget(next(iter(self._overdue)))
                if end_us is not None:
                    self._reviews.set(key, end_us)
            else:
                self._forget(key)
        return left

    def wait_us(self, now: Instant) -> int | None:
        return soonest(self._assignments.wait_us(now.steady_us), self._reviews.wait_us(now.common_us))

    def _can_tell(self, agent: str, entry: Entry) -> bool:
        """A released daemon closes its link at an entry that the addressee does not cover.

        Such an agent has another request under the id. If it cannot be told, that is placed and released.
        """
        is_foreign = self._post.audience.leaves_out(entry.submission.request, agent)
        return not is_foreign or self._post.understands(agent, WireVersion.TOLERANT)

    def _supersedes(self, heard: Entry, known: Entry | None, sender: str, now: Instant) -> bool:
        if known is None:
            return not self._is_history(heard, now.common_us)
        # After its window an id is free for a new request.
        if self._is_history(known, heard.submission.request.arrival_us):
            return True
        if self._is_history(heard, known.submission.request.arrival_us):
            return False
        if not heard.submission.repeats(known.submission):
            if not (known.decision.over or heard.decision.over):
                later = max(heard, known, key=lambda entry: (entry.decision.start_us, entry.claim))
                teller = sender if later is heard else self._post.satellite
                ended = life.released(later, teller, now.common_us, "its id belongs to another request")
                self._post.send(teller, Announce(ended))
            return known.decision.over and not heard.decision.over
        heard_rank, known_rank = heard.rank, known.rank
        if known_rank > heard_rank and sender != self._post.satellite:
            self._post.send(sender, Announce(known))
        return heard_rank > known_rank

    def _is_history(self, entry: Entry, at_us: int) -> bool:
        return entry.decision.over and entry.as_of_us + self._timing.retry_window_us <= at_us

    def _keep(self, entry: Entry, now: Instant) -> None:
        key, decision = entry.key, entry.decision
        self.entries[key] = entry
        self._overdue.pop(key, None)
        self._assigned.pop(key, None)
        self._assignments.cancel(key)
        self._review_later(entry, now)
        if key in self._confirmations or entry.given_up or decision.ended is Ending.LOST:
            self._confirmations.seek(entry, now)

    def _review_later(self, entry: Entry, now: Instant) -> None:
        request, audience = entry.submission.request, self._post.audience
        at_us: int | None
        if entry.decision.over:
            at_us = entry.as_of_us + self._timing.retry_window_us
        elif not audience.concerns(entry):
            at_us = now.common_us
        elif entry.decision.running:
            at_us = entry.lease_until_us
        elif (at_us := soonest(request.end_us, audience.next_change_us(request))) is None:
            self._reviews.cancel(entry.key)
            return
        self._reviews.set(entry.key, at_us)

    def _forget(self, key: RequestKey) -> None:
        del self.entries[key]
        self._overdue.pop(key, None)
        self._reviews.cancel(key)
        self._confirmations.cancel(key)
        self._writes.put_entry(key, None, urgent=False)

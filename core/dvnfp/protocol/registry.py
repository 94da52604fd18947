"""What the agents that cover a source remember of its requests, so that each is placed once.

The first of them by name is the request's registrar: it assigns the id to one agent at a time. The
decision is then announced to them all, and a retry through any of them finds it.

An announcement can be lost. So they repeat to each other what they believe to be running, and whoever
hears something outdated answers with what it knows.
"""

from dvnfp.model.decision import Ending
from dvnfp.model.units import s_to_us
from dvnfp.protocol.clock import Instant, Timers, soonest
from dvnfp.protocol.messages import Announce, Assign, Claim, End, Entry, RequestKey
from dvnfp.protocol.post import Post
from dvnfp.scenario import ProtocolSettings


class Registry:
    def __init__(self, post: Post, settings: ProtocolSettings) -> None:
        self.entries: dict[RequestKey, Entry] = {}
        self._post = post
        self._assignment_us = s_to_us(settings.decision_limit_s + settings.lease_s)
        self._reminder_us = s_to_us(settings.lease_s / 2)
        self._retry_window_us = s_to_us(settings.retry_window_s)
        self._assigned: dict[RequestKey, str] = {}
        self._lifetimes: Timers[RequestKey] = Timers()
        self._reviews: Timers[RequestKey] = Timers()  # to repeat what runs, and forget what does not

    def on_register(self, agent: str, key: RequestKey, now: Instant) -> None:
        if key in self.entries:
            self._post.send(agent, Announce(self.entries[key]))
            return
        assignee = self._assigned.get(key, agent)
        if assignee == agent or not self._post.reaches(assignee):
            self._assigned[key] = agent
            self._reviews.set(key, now.steady_us + self._assignment_us)
        # Another agent gets no answer, but the assignee is prompted to announce what it may have decided.
        self._post.send(self._assigned[key], Assign(key))

    def on_stray_accept(self, claim: Claim) -> None:
        """A keeper still waits for a verdict: it missed the announcement, or the agent has moved on."""
        entry = self.entries.get(claim.key)
        self._post.send(claim.keeper, Announce(entry) if entry and entry.claim == claim else End(claim))

    def learn(self, sender: str, entry: Entry, now: Instant) -> bool:
        """Keep the entry if it is news."""
        key = entry.submission.key
        if (known := self.entries.get(key)) and not self._gives_way(known, entry, sender):
            return False
        self.entries[key] = entry
        self._assigned.pop(key, None)
        self._lifetimes.cancel(key)
        self._review_later(entry, now)
        if entry.decision.running and entry.decision.end_us is not None:
            self._lifetimes.set(key, entry.decision.end_us)
        return True

    def release(self, key: RequestKey) -> None:
        entry = self.entries.get(key)
        if entry and entry.claim and entry.decision.running:
            # The keeper may have missed its start, or we its end.
            self._post.send(entry.claim.keeper, Announce(entry))
            self._post.send(entry.claim.keeper, End(entry.claim))

    def expire(self, now: Instant) -> None:
        for key in self._reviews.pop_due(now.steady_us):
            if (entry := self.entries.get(key)) and entry.decision.running:
                self._post.announce(entry)
                self._review_later(entry, now)
            else:
                self.entries.pop(key, None)
                self._assigned.pop(key, None)
        for key in self._lifetimes.pop_due(now.common_us):
            # Every covering agent sees a lifetime end on its own clock, so each tells only itself.
            self._post.send(self._post.satellite, Announce(self.entries[key].ended(Ending.COMPLETED)))

    def wait_us(self, now: Instant) -> int | None:
        return soonest(self._reviews.wait_us(now.steady_us), self._lifetimes.wait_us(now.common_us))

    def _review_later(self, entry: Entry, now: Instant) -> None:
        key = entry.submission.key
        if not entry.decision.running:
            self._reviews.set(key, now.steady_us + self._retry_window_us)
        elif entry.submission.request.source == (self._post.satellite,):
            self._reviews.cancel(key)
        else:
            self._reviews.set(key, now.steady_us + self._reminder_us)

    def _gives_way(self, known: Entry, heard: Entry, sender: str) -> bool:
        same_request = heard.submission.repeats(known.submission)
        if heard.claim != known.claim and heard.decision.running and known.decision.running:
            # Twins, made while their agents did not share a registrar. But another request that has
            # taken the id must not end the one that had it.
            loser = known.claim if same_request and _outranks(heard, known) else heard.claim
            assert loser
            self._post.send(loser.keeper, End(loser))
            if not same_request:
                self._post.send(sender, Announce(heard.ended(Ending.LOST, heard.decision.start_us)))
                return False
        if same_request and _outranks(known, heard):
            self._post.send(sender, Announce(known))
        return _outranks(heard, known)


def _outranks(entry: Entry, other: Entry) -> bool:
    """The one order in which all agents prefer entries for an id."""
    if entry.claim == other.claim:
        return _progress(entry) > _progress(other)
    if entry.claim and other.claim and entry.decision.running and other.decision.running:
        return entry.claim < other.claim
    return entry.decision.running


def _progress(entry: Entry) -> int:
    """The keeper's word that a placement was cut short overrules the assumption that it completed."""
    return {None: 0, Ending.COMPLETED: 1}.get(entry.decision.ended, 2)

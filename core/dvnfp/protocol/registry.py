"""What the agents that cover a source remember of its requests, so that each is placed once.

The first of them by name is the request's registrar: it assigns the id to one agent at a time. The
decision is then announced to them all, and a retry through any of them finds it.
"""

from dataclasses import replace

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
        self._assignment_us = s_to_us(settings.decision_limit_s + settings.reply_timeout_s)
        self._retry_window_us = s_to_us(settings.retry_window_s)
        self._assigned: dict[RequestKey, str] = {}
        self._lifetimes: Timers[RequestKey] = Timers()
        self._forgetting: Timers[RequestKey] = Timers()

    def on_register(self, agent: str, key: RequestKey, now: Instant) -> None:
        if key in self.entries:
            self._post.send(agent, Announce(self.entries[key]))
        # Any other agent gets no answer: the announcement will reach it, or it will ask again.
        elif self._assigned.setdefault(key, agent) == agent:
            self._forgetting.set(key, now.steady_us + self._assignment_us)
            self._post.send(agent, Assign(key))

    def on_stray_accept(self, claim: Claim) -> None:
        """A keeper still waits for a verdict: it missed the announcement, or the agent has moved on."""
        entry = self.entries.get(claim.key)
        self._post.send(claim.keeper, Announce(entry) if entry and entry.claim == claim else End(claim))

    def learn(self, entry: Entry, now: Instant) -> bool:
        """Keep the entry if it is news."""
        key = entry.submission.key
        if (known := self.entries.get(key)) and not self._replaces(entry, known):
            return False
        self.entries[key] = entry
        self._assigned.pop(key, None)
        self._lifetimes.cancel(key)
        self._forgetting.cancel(key)
        if not entry.decision.running:
            self._forgetting.set(key, now.steady_us + self._retry_window_us)
        elif entry.decision.end_us is not None:
            self._lifetimes.set(key, entry.decision.end_us)
        return True

    def release(self, key: RequestKey) -> None:
        entry = self.entries.get(key)
        if entry and entry.claim and entry.decision.running:
            self._post.send(entry.claim.keeper, End(entry.claim))

    def expire(self, now: Instant) -> None:
        for key in self._forgetting.pop_due(now.steady_us):
            self.entries.pop(key, None)
            self._assigned.pop(key, None)
        for key in self._lifetimes.pop_due(now.common_us):
            # Every covering agent sees a lifetime end on its own clock, so each tells only itself.
            entry = self.entries[key]
            completed = replace(entry, decision=replace(entry.decision, ended=Ending.COMPLETED))
            self._post.send(self._post.satellite, Announce(completed))

    def wait_us(self, now: Instant) -> int | None:
        return soonest(self._forgetting.wait_us(now.steady_us), self._lifetimes.wait_us(now.common_us))

    def _replaces(self, entry: Entry, known: Entry) -> bool:
        if entry.claim == known.claim:
            return _progress(entry) > _progress(known)
        if entry.claim and known.claim and entry.decision.running and known.decision.running:
            # Twins, made while their agents could not reach one registrar. The lesser claim stays.
            loser = max(entry.claim, known.claim)
            self._post.send(loser.keeper, End(loser))
            return loser == known.claim
        return entry.decision.running


def _progress(entry: Entry) -> int:
    """The keeper's word that a placement was cut short overrules the assumption that it completed."""
    return {None: 0, Ending.COMPLETED: 1}.get(entry.decision.ended, 2)

"""Passes the agent's news to the calls that wait for it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from dvnfp.protocol.entry import Entry, RequestKey, Submission
from dvnfp.protocol.events import Effects, Pulse
from dvnfp_node.agent.backlog import Backlog

T = TypeVar("T")


class Taken(NamedTuple):
    """The answer to a submission whose id already stands for another request."""

    key: RequestKey


class Refused(NamedTuple):
    key: RequestKey


class Caller(Backlog[Entry | Taken | Refused | Pulse]):
    """The news for one call that submits. It hears of its own requests, and not of others with their ids."""

    def __init__(self) -> None:
        super().__init__()
        self.unanswered: dict[RequestKey, list[Submission]] = {}
        self.following: dict[RequestKey, Entry] = {}  # what it was told last

    def hear(self, entry: Entry) -> None:
        key = entry.key
        asked = self.unanswered.pop(key, [])
        namesakes = sum(not submission.repeats(entry.submission) for submission in asked)
        told = self.following.get(key)
        if len(asked) > namesakes or (
            told and told.decision != entry.decision and told.submission.repeats(entry.submission)
        ):
            self.following[key] = entry
            self.put(entry)
        if namesakes:
            self.put(*[Taken(key)] * namesakes)


class Subscriptions:
    def __init__(self) -> None:
        self._callers: dict[RequestKey, set[Caller]] = {}
        self._pulsed: set[Caller] = set()
        self.watchers: set[Backlog[Entry]] = set()
        self._releases: dict[RequestKey, set[asyncio.Event]] = {}

    @contextmanager
    def caller(self, *, pulsed: bool) -> Iterator[Caller]:
        caller = Caller()
        if pulsed:
            self._pulsed.add(caller)
        try:
            yield caller
        finally:
            self._pulsed.discard(caller)
            for key in {*caller.unanswered, *caller.following}:
                _leave(self._callers, key, caller)

    def follow(self, caller: Caller, submission: Submission) -> None:
        caller.unanswered.setdefault(submission.key, []).append(submission)
        self._callers.setdefault(submission.key, set()).add(caller)

    @contextmanager
    def watcher(self) -> Iterator[Backlog[Entry]]:
        self.watchers.add(backlog := Backlog[Entry]())
        try:
            yield backlog
        finally:
            self.watchers.remove(backlog)

    @contextmanager
    def release_of(self, key: RequestKey) -> Iterator[asyncio.Event]:
        self._releases.setdefault(key, set()).add(freed := asyncio.Event())
        try:
            yield freed
        finally:
            _leave(self._releases, key, freed)

    def publish(self, effects: Effects) -> None:
        for key in effects.forgotten:
            self._unfollow(key)
        for entry in effects.answers:
            for caller in self._callers.get(entry.key, ()):
                caller.hear(entry)
            self._unfollow(entry.key, everyone=entry.decision.is_final)
        for key in effects.refused:
            for caller in self._callers.pop(key, ()):
                caller.put(*[Refused(key)] * len(caller.unanswered.pop(key, ())))
        for key in effects.freed:
            for freed in self._releases.get(key, ()):
                freed.set()
        if effects.reports:
            for watcher in self.watchers:
                watcher.put(*effects.reports)
        if effects.pulse:
            for caller in self._pulsed:
                caller.put(effects.pulse)

    def _unfollow(self, key: RequestKey, *, everyone: bool = True) -> None:
        for caller in list(self._callers.get(key, ())):
            if everyone:
                caller.following.pop(key, None)
            if key not in caller.following and key not in caller.unanswered:
                _leave(self._callers, key, caller)


def _leave(groups: dict[RequestKey, set[T]], key: RequestKey, member: T) -> None:
    if key in groups:
        groups[key].discard(member)
        if not groups[key]:
            del groups[key]

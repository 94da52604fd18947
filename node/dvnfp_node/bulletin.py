"""Passes the agent's news to the calls that wait for it."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from dvnfp.protocol.messages import Entry, RequestKey


class Inbox:
    """What one call has not yet passed on to its client."""

    def __init__(self) -> None:
        self.keys: set[RequestKey] = set()
        self.overflowed = False
        self._entries: list[Entry] = []
        self._stirred = asyncio.Event()

    def put(self, entry: Entry, limit: int | None = None) -> None:
        if limit is not None and len(self._entries) >= limit:
            self.overflowed = True
        else:
            self._entries.append(entry)
        self.stir()

    def stir(self) -> None:
        """Make `take` return, even with nothing."""
        self._stirred.set()

    async def take(self) -> list[Entry]:
        await self._stirred.wait()
        self._stirred.clear()
        entries, self._entries = self._entries, []
        return entries


class Bulletin:
    WATCH_BACKLOG = 50_000

    def __init__(self) -> None:
        self._followers: dict[RequestKey, set[Inbox]] = {}
        self._watchers: dict[Inbox, Callable[[Entry], bool]] = {}

    @contextmanager
    def inbox(self, watching: Callable[[Entry], bool] | None = None) -> Iterator[Inbox]:
        """It gets what `watching` picks, and everything about the requests that it is told to follow."""
        inbox = Inbox()
        if watching:
            self._watchers[inbox] = watching
        try:
            yield inbox
        finally:
            self._watchers.pop(inbox, None)
            for key in inbox.keys:
                self._followers[key].remove(inbox)
                if not self._followers[key]:
                    del self._followers[key]

    def follow(self, inbox: Inbox, key: RequestKey) -> None:
        inbox.keys.add(key)
        self._followers.setdefault(key, set()).add(inbox)

    def publish(self, news: Iterable[Entry], repeats: Iterable[Entry]) -> None:
        # Repeats first: they were asked for before this step's news was made.
        for entry in repeats:
            self._tell_followers(entry)
        for entry in news:
            self._tell_followers(entry)
            for inbox, wanted in self._watchers.items():
                if wanted(entry):
                    inbox.put(entry, self.WATCH_BACKLOG)

    def _tell_followers(self, entry: Entry) -> None:
        key = entry.submission.key
        for inbox in self._followers.get(key, ()):
            inbox.put(entry)
        if not entry.decision.running:
            for inbox in self._followers.pop(key, ()):
                inbox.keys.remove(key)

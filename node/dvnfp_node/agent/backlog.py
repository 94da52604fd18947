"""The one kind of queue in front of a stream's writer."""

import asyncio
from typing import Generic, TypeVar

from dvnfp.limits import MAX_QUEUED

T = TypeVar("T")


class Backlog(Generic[T]):
    """A queue that is emptied all at once.

    If its reader falls too far behind, it drops everything from then on.
    """

    def __init__(self) -> None:
        self.overflowed = asyncio.Event()
        self._items: list[T] = []
        self._has_news = asyncio.Event()

    def put(self, *items: T) -> None:
        """Queue the items. With none, it only makes `take` return."""
        if len(self._items) >= MAX_QUEUED or self.overflowed.is_set():
            self._items.clear()
            self.overflowed.set()
        else:
            self._items += items
            self._has_news.set()

    async def take(self) -> list[T]:
        await self._has_news.wait()
        self._has_news.clear()
        items, self._items = self._items, []
        return items

"""Whether a starting satellite can trust its store.

An empty store may be a first start, or may have lost promises that others still count on; so may an old
copy of one. Only the neighbours can tell: each remembers how many grants it has seen this satellite make.
If one has seen more than the store holds, the satellite stays out of the constellation for a lease, after
which every such promise has expired. A first start waits only until all of them have said "none".
"""

from collections.abc import Callable, Iterable

from dvnfp.protocol.clock import Instant
from dvnfp.protocol.memory import Memory


class Quarantine:
    def __init__(
        self,
        memory: Memory,
        neighbours: Iterable[str],
        linked: Iterable[str],
        lease_until_us: int,
        on_past_unknown: Callable[[], object],
    ) -> None:
        """Start in quarantine, unless the store holds a count of grants.

        `linked` are the neighbours that can be heard from now; the others may be out of sight for long.
        `on_past_unknown` is called when the quarantine is lifted, unless some neighbour has shown this to be
        a first start.
        """
        self.grants = memory.standing.grants  # 0 for as long as the quarantine lasts
        self.neighbours_grants = dict.fromkeys(neighbours, 0) | dict(memory.standing.neighbours_grants)
        self.has_forgotten = memory.damaged
        self._unheard = set(linked) or set(self.neighbours_grants)
        self._is_vouched_for = not self._unheard
        self._on_past_unknown = on_past_unknown
        self._most_seen = 0
        self._until_us = lease_until_us

    @property
    def lifted(self) -> bool:
        return self.grants > 0

    def on_heartbeat(self, neighbour: str, grants_seen: int, now: Instant) -> None:
        self._unheard.discard(neighbour)
        self._is_vouched_for = True
        if grants_seen > self.grants:
            self._most_seen = max(self._most_seen, grants_seen)
            self.has_forgotten, self.grants = True, 0
        self.tend(now)

    def count_grant(self) -> None:
        self.grants += 1

    def witness(self, owner: str, grants: int) -> None:
        if self.neighbours_grants.get(owner, grants) < grants:
            self.neighbours_grants[owner] = grants

    def tend(self, now: Instant) -> None:
        if not self.grants and (now.steady_us >= self._until_us or not (self._unheard or self.has_forgotten)):
            self.grants = self._most_seen + 1
            if self.has_forgotten or not self._is_vouched_for:
                self._on_past_unknown()

"""The decided requests that one satellite covers, each with the lease of its group if it is in one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dvnfp.protocol.entry import Entry, RequestKey
from dvnfp.protocol.groups import Group, Groups
from dvnfp.protocol.memory import Memory, Writes


class Entries(Mapping[RequestKey, Entry]):
    """The entries that a satellite keeps, by request.

    An entry is given its group's lease when it is read, so that a renewal touches none of them.
    """

    def __init__(self, memory: Memory, writes: Writes) -> None:
        self.groups = Groups()
        self._entries = dict(memory.entries)
        self._writes = writes
        for entry in self._entries.values():
            if entry.claim and (group_id := entry.group_id):
                group = self.groups.join(entry.claim, group_id)
                group.until_us = memory.leases_us.get(group.id, 0)

    def __getitem__(self, key: RequestKey) -> Entry:
        entry = self._entries[key]
        if entry.group and (group := self.group_of(entry)) and group.until_us > entry.lease_until_us:
            self._entries[key] = entry = entry.extended(group.until_us)
        return entry

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[RequestKey]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def group_of(self, entry: Entry) -> Group | None:
        return self.groups.of.get(entry.claim) if entry.claim and entry.group else None

    def put(self, entry: Entry) -> Entry:
        """Keep an entry, and return it as it is kept.

        It joins its group only if that would not lengthen its lease.
        """
        self._leave_group(entry.key)
        if entry.claim and (group_id := entry.group_id):
            group = self.groups.by_id.get(group_id)
            if entry.decision.running and not (group and group.until_us > entry.lease_until_us):
                self.groups.join(entry.claim, group_id)
            else:
                entry = replace(entry, group=0)
        self._entries[entry.key] = entry
        return entry

    def remove(self, key: RequestKey) -> None:
        self._leave_group(key)
        del self._entries[key]

    def _leave_group(self, key: RequestKey) -> None:
        known = self._entries.get(key)
        group = self.groups.leave(known.claim) if known and known.claim and known.group else None
        if group and not group.claims:
            self._writes.put_lease(group.id, None)

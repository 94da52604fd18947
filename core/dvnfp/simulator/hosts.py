"""What a simulated satellite runs on: its clocks, its disk and its streams."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from dvnfp.protocol.agent import Agent
from dvnfp.protocol.clock import Instant
from dvnfp.protocol.events import Event
from dvnfp.protocol.memory import Memory, Writes

K = TypeVar("K")
V = TypeVar("V")

_BOOT_US = 1_000_000  # what a steady clock reads when its satellite starts


@dataclass(slots=True)
class Stream:
    """One direction of a link."""

    sender: str
    receiver: str
    clear_us: int  # when the last frame on it arrives
    stalled_us: int  # until when nothing arrives
    is_open: bool = True


@dataclass(slots=True)
class Host:
    number: int  # from 1, in the scenario's order
    rate: float  # of its steady clock
    skew_us: int  # of its wall clock
    agent: Agent | None = None
    booted_us: int = 0
    stepped_us: int = 0
    alarm_us: int | None = None
    streams: dict[str, Stream] = field(default_factory=dict)  # the open ones from it, by receiver
    disk: Memory = field(default_factory=Memory)
    unwritten: Writes = field(default_factory=Writes)
    backlog: list[Event] | None = None  # while it is paused
    once_drained: Callable[[], object] | None = None  # set while it is stopping
    is_untouched: bool = False  # it is up, but nothing has happened to it, so it has no agent yet

    def clock(self, now_us: int) -> Instant:
        return Instant(_BOOT_US + int((now_us - self.booted_us) * self.rate), now_us + self.skew_us)

    def write_to_disk(self, writes: Writes) -> None:
        _update(self.disk.reservations, writes.reservations)
        _update(self.disk.entries, writes.entries)
        _update(self.disk.leases_us, writes.leases_us)
        self.disk = replace(self.disk, standing=writes.standing or self.disk.standing)


def _update(table: dict[K, V], changes: dict[K, V | None]) -> None:
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
